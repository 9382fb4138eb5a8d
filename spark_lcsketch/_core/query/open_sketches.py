"""Sketches opened for questions."""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.histograms.band_sums import find_banded, sum_with_bands
from spark_lcsketch._core.moments import copy_moments, keep_moments, may_count_rows, read_moments
from spark_lcsketch._core.sketches import (
    Groups,
    Sketches,
    offsets_of,
    put_headers,
    take_headers,
    type_of,
)
from spark_lcsketch._core.storage.contents import read_contents
from spark_lcsketch._core.sums import make_groups, sum_curves
from spark_lcsketch._kernels.bands import answers
from spark_lcsketch._kernels.bands.band import Bands
from spark_lcsketch._kernels.bands.band_codec import read_bands
from spark_lcsketch._kernels.curve import queries
from spark_lcsketch._kernels.curve.exact_edges import narrow_quantile_bounds, narrow_rank_bounds
from spark_lcsketch._kernels.data.header import AUTO, STORED, WIDE_DECIMAL
from spark_lcsketch._kernels.data.tuples import Contents, Curve, Curves, Rows, have_bands
from spark_lcsketch._kernels.runtime.arrays import Bytes, Floats, Ints, Records
from spark_lcsketch._values.conversion import Mask, doubles_of, floats_of
from spark_lcsketch._values.types import ValueType

from .bounds import bracket_probabilities, error_bounds, random_error_bounds, rank_margins


