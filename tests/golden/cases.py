"""The inputs of the golden files. Their numbers come from arithmetic alone, so they never change.

A released format's files are never rewritten. To add the files of a new format version, run:

    python -m tests.golden.cases
"""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa

from spark_lcsketch import LCSketch
from tests import histograms

FOLDER = Path(__file__).parent
_COUNTER = np.arange(20_000)
_SKEWED = (_COUNTER * 7919 % 20_011) ** 2 // 1000 - 50_000  # from -50,000 to 350,400


def _decimals(precision, scale):
    return pa.array(
        [Decimal(n).scaleb(-scale) for n in _SKEWED.tolist()], pa.decimal128(precision, scale)
    )


COLUMNS = {
    **{
        f"int{bits}": (_SKEWED % 2 ** min(bits - 1, 40)).astype(f"int{bits}")
        for bits in (8, 16, 32)
    },
    **{f"uint{bits}": (_SKEWED % 2**bits).astype(f"uint{bits}") for bits in (8, 16, 32)},
    "int64": _SKEWED * 1000 + 2**62,
    "uint64": (_SKEWED + 50_000).astype(np.uint64) + np.uint64(2**63),
    "float32": (_SKEWED / 7).astype(np.float32),
    "float64": np.append(_SKEWED / 7, [-np.inf, np.inf]),
    "float64_cents": _SKEWED / 100,
    "decimal": _decimals(12, 2),
    "wide_decimal": _decimals(38, 18),
    "date": _SKEWED.astype("datetime64[D]"),
    "timestamp": pa.array(_SKEWED * 10**6, pa.timestamp("us", "UTC")),
    "timestamp_ntz": _SKEWED.astype("datetime64[ms]"),
    "duration": _SKEWED.astype("timedelta64[ns]"),
}

# name: (values, weights, t, rows between one store and the next)
CASES = {
    **{
        f"{name}-{t}": (column, None, t, None)
        for name, column in COLUMNS.items()
        for t in ("auto", 2)
    },
    "kll": (COLUMNS["float64"], None, 0, None),
    "exact": (COLUMNS["float64"][:20], None, "auto", None),
    "exact_weighted": (COLUMNS["float64"][:20], 1 / (_COUNTER[:20] + 3) ** 4, "auto", None),
    "auto_with_levels": ((_COUNTER**3 % 1_000_003 / 7)[:3380], None, "auto", 5),
    "empty": ([], None, "auto", None),
}


def _sketch(values, weights=None, t="auto"):
    sketch = LCSketch(k=24, t=t, seed=5)
    sketch.update(values, weights)
    return sketch


def _merged_unlike(values, _):
    """Parts of different sizes have different cells, so some edges of their merge are inexact."""
    return LCSketch.merge_all(map(_sketch, np.split(values, [300, 3000])))


def _with_levels(values, _):
    """Once a random choice has been made, small steps go to the KLL levels."""
    combined = LCSketch.merge_all([_sketch(values[:-2050]), _sketch(values[-2050:-50], t=0)])
    for part in np.split(values[-50:], 10):
        combined = LCSketch.merge_all([combined, _sketch(part)])
    return combined


_WITH_TIES = np.where(_COUNTER % 5, COLUMNS["float32"], np.float32(_COUNTER % 3 * 1000.7))


def _exponential(values, weights, scale=1, threshold=100.0):
    known = {**histograms.extremes(values), "sum": values.sum()} if weights is None else {}
    return histograms.exponential(values, scale, weights, threshold, k=24, **known)


def _explicit(values, weights):
    return histograms.explicit(values, [-1000, 0, 0.1, 250, 1e4], weights, k=24)


def _histograms_and_rows(values, _):
    coarse, fine, listed, rows = np.split(values, 4)
    parts = _exponential(coarse, None), _exponential(fine, None, 4), _explicit(listed, None)
    return LCSketch.merge_all([*parts, _sketch(rows, t=0)])


# The ways in which cells and bands differ, from version 3 on.
# name: (values, weights, how to make the sketch)
NEWER_CASES = {
    "cells_merged": (_SKEWED / 7, None, _merged_unlike),
    "cells_with_ties": (_WITH_TIES.astype(np.float32), None, _sketch),
    "cells_weighted": (_SKEWED / 7, 1 / (_COUNTER % 97 + 3), _sketch),
    "cells_scaled": (_SKEWED / 7, np.full(20_000, 0.3), lambda x, _: _sketch(x).scaled(0.3)),
    "cells_with_levels": (_SKEWED / 7, None, _with_levels),
    "band_exponential": (_SKEWED / 7, None, _exponential),
    "band_explicit": (_SKEWED / 7, 1 / (_COUNTER % 97 + 3), _explicit),
    "band_mixed": (_SKEWED / 7, None, _histograms_and_rows),
}

# Positive values with a heavy tail. default_k/v2.lcsk has the last release of version 2's sketch.
LATENCIES = 1e5 / (1 + _COUNTER * 7919 % 20_011) ** 0.75


def build(name):
    if name in NEWER_CASES:
        values, weights, make = NEWER_CASES[name]
        return make(values, weights).to_bytes()
    values, weights, t, step = CASES[name]
    sketch = LCSketch(k=24, t=t, seed=5)
    if step is None:
        sketch.update(values, weights)
        return sketch.to_bytes()
    for start in range(0, len(values), step):
        sketch.update(values[start : start + step])
        sketch = LCSketch.from_bytes(sketch.to_bytes())
    return sketch.to_bytes()


def answers(sketch):
    quantiles = [str(sketch.quantile(p)) for p in (0, 0.01, 0.5, 0.9, 1)] if sketch.count else []
    given = {"count": sketch.count, "error_bound": sketch.error_bound, "quantiles": quantiles}
    if sketch.to_bytes()[4] == 1 or not sketch.count:
        return given
    given["bounds"] = [str(end) for end in sketch.quantile_bounds(0.999)]
    if sketch.to_bytes()[5] not in range(4, 8):  # a number
        given["moments"] = [str(sketch.mean), str(sketch.stddev)]
    return given


if __name__ == "__main__":
    import json

    blobs = {name: build(name) for name in CASES | NEWER_CASES}
    folder = FOLDER / f"v{blobs['empty'][4]}"
    folder.mkdir()
    for name, blob in blobs.items():
        (folder / f"{name}.lcsk").write_bytes(blob)
    recorded = {name: answers(LCSketch.from_bytes(blob)) for name, blob in blobs.items()}
    lines = [f"{json.dumps(name)}: {json.dumps(each)}" for name, each in recorded.items()]
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
