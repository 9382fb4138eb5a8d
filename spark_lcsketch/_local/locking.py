"""A state that threads can share, and that takes single numbers cheaply."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.header import FLOAT, INT
from spark_lcsketch._values.inputs import read_values
from spark_lcsketch._values.options import MAX_TOTAL_WEIGHT, MIN_TOTAL_WEIGHT
from spark_lcsketch._values.types import EXACT_IN_A_DOUBLE, FLOAT64, ValueType

from .snapshot import Snapshot
from .state import State

# Single numbers wait in a list, and join the state as one array when there are this many. With 256,
# adding them takes a fifth longer, and with 65,536 no less time.
_MOST_SINGLES = 4096
# They add at most a quarter of the largest total weight, to a state that has under half of it.
_HEAVIEST_SINGLE = MAX_TOTAL_WEIGHT / 4 / _MOST_SINGLES

# For each type of state, the classes of number that it can take without a change of type, each
# with its lowest and highest value.
_Ranges = dict[type, tuple[float, float]]
_INTEGERS: _Ranges = dict.fromkeys((int, np.int64, np.int32), (-(2**63), 2**63 - 1))
_FLOATS: _Ranges = dict.fromkeys((float, np.float64, np.float32), (-math.inf, math.inf))
_SINGLES: dict[ValueType, _Ranges] = {
    FLOAT64: dict.fromkeys(_INTEGERS, (-EXACT_IN_A_DOUBLE, EXACT_IN_A_DOUBLE)) | _FLOATS,
    ValueType(FLOAT, 32): {np.float32: _FLOATS[np.float32]},
    ValueType(INT, 64): _INTEGERS,
    ValueType(INT, 32): {np.int32: _INTEGERS[np.int32]},
}
_WEIGHTS = (int, float, np.int64, np.float64)


class _Current(NamedTuple):
    """A snapshot, the single numbers that it can take, and those that have come since."""

    snapshot: Snapshot
    ranges: _Ranges
    values: list[Any]
    weights: dict[int, float]  # by position in `values`, for those that have one


class LockedState:
    """The changing part of an LCSketch, behind a lock.

    Only numbers that the state cannot refuse wait here, so errors come from the call at fault.
    No method takes a second state's lock, so none can deadlock.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._lock = threading.RLock()
        self._start_from(snapshot)

    def add_single(self, value: Any, weight: Any) -> bool:
        """Add one number, or return False if it needs the checks of a whole update."""
        with self._lock:
            now = self._current
            allowed = now.ranges.get(type(value))
            if allowed is None or not allowed[0] <= value <= allowed[1]:
                return False
            if weight is not None:
                if type(weight) not in _WEIGHTS:
                    return False
                if not MIN_TOTAL_WEIGHT <= weight <= _HEAVIEST_SINGLE:
                    return False
                now.weights[len(now.values)] = weight
            now.values.append(value)
            if len(now.values) >= _MOST_SINGLES:
                self.take_snapshot()
            return True

    def change(self, step: Callable[[State], State]) -> None:
        """Replace the state with `step(state)`. If that raises, nothing changes."""
        with self._lock:
            before = self.take_snapshot().state
            after = step(before)
            if after is not before:
                self._start_from(Snapshot(after))

    def take_snapshot(self) -> Snapshot:
        """Add the waiting numbers to the state, and return it."""
        with self._lock:
            snapshot, _, values, weights = self._current
            if values:
                state, all_weights = snapshot.state, None
                if weights:
                    all_weights = np.ones(len(values))
                    all_weights[list(weights)] = list(weights.values())
                ordinals = read_values(np.array(values, str(state.type))).ordinals
                snapshot = Snapshot(state.with_rows(state.type, ordinals, all_weights))
                self._start_from(snapshot)
            return snapshot

    def count_weight(self) -> float:
        """Return the stored form's count. That form is made only if the sum can round."""
        with self._lock:
            if self._current.weights:
                self.take_snapshot()
            snapshot, _, values, _ = self._current
            if snapshot.state.sums_exactly(len(values)):
                return snapshot.state.weight + len(values)
        return self.take_snapshot().count

    def _start_from(self, snapshot: Snapshot) -> None:
        state = snapshot.state
        ranges = _SINGLES.get(state.type, {}) if 0 < state.weight < MAX_TOTAL_WEIGHT / 2 else {}
        # One assignment, so that an interrupt cannot count the singles twice.
        self._current = _Current(snapshot, ranges, [], {})
