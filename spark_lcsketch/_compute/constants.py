"""Arguments of an aggregate that must be the same on every row of a group."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from spark_lcsketch._values.options import Settings


def constant(argument: Any, name: str) -> Any:
    """The one value of an argument that must be the same on every row."""
    if not isinstance(argument, pd.Series):
        return argument
    rows = argument.to_numpy()
    first = rows[0]
    if isinstance(first, np.ndarray):
        same = (
            all(row is not None and len(row) == len(first) for row in rows)
            and (np.stack(list(rows)) == first).all()
        )
    else:
        same = (rows == first).all()
    if not same or first is None:
        raise ValueError(
            f"{name} must be the same on every row of a group, and not NULL; pass a literal"
        )
    return first


_checked_settings = functools.lru_cache(typed=True)(Settings.checked)  # asked for each group


def constant_settings(**given: Any) -> Settings:
    return _checked_settings(**{name: constant(each, name) for name, each in given.items()})
