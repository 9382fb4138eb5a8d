"""Complete the public docstrings, so that `help()` on one function is enough to use it.

Many functions share an argument, and its text stands once: in a *shared* docstring, beside the
functions. Each function takes from that the arguments that it does not explain itself, and the
errors whose first name in backticks is one of its arguments.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Public = TypeVar("_Public", bound=Callable[..., Any])

# Every shared docstring has these too. `make bench-sizes` gives the errors.
_SETTINGS = """
Args:
    k: The size, from 8 to 65,535. A stored sketch takes up to 16*k + 64 bytes, which is 3.3 KB
        by default, or 40*k + 192 once it has made random choices. On a million smooth values, a
        rank is off by about 0.008% of the rows at k=50, 0.003% at 200, and 0.0013% at 800.
        Raw values are kept exactly if no more than `k` are distinct.
    t: "auto"; or, to compare with the paper's algorithm, 0 to 64, where 0 is plain KLL.
    seed: Any int64. It seeds the random choices, which by default are seldom made.

Raises:
    ValueError: `k` or another option is out of its range.
"""
_IMPORTS = {
    "np.": ["import numpy as np"],
    "lc.": ["import spark_lcsketch as lc"],
    "LCSketch": ["from spark_lcsketch import LCSketch"],
    "L.": ["from spark_lcsketch import functions as L"],
    "F.": ["from pyspark.sql import functions as F"],
    "spark": ["from pyspark.sql import SparkSession", "spark = SparkSession.builder.getOrCreate()"],
}


def with_help(*related: str, shared: str = "") -> Callable[[_Public], _Public]:
    """Add shared arguments and errors, the names of `related` functions, and examples' imports."""

    def complete(function: _Public) -> _Public:
        text, names = inspect.getdoc(function) or "", inspect.signature(function).parameters
        every = "\n\n".join([_SETTINGS, shared, text])
        explained = {
            name: entry
            for entry in _entries("Args", every)
            for name in entry.partition(":")[0].strip().split(", ")
        }
        errors = _entries("Raises", f"{_SETTINGS}\n{shared}")
        examples = _section("Examples", text)
        lines = [line for name in _IMPORTS if _uses(examples, name) for line in _IMPORTS[name]]
        sections = {
            "Args": "".join(dict.fromkeys(explained[name] for name in names if name in explained)),
            "Returns": _section("Returns", text),
            "Raises": _section("Raises", text)
            + "".join(e for e in errors if e.split("`")[1] in names),
            "Notes": _section("Notes", shared),
            "See Also": f"    {', '.join(related)}\n",
            "Examples": "".join(f"    >>> {line}\n" for line in lines) + examples,
        }
        summary = re.split(r"(?m)^\w+:$", text)[0]
        function.__doc__ = summary + "\n".join(
            f"{t}:\n{each}" for t, each in sections.items() if each
        )
        return function

    return complete


def _section(title: str, text: str) -> str:
    """Return the indented lines under each heading of this title."""
    return "".join(re.findall(rf"(?m)^{title}:\n((?: .*\n)+)", text + "\n"))


def _entries(title: str, text: str) -> list[str]:
    return re.findall(r".+\n(?: {8}.*\n)*", _section(title, text))


def _uses(code: str, name: str) -> bool:
    return bool(re.search(rf"\b{re.escape(name)}", code))