class OpenSketches(NamedTuple):
    """Many sketches, each as one curve. After the headers come the fields of `Curves`.

    A sketch that took in a histogram also has a band, and its curve is that band's estimate.

    The methods answer many questions at once. Question i goes to the sketch `sketch_index[i]`,
    which must not be empty. Values go in and come out as *ordinals*: int64s in the values' order,
    as _kernels/data/ordinals.py explains. `difference` and `as_doubles` make numbers of them.
    """

    headers: Records
    knots: Ints
    ranks: Floats
    exact: Bytes
    offsets: Ints
    grids: Ints
    bands: Bands | None = None  # None if no sketch has one

    @classmethod
    def of_groups(cls, groups: Groups, max_error: float | None = None) -> "OpenSketches":
        """Open groups that are not to be stored. With t="auto" that saves compacting them."""
        merged_headers = groups.merged_headers
        if max_error or ((merged_headers["t"] == AUTO) | (merged_headers["count"] == 0)).all():
            if groups.parts.size and find_banded(groups).any():
                return cls._of_curves(merged_headers, *sum_with_bands(groups, max_error))
            opened = cls._of_curves(merged_headers, sum_curves(groups, max_error))
            keep_moments(groups, merged_headers)
            return opened
        return cls.of_sketches(sketch_groups(groups, STORED))

    @classmethod
    def _of_curves(
        cls, headers: Records, curves: Curves, bands: Bands | None = None
    ) -> "OpenSketches":
        curves = curves if bands is None else answers.with_estimates(curves, bands)
        knots, ranks, exact, offsets, grids = curves
        used = slice(offsets[-1])  # kernels leave spare capacity after the last curve
        return cls(headers, knots[used], ranks[used], exact[used], offsets, grids, bands)

    @classmethod
    def of_sketches(cls, sketches: Sketches) -> "OpenSketches":
        """Open stored sketches. The items of any KLL levels are added into the curves."""
        merged_headers = take_headers(sketches.headers, np.arange(sketches.size))
        banded = have_bands(merged_headers)
        bands = read_bands(sketches) if banded.any() else None
        if not merged_headers["level_bytes"].any():
            return cls._of_curves(merged_headers, read_contents(sketches).curves, bands)
        summed = (merged_headers["count"] > 0) & ~banded
        merged_headers["count"][banded] = 0
        curves = sum_curves(make_groups(merged_headers, sketches.take(summed), offsets_of(summed)))
        put_headers(merged_headers, banded, take_headers(sketches.headers, banded))
        copy_moments(merged_headers, slice(None), sketches.headers)  # make_groups has left them out
        return cls._of_curves(merged_headers, curves, bands)

    @property
    def curves(self) -> Curves:
        """The curves as kernels take them."""
        return Curves(self.knots, self.ranks, self.exact, self.offsets, self.grids)

    @property
    def only_curve(self) -> Curve:
        """The curve, if there is just one."""
        return Curve(self.knots, self.ranks, self.exact, int(self.grids[0]))

    def value_type(self, sketch_index: Ints) -> ValueType:
        """Return the type of the asked sketches, which must all have the same."""
        return type_of(self.headers[sketch_index[0]])

    def as_doubles(self, sketch_index: Ints, ordinals: Ints) -> Floats:
        """Return the nearest doubles to the numbers behind ordinals, in sketches of one type.

        That rounds integers beyond 2^53, and decimals. So to subtract values, use `difference`.
        """
        return doubles_of(ordinals, self.value_type(sketch_index))

    def difference(self, sketch_index: Ints, first: Ints, second: Ints) -> Floats:
        """Return the numbers behind `first` less those behind `second`, in sketches of one type.

        Integers and decimals are subtracted before they are rounded. Equal infinities differ by 0.
        """
        value_type = self.value_type(sketch_index)
        if value_type.has_float_ordinals:
            with np.errstate(over="ignore", invalid="ignore"):
                differences = doubles_of(first, value_type) - doubles_of(second, value_type)
            return np.where(first == second, 0.0, differences)
        # Two int64s can be up to 2^64 apart, which only an unsigned number holds.
        apart = (np.maximum(first, second) - np.minimum(first, second)).view(np.uint64)
        unit = 10.0**value_type.scale if value_type.is_decimal else 1.0
        return np.where(first >= second, 1, -1) * (apart / unit)

    @property
    def counts(self) -> Floats:
        return self.headers["count"]

    @property
    def error_bounds(self) -> Floats:
        return error_bounds(self.headers)

    @property
    def have_estimates(self) -> Mask:
        """Mark the sketches that have weight, and are not a histogram that has only its count."""
        filled: Mask = self.counts > 0
        return filled if self.bands is None else filled & (answers.find_blank(self.bands) == 0)

    @property
    def may_count_rows(self) -> Mask:
        """Mark the sketches in which nothing shows that a weight was not a whole number of rows."""
        return may_count_rows(self.headers, self.curves, self.bands)

    @property
    def means(self) -> tuple[Floats, Mask]:
        """Each sketch's mean, and whether it is known."""
        means, _, known = self._read_moments()
        return means, known

    @property
    def stddevs(self) -> tuple[Floats, Mask]:
        """Each sketch's standard deviation, and whether it is known.

        It is a sample's where weights are numbers of rows, and otherwise the population's.
        """
        _, of_population, known = self._read_moments()
        counts, are_rows = self.counts, self.may_count_rows
        is_sample = are_rows & (np.rint(counts) > 1)
        known &= (is_sample | ~are_rows) & ~have_bands(self.headers)
        correction = np.divide(counts, counts - 1, out=np.ones(len(counts)), where=is_sample)
        with np.errstate(over="ignore"):
            return of_population * np.sqrt(correction), known

    def _read_moments(self) -> tuple[Floats, Floats, Mask]:
        size = len(self.headers)
        return read_moments(
            self.headers, Contents(self.curves, Rows.none(size), np.zeros(size, np.int64))
        )

    def quantile_bounds(self, sketch_index: Ints, probabilities: Floats) -> tuple[Ints, Ints]:
        """Return the two ordinals between which each true quantile lies."""
        bracket = bracket_probabilities(self.headers, sketch_index, probabilities)
        lower, upper = (self.quantiles(sketch_index, end) for end in bracket)
        narrow_quantile_bounds(self.headers, self.curves, sketch_index, probabilities, lower, upper)
        if self.bands is not None:
            opened = self.headers, self.bands, random_error_bounds(self.headers)
            answers.bound_quantiles_in_bands(*opened, sketch_index, probabilities, (lower, upper))
        return lower - self._are_rounded(sketch_index, lower), upper + self._are_rounded(
            sketch_index, upper
        )

    def _are_rounded(self, sketch_index: Ints, ordinals: Ints) -> Mask:
        """Mark the ordinals that stand for several wide decimals, which round to one double."""
        is_wide, scales = (
            self.headers["kind"][sketch_index] == WIDE_DECIMAL,
            self.headers["scale"][sketch_index],
        )
        sizes = np.abs(floats_of(ordinals * is_wide)).clip(max=1e300)
        rounded: Mask = is_wide & (np.spacing(sizes) > 10.0**-scales)
        return rounded

    def rank_bounds(
        self, sketch_index: Ints, ordinals: Ints, below_all: Mask
    ) -> tuple[Floats, Floats]:
        """Return the two shares between which the true rank of each of its own ordinals lies."""
        lower, upper = self._bound_ranks(sketch_index, ordinals)
        # Decimals that are above the one that was asked may have been rounded to its ordinal.
        rounded = np.flatnonzero(self._are_rounded(sketch_index, ordinals))
        if len(rounded):
            lower[rounded] = self._bound_ranks(sketch_index[rounded], ordinals[rounded] - 1)[0]
        lower[below_all] = upper[below_all] = 0.0
        return lower, upper

    def _bound_ranks(self, sketch_index: Ints, ordinals: Ints) -> tuple[Floats, Floats]:
        ranks = self.shares_up_to(sketch_index, ordinals)
        margins = rank_margins(self.headers, sketch_index, ranks)
        lower, upper = np.maximum(ranks - margins, 0), np.minimum(ranks + margins, 1)
        narrow_rank_bounds(self.headers, self.curves, sketch_index, ordinals, lower, upper)
        if self.bands is not None:
            opened = self.headers, self.bands, random_error_bounds(self.headers)
            answers.bound_ranks_in_bands(*opened, sketch_index, ordinals, (lower, upper))
        return lower, upper

    def quantiles(self, sketch_index: Ints, probabilities: Floats | float) -> Ints:
        """Return the smallest ordinal whose rank reaches each probability, or the one given."""
        if not isinstance(probabilities, np.ndarray):
            probabilities = np.full(len(sketch_index), probabilities, np.float64)
        ordinals = queries.quantiles(self.headers, self.curves, sketch_index, probabilities)
        if self.bands is not None:
            answers.estimate_in_bands(
                self.headers, self.bands, sketch_index, probabilities, ordinals
            )
        return ordinals

    def weights_up_to(
        self, sketch_index: Ints, ordinals: Ints, below_all: Mask | bool = False
    ) -> Floats:
        """Return the weight at or below each sketch's own ordinals, and 0 where `below_all`."""
        weights = queries.weights_up_to(self.headers, self.curves, sketch_index, ordinals)
        return np.where(below_all, 0.0, weights)

    def shares_up_to(
        self, sketch_index: Ints, ordinals: Ints, below_all: Mask | bool = False
    ) -> Floats:
        shares: Floats = (
            self.weights_up_to(sketch_index, ordinals, below_all) / self.counts[sketch_index]
        )
        return shares
