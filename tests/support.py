"""Helpers for all tests. The one accuracy assertion is `assert_within_bound`."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import spark_lcsketch
from spark_lcsketch import LCSketch

ROOT = Path(__file__).parent.parent
MODES = ["auto", 0, 1, 2, 3]
PROBABILITIES = np.concatenate([[1e-4, 1e-3], np.linspace(0, 1, 101), [0.999, 0.9999]])
UPPER_HALF = 1 - np.geomspace(0.5, 1e-4, 200)  # p50 to p99.99


def sketch_of(values, weights=None, **options):
    sketch = LCSketch(**options)
    sketch.update(values, weights)
    return sketch


def reloaded(sketch):
    return LCSketch.from_bytes(sketch.to_bytes())


def merged(sketches, **options):
    total = LCSketch(**options)
    for sketch in sketches:
        total.merge(sketch)
    return total


def has_levels(sketch):
    return int.from_bytes(sketch.to_bytes()[16:20], "little") > 0


def has_cells(blob):
    return blob[11] == 132


def size_cap(sketch, k=200):
    return 40 * k + 192 if has_levels(sketch) else 16 * k + 64


class Exact:
    """The right answers, by a sort."""

    def __init__(self, values, weights=None):
        self.values, inverse = np.unique(values, return_inverse=True)
        self.up_to = np.concatenate([[0], np.cumsum(np.bincount(inverse, weights))])
        self.count = self.up_to[-1]

    def rank(self, x, side="right"):
        return self.up_to[np.searchsorted(self.values, x, side)] / self.count

    def quantile(self, p):
        return self.values[np.searchsorted(self.up_to[1:], np.asarray(p) * self.count)]

    def trimmed_mean(self, low, high):
        shares = np.diff(np.clip(self.up_to / self.count, low, high))
        return self.values @ (shares / shares.sum())

    def quantile_error(self, p, answers):
        """How far each p is from the ranks that its answer spans."""
        return np.maximum(np.maximum(self.rank(answers, "left") - p, p - self.rank(answers)), 0)


def assert_within_bound(sketch, values, weights=None):
    sketch, exact = reloaded(sketch), Exact(values, weights)
    asked = exact.values[:: max(1, len(exact.values) // 50_000)]
    with np.errstate(over="ignore", under="ignore"):
        before = np.nextafter(asked, -np.inf) if asked.dtype.kind == "f" else asked[1:] - 1
    asked = np.concatenate([asked, before])
    answers = sketch.quantile(PROBABILITIES)
    errors = np.concatenate(
        [
            np.abs(sketch.rank(asked) - exact.rank(asked)),
            exact.quantile_error(PROBABILITIES, answers),
        ]
    )
    over = errors > sketch.error_bound + 1e-12
    assert over.mean() <= (0 if sketch.bound_is_certain else 0.01), (errors.max(), sketch)
    assert (sketch.min, sketch.max) == (exact.values[0], exact.values[-1])
    assert abs(sketch.count - exact.count) <= 1e-12 * exact.count
    return errors.max()


def widest_promise(sketch, values, weights=None):
    """Half the width of quantile_bounds over the true value, which they must hold."""
    truth, (lower, upper) = (
        Exact(values, weights).quantile(UPPER_HALF),
        sketch.quantile_bounds(UPPER_HALF),
    )
    assert sketch.bound_is_certain
    assert ((lower <= truth) & (truth <= upper)).all()
    return np.max((upper - lower) / 2 / truth)


def run_python(*arguments, python=sys.executable, cwd=ROOT, timeout=500, **environment):
    """Standard output. An environment variable set to None is removed."""
    env = {name: str(v) for name, v in {**os.environ, **environment}.items() if v is not None}
    command = [str(python), *map(str, arguments)]
    done = subprocess.run(
        command, env=env, cwd=cwd, capture_output=True, text=True, timeout=timeout
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
    return done.stdout


def check_help(public, name):
    """Run the example with no name defined, and find all else that help() must show."""
    from spark_lcsketch import functions, ml  # Most users of this module have no need of pyspark.

    text, report = inspect.getdoc(public), []
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, _ = runner.run(example, out=report.append)
    assert not failed, "".join(report)
    assert any(name in each.source and "import" not in each.source for each in example.examples)

    sections = dict(re.findall(r"(?m)^([\w ]+):\n((?: .*\n)+)", text))
    explained = re.findall(r"(?m)^    (\w[\w, ]*): \S", sections.get("Args", ""))
    signature = inspect.signature(public if callable(public) else lambda: None)
    arguments = [each for each in signature.parameters if each != "self"]
    assert sorted(re.findall(r"\w+", " ".join(explained))) == sorted(arguments)
    assert "As for" not in text
    assert "Raises" in sections or not arguments or name == "tune"
    has_result = signature.return_annotation not in (None, signature.empty)
    assert ("Returns" in sections) == has_result
    for related in re.findall(r"\w+", sections["See Also"]):
        homes = spark_lcsketch, functions, ml, LCSketch
        assert any(hasattr(each, related) for each in homes), related


def assert_bounds_hold(blob, values):
    """The sketch of a histogram has the count of these values, and bounds that hold for them."""
    sketch, exact = LCSketch.from_bytes(blob), Exact(values)
    assert sketch.count == exact.count
    assert sketch.bound_is_certain
    probabilities = np.linspace(0, 1, 97)[1:] - 1e-7
    lower, upper = sketch.quantile_bounds(probabilities)
    assert np.all(
        (lower <= exact.quantile(probabilities)) & (exact.quantile(probabilities) <= upper)
    )
    lower, upper = sketch.rank_bounds(exact.values)
    assert np.all(
        (lower - 1e-12 <= exact.rank(exact.values)) & (exact.rank(exact.values) <= upper + 1e-12)
    )
    assert sketch.min in (None, exact.values[0])
    assert sketch.max in (None, exact.values[-1])
    assert sketch.mean is None or np.isclose(sketch.mean, np.mean(values), 1e-6, 1e-6)
