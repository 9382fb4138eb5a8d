"""One state of a sketch, ready for queries. They ask its stored form, so storing changes none."""

from typing import Any

from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.storage.format import from_blobs
from spark_lcsketch._values.outputs import to_scalar

from .state import State


class Snapshot:
    """A state, with its stored form and its open form, which are made on first use.

    It needs no lock: threads that race to fill a field make the same value.
    """

    def __init__(self, state: State, blob: bytes | None = None) -> None:
        self.state = state
        self._blob = blob
        self._opened: OpenSketches | None = None
        self._has_estimates: bool | None = None

    @property
    def blob(self) -> bytes:
        if self._blob is None:
            self._blob = self.state.to_bytes()
        return self._blob

    @property
    def opened(self) -> OpenSketches:
        if self._opened is None:
            self._opened = OpenSketches.of_sketches(from_blobs([self.blob], trusted=True))
        return self._opened

    def require_weight(self, which: str = "this") -> None:
        if not self.state.weight:
            raise ValueError(f"{which} sketch is empty; update it first, or check that count > 0")

    @property
    def has_estimates(self) -> bool:
        """False for an empty sketch, and for a histogram that has only its count."""
        if self._has_estimates is None:
            self._has_estimates = bool(self.opened.have_estimates[0])
        return self._has_estimates

    @property
    def count(self) -> float:
        return float(self.opened.counts[0])

    @property
    def error_bound(self) -> float:
        return float(self.opened.error_bounds[0])

    @property
    def bound_is_certain(self) -> bool:
        return bool(self.opened.headers["sigma"][0] == 0)

    def find_extreme(self, end: int) -> Any:
        """Return the minimum if `end` is 0, and the maximum if it is 1; or None if not known."""
        if not self.state.knows_extreme(end):
            return None
        return to_scalar(self.state.ordinal_range()[end], self.state.type)

    def describe(self) -> str:
        state = self.state
        options = f"k={state.settings.k}, t={state.settings.mode!r}"
        if not state.weight:
            return f"empty, {options}"
        return (
            f"{state.type}, count={self.count:,.15g}, "
            f"range=[{self.find_extreme(0)}, {self.find_extreme(1)}], "
            f"{len(self.blob):,} bytes, error_bound={self.error_bound:.2g} "
            f"({'certain' if self.bound_is_certain else '99%'}), {options}"
        )
