"""The options of a DataFrame function that are not columns."""

from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.header import AUTO
from spark_lcsketch._values.options import DEFAULT_K, Settings, as_doubles, shown, whole_number

OutputMode = Literal["append", "update"]

# A chunk then has 3.7 million doubles, and a worker stays under 1 GB. A smaller chunk has fewer
# rows of each group, so more groups are too small to compact and are shuffled as rows.
DEFAULT_MEMORY_MB = 256
# One extra level then turns 4,096 partitions into 64 branches, so that a task of either level
# merges 64 inputs. The results are within their bounds for any value.
DEFAULT_FAN_IN = 64


class Options(NamedTuple):
    """The options that all DataFrame functions take, checked."""

    settings: Settings
    max_error: float | None
    depth: int | None
    fan_in: int
    memory: int  # in bytes
    output_mode: OutputMode | None

    @classmethod
    def default(cls, k: int = DEFAULT_K) -> "Options":
        """Return the options of a job whose caller can choose none but `k`."""
        return cls.checked(Settings.checked(k), None, None, DEFAULT_FAN_IN, DEFAULT_MEMORY_MB)

    @classmethod
    def checked(
        cls,
        settings: Settings,
        max_error: Any,
        depth: Any,
        fan_in: Any,
        memory_mb: Any,
        output_mode: Any = None,
    ) -> "Options":
        return cls(
            settings,
            None if max_error is None else _check_max_error(max_error, settings),
            None if depth is None else whole_number("depth", depth, 1, 8, "None or "),
            whole_number("fan_in", fan_in, 2, 10_000),
            whole_number("memory_mb", memory_mb, 1, 2048) * 2**20,
            None if output_mode is None else _check_output_mode(output_mode),
        )


def _check_max_error(max_error: Any, settings: Settings) -> float:
    if isinstance(max_error, bool) or not isinstance(max_error, Real):
        raise TypeError(f"max_error must be a number, such as 1e-4, not {shown(max_error)}")
    share = float(as_doubles(np.array(max_error)))
    if not 0 < share < 1:
        raise ValueError(
            f"max_error is a share of the rows, above 0 and below 1, not {shown(max_error)}; "
            "for 0.1%, pass 0.001"
        )
    if settings.t != AUTO:
        raise ValueError(
            f'max_error needs t="auto", as the bound of t={settings.t} is not certain; leave t out'
        )
    return share


def _check_output_mode(given: Any) -> OutputMode:
    mode = given.lower() if isinstance(given, str) else None
    if mode == "append":
        return "append"
    if mode == "update":
        return "update"
    message = f'output_mode must be "append", "update" or None, not {shown(given)}'
    if mode == "complete":
        message += '; for a complete table, upsert the rows of "update" in foreachBatch'
    raise ValueError(message)
