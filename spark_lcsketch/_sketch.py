"""The public sketch.

It grew from "Learned Interpolation for Better Streaming Quantile Approximation with Worst-Case
Guarantees" (Schiefer, Chen, Indyk, Narayanan, Silwal and Wagner, arXiv 2304.07652), whose algorithm
a number for `t` selects. The default keeps the paper's piecewise-linear rank function, but compacts
it into *cells* and measures the error. To see how, read in this order:

1. _local/state.py: rows and parts wait here.
2. _core/build.py: they become one sketch.
3. _kernels/cells/__init__.py: what a cell is, and how the cells are chosen.
4. _core/merge.py: how sketches are merged, and what that does to the error.
"""

import datetime
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Literal, NamedTuple, cast, overload

import numpy as np
from numpy.typing import NDArray

from ._core.histograms.explicit import read_cumulative, read_explicit
from ._core.histograms.exponential import read_exponential
from ._core.histograms.importing import convert_histogram
from ._core.kll_import import sketches_of_kll
from ._core.query import queries
from ._core.query.declaration import Query
from ._core.query.distances import check_bins
from ._core.storage.format import to_blobs
from ._help import fill_in_help
from ._kernels.runtime.arrays import Floats
from ._local.asking import ask
from ._local.locking import LockedState
from ._local.merge_all import merge_stored
from ._local.snapshot import Snapshot
from ._local.state import State
from ._values.inputs import as_column, check_aligned, is_scalar, read_weights
from ._values.options import (
    DEFAULT_K,
    Mode,
    Settings,
    check_factor,
    check_flag,
)

_Number = float | Decimal | np.number[Any]
_Value = _Number | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64 | None
_Bytes = bytes | bytearray | memoryview


class Interval(NamedTuple):
    """A confidence interval: two floats, or two arrays for a sequence of probabilities."""

    lower: Any
    upper: Any


class Difference(NamedTuple):
    """A difference and its confidence interval: floats, or arrays as in `Interval`."""

    estimate: Any
    lower: Any
    upper: Any


@fill_in_help
class LCSketch:
    """One sketch in Python: a small summary of many values, which knows how far off it can be.

    It needs neither Spark nor Java. It can be pickled, and threads can share it. A call that raises
    an error leaves it as it was. `copy.copy` makes a cheap snapshot.

    Answers have the type of the values: a numpy number, `Decimal`, `datetime.date`,
    `pandas.Timestamp` (in UTC, if it has a zone) or `pandas.Timedelta`. With pandas 1, times beyond
    its range are Python's own types.

    Queries use the stored form, so storing a sketch changes no answer. The first query after an
    update makes that form, which takes milliseconds.

    Args:
        k: $k
        t: $t
        seed: $seed

    Raises:
        ValueError: An option, such as `k`, is out of its range.

    See Also:
        LCSketch.update, LCSketch.quantile, LCSketch.from_bytes, build_sketches

    Examples:
        >>> import numpy as np
        >>> from spark_lcsketch import LCSketch
        >>> sketch = LCSketch()
        >>> sketch.update(np.random.default_rng(0).lognormal(3, 1, 1_000_000))
        >>> round(sketch.quantile(0.5)), sketch.error_bound < 0.001
        (20, True)
    """

    def __init__(self, k: int = DEFAULT_K, t: Mode = "auto", seed: int = 0) -> None:
        self._shared = LockedState(Snapshot(State(Settings.checked(k, t, seed))))

    def update(self, values: Any, weights: Any = None) -> None:
        """Add values. NULL and NaN are skipped, as are rows whose weight is 0, NULL or NaN.

        Adding one float or integer at a time is cheap. One date or `Decimal` costs as much as a
        small array. How values of one type are split among calls does not change the sketch. If a
        float follows many integers, they are converted to floats, which adds a little to
        `error_bound`.

        Args:
            values: A scalar, a list, or a numpy, pandas or Arrow array.
            weights: How many times each value counts: one number, or one for each value.
                They are matched by position, so two pandas Series must have the same index.

        Raises:
            TypeError: The values cannot be sketched, or do not go with the earlier ones.
            ValueError: A weight is negative, infinite or below 1e-300, or they are too few or many.
            ValueError: The values and the weights are pandas Series whose indexes differ.

        See Also:
            merge

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([1.5, None, 2.5])
            >>> sketch.update(4.0, weights=10)
            >>> sketch.count
            12.0
        """
        if not self._shared.add_single(values, weights):
            check_aligned("values", values, "weights", weights)
            self._add_column(as_column(values), weights)

    def merge(self, other: "LCSketch | None") -> None:
        """Add another sketch. The smaller `k` and the larger `t` are kept, where "auto" is largest.

        Args:
            other: It is unchanged. None, or an empty sketch, adds nothing.

        Raises:
            TypeError: `other` is no LCSketch, or no type holds the values of both. Integers merge
                with floats, but decimals only with decimals, and times only with their own kind.

        See Also:
            merge_all

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> monday, tuesday = LCSketch(), LCSketch()
            >>> monday.update([1, 2])
            >>> tuesday.update([3])
            >>> monday.merge(tuesday)
            >>> monday.count
            3.0
        """
        if other is not None:
            theirs = _snapshot_of(other, "merge").state
            self._shared.change(lambda mine: mine.with_state(theirs))

    @classmethod
    def merge_all(cls, sketches: "Iterable[LCSketch | _Bytes | None]") -> "LCSketch":
        """Merge many sketches in one call, as `merge_sketches` does.

        Each sketch is merged in its stored form. Empty sketches are left out, so their `k` and `t`
        do not count.

        Args:
            sketches: Sketches, stored bytes and None, in any iterable, or in a pandas, Arrow
                or Polars column. They are unchanged.

        Returns:
            A new sketch, which is empty if there was nothing to merge.

        Raises:
            TypeError: An element is no sketch, or the sketches hold different kinds of value.
            ValueError: Stored bytes are damaged.

        See Also:
            merge, merge_sketches

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> day = LCSketch()
            >>> day.update([1, 2, 3])
            >>> LCSketch.merge_all([day, day.to_bytes(), None]).count
            6.0
        """
        blob = merge_stored(sketches, LCSketch)
        return cls() if blob is None else cls.from_bytes(blob)

    def scaled(self, factor: _Number) -> "LCSketch":
        """Make a new sketch in which every weight is multiplied by `factor`.

        Args:
            factor: A positive number: below 1 to let old days fade, above 1 to undo sampling.

        Returns:
            A sketch of the same distribution, and usually with the same `error_bound`. The bound
            can grow a little if the sketch was exact with more than `k` distinct values, has a
            bound that is not certain, has a number for `t`, or is of format 1 or 2.

        Raises:
            ValueError: `factor` is not positive, or takes the count outside 1e-300 to 1e300.

        See Also:
            merge

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> baseline = LCSketch()
            >>> baseline.update([10, 20])
            >>> baseline = baseline.scaled(0.25)
            >>> baseline.update(30)
            >>> print(baseline.count, baseline.quantile(0.5))
            1.5 30
        """
        return self._starting_from(Snapshot(self._now.state.scaled(check_factor(factor))))

    @overload
    def quantile(self, p: _Number, continuous: bool = False) -> Any: ...
    @overload
    def quantile(self, p: Iterable[Any], continuous: bool = False) -> NDArray[Any]: ...
    def quantile(self, p: Any, continuous: bool = False) -> Any:
        """The smallest value whose cumulative weight is at least ``p * count``.

        Args:
            p: A probability from 0 to 1, or a sequence of them.
            continuous: Whether to interpolate between two rows, as Spark's ``percentile`` and numpy
                do. The median of 10 and 20 is then 15.0, and otherwise 10. It is for numbers.

        Returns:
            A value of the sketch's type, or an array of them; doubles if `continuous`.

        Raises:
            ValueError: `p` is not from 0 to 1, or the sketch is empty.
            TypeError: `continuous` is asked of dates or times.

        See Also:
            quantile_bounds, rank

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update(range(1, 101))
            >>> print(sketch.quantile(0.5), sketch.quantile([0.9, 0.99]))
            50 [90 99]
            >>> sketch.quantile(0.5, continuous=True)
            50.5
        """
        if check_flag("continuous", continuous):
            return self._ask(queries.quantile_cont, p=p)
        return self._ask(queries.quantile, p=p)

    @overload
    def quantile_bounds(self, p: _Number) -> tuple[Any, Any]: ...
    @overload
    def quantile_bounds(self, p: Iterable[Any]) -> tuple[NDArray[Any], NDArray[Any]]: ...
    def quantile_bounds(self, p: Any) -> tuple[Any, Any]:
        """Two values that the true quantile lies between.

        They say how far the sketch can be from the rows that went into it. To allow for chance in
        which rows you saw, use `quantile_ci`.

        Args:
            p: A probability from 0 to 1, or a sequence of them.

        Returns:
            The lower and the upper value, or an array of each.

        Raises:
            ValueError: `p` is not from 0 to 1, or the sketch is empty.

        See Also:
            quantile, rank_bounds, quantile_ci

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> values = np.random.default_rng(0).lognormal(3, 1, 100_000)
            >>> sketch = LCSketch()
            >>> sketch.update(values)
            >>> lower, upper = sketch.quantile_bounds(0.99)
            >>> print(lower <= np.sort(values)[98_999] <= upper)
            True
        """
        return cast(tuple[Any, Any], self._ask(queries.quantile_bounds, p=p))

    @fill_in_help
    def quantile_ci(
        self,
        p: _Number | Iterable[Any],
        confidence: _Number = queries.DEFAULT_CONFIDENCE,
        n: _Number | None = None,
    ) -> Interval:
        """A confidence interval for the quantile of the population that the rows were drawn from.

        It takes the rows as independent, and assumes no shape of distribution. The sketch's own
        error is included. On an exact sketch it equals the interval of SciPy's ``quantile_test``,
        with an infinity where that has NaN. `n` is rounded to a whole number, and is taken as at
        most 10^12.

        Args:
            p: A probability from 0 to 1, or a sequence of them.
            confidence: $confidence
            n: $n

        Returns:
            A named tuple of `lower` and `upper`, each a float or an array. An end for which there
            are too few rows is infinite: at 95%, the upper end of p99 needs 368 rows.

        Raises:
            ValueError: An argument is out of its range, or the sketch is empty.
            ValueError: `n` is not given, and the weights are not whole.
            TypeError: The sketch holds dates or times.

        See Also:
            quantile_diff, quantile_bounds

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update(range(1, 101))
            >>> sketch.quantile_ci(0.5), sketch.quantile_ci(0.99)
            (Interval(lower=40.0, upper=61.0), Interval(lower=97.0, upper=inf))
        """
        return Interval(*self._ask(queries.quantile_ci, p=p, confidence=confidence, n=n))

    @fill_in_help
    def quantile_diff(
        self,
        other: "LCSketch",
        p: _Number | Iterable[Any],
        confidence: _Number = queries.DEFAULT_CONFIDENCE,
        n: _Number | None = None,
        other_n: _Number | None = None,
    ) -> Difference:
        """The quantile of `other` minus that of this sketch, with a confidence interval.

        If the interval leaves out 0, the change is more than chance and the sketches' own errors
        would explain. All rows are taken as independent, so the two sketches must share none.

        Args:
            other: A sketch of numbers, as this must be.
            p: A probability from 0 to 1, or a sequence of them.
            confidence: $confidence
            n: $n
            other_n: The same for `other`. Give both `n` and `other_n`, or neither.

        Returns:
            A named tuple of `estimate`, `lower` and `upper`, each a float or an array. An end
            for which either sketch has too few rows is infinite.

        Raises:
            ValueError: An argument is out of its range, or either sketch is empty.
            ValueError: Only one of `n` and `other_n` is given; or neither, and a weight is not
                whole.
            TypeError: `other` is no LCSketch, or either sketch holds dates or times.

        See Also:
            quantile_ci, ks_distance

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> before, after = LCSketch(), LCSketch()
            >>> before.update(range(1, 101))
            >>> after.update(range(21, 121))
            >>> before.quantile_diff(after, 0.5)
            Difference(estimate=20.0, lower=5.0, upper=35.0)
        """
        given = {"p": p, "confidence": confidence, "n": n, "other_n": other_n}
        return Difference(*self._ask(queries.quantile_diff, other, **given))

    @overload
    def rank(self, x: _Value) -> float: ...
    @overload
    def rank(self, x: Iterable[Any]) -> Floats: ...
    def rank(self, x: Any) -> Any:
        """The fraction of the weight that is at most `x`.

        Args:
            x: A value, or a sequence of them. Integers, floats, `Decimal` and `Fraction` are
                compared exactly, in any mix, except that the float 0.1 equals `Decimal("0.1")`.

        Returns:
            A float, or an array of them; NaN where `x` is NULL or NaN.

        Raises:
            ValueError: There is nothing to rank `x` in, because the sketch is empty.
            TypeError: `x` cannot be compared with the sketch's values.

        See Also:
            rank_bounds, histogram, quantile

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([10, 20, 30, 40])
            >>> print(sketch.rank(25), sketch.rank([5, 30]))
            0.5 [0.   0.75]
        """
        return self._ask(queries.rank, x=x)

    @overload
    def rank_bounds(self, x: _Value) -> tuple[float, float]: ...
    @overload
    def rank_bounds(self, x: Iterable[Any]) -> tuple[Floats, Floats]: ...
    def rank_bounds(self, x: Any) -> tuple[Any, Any]:
        """Two fractions that the true rank lies between. They are closer in the tails.

        They are about the sketch's own rows, and are not sampling error.

        Args:
            x: A value, or a sequence of them. Any kind of number can be ranked among numbers.

        Returns:
            The lower and the upper fraction, or an array of each.

        Raises:
            ValueError: There is nothing to rank `x` in, because the sketch is empty.
            TypeError: `x` cannot be compared with the sketch's values.

        See Also:
            rank, quantile_bounds

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> values = np.random.default_rng(0).lognormal(3, 1, 100_000)
            >>> sketch = LCSketch()
            >>> sketch.update(values)
            >>> lower, upper = sketch.rank_bounds(200)
            >>> print(lower <= np.mean(values <= 200) <= upper)
            True
        """
        return cast(tuple[Any, Any], self._ask(queries.rank_bounds, x=x))

    def histogram(self, edges: Iterable[Any]) -> Floats:
        """The number of rows, or their weight, between each two neighbouring edges.

        Args:
            edges: Two or more values, ascending, of the same kind as the sketch's. A bin includes
                its upper edge, but not its lower. To count every row, begin below the minimum and
                end at or above the maximum, as with `-inf` and `inf` for numbers.

        Returns:
            An array of floats, one shorter than `edges`. They are estimates and need not be whole.
            Each is off by at most `2 * error_bound * count`.

        Raises:
            ValueError: The edges are too few, fall or have a NaN, or the sketch is empty.
            TypeError: They cannot be compared with the sketch's values.

        See Also:
            rank, from_histogram

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([1, 2, 2, 3, 10])
            >>> sketch.histogram([-np.inf, 2, 5, np.inf])
            array([3., 1., 1.])
        """
        return cast(Floats, self._ask(queries.histogram, edges=edges))

    def trimmed_mean(self, low: float, high: float) -> Any:
        """An estimate of the mean of the values between two quantiles.

        Args:
            low: The probability at which the mean starts. With 0.05, the lowest 5% are left out.
            high: The probability at which it ends. With 0.95, the highest 5% are left out.

        Returns:
            A float, or the nearest date or time.

        Raises:
            ValueError: It is not true that 0 <= low < high <= 1, or the sketch is empty.
            TypeError: `low` or `high` is not one number.

        See Also:
            trimmed_mean_bounds, mean

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([-900, 2, 4, 7000])
            >>> sketch.trimmed_mean(0.25, 0.75)
            3.0
        """
        return self._ask(queries.trimmed_mean, **_one_trim(low, high))

    def trimmed_mean_bounds(self, low: float, high: float) -> tuple[Any, Any]:
        """Two values that the true `trimmed_mean` lies between.

        With ``high=1`` they bound the expected shortfall: the mean of the worst outcomes. They are
        about the sketch's own rows, and are not sampling error. They hold but for the rounding of
        doubles. If the mean takes in part of a histogram's open bucket, one bound is infinite.

        Args:
            low: The probability at which the mean starts. With 0.05, the lowest 5% are left out.
            high: The probability at which it ends. With 0.95, the highest 5% are left out.

        Returns:
            The lower and the upper float, which are equal if the sketch is exact. For dates and
            times, they are rounded outward to those.

        Raises:
            ValueError: It is not true that 0 <= low < high <= 1, or the sketch is empty.
            TypeError: `low` or `high` is not one number.

        See Also:
            trimmed_mean, quantile_bounds

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> losses = np.random.default_rng(0).lognormal(3, 1, 100_000)
            >>> sketch = LCSketch()
            >>> sketch.update(losses)
            >>> lower, upper = sketch.trimmed_mean_bounds(0.99, 1)
            >>> print(lower <= np.sort(losses)[-1000:].mean() <= upper)
            True
        """
        return cast(tuple[Any, Any], self._ask(queries.trimmed_mean_bounds, **_one_trim(low, high)))

    def mad(self) -> float:
        """The median absolute deviation: the median of the values' distances from their median.

        Both medians are as from ``quantile(0.5)``, so with an even number of rows the result can
        differ from SciPy's. It is not scaled: for an estimate of a normal distribution's standard
        deviation, multiply it by 1.4826.

        Returns:
            A float, which is exact if the sketch is. Otherwise half of the rows, give or take `2 *
            error_bound`, are within that distance of the sketch's median.

        Raises:
            ValueError: The sketch is empty.
            TypeError: It holds dates or times.

        See Also:
            stddev, trimmed_mean

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([1, 2, 4, 7, 9000])
            >>> sketch.mad()
            3.0
        """
        return float(self._ask(queries.mad))

    def ks_distance(self, other: "LCSketch") -> float:
        """The Kolmogorov-Smirnov distance: the largest difference of the two rank functions.

        Args:
            other: A sketch of numbers if this is one, and otherwise of the same kind of time.

        Returns:
            A number from 0 to 1. It is off by at most the sum of the two error bounds, plus 3e-5 if
            the two sketches' values are rounded differently, such as cents and unrounded doubles. A
            bound that is not certain is exceeded more often here than in a single query, because
            the distance looks at all ranks.

        Raises:
            ValueError: Either sketch is empty.
            TypeError: `other` is no LCSketch, or holds another kind of value.

        See Also:
            wasserstein_distance, psi

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> before, after = LCSketch(), LCSketch()
            >>> before.update([1, 2, 3, 4])
            >>> after.update([3, 4, 5, 6])
            >>> before.ks_distance(after)
            0.5
        """
        return float(self._ask(queries.ks_distance, other))

    def wasserstein_distance(self, other: "LCSketch") -> float:
        """The area between the two rank functions: how far, on average, the values must move.

        Args:
            other: A sketch of numbers, as this must be.

        Returns:
            A distance in the values' own units. It is off by at most the error of `ks_distance`
            times the range of the values. It is infinite if the two sketches have different shares
            of an infinity.

        Raises:
            ValueError: Either sketch is empty.
            TypeError: `other` is no LCSketch, or holds another kind of value.

        See Also:
            ks_distance, psi

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> before, after = LCSketch(), LCSketch()
            >>> before.update([1, 2, 3, 4])
            >>> after.update([3, 4, 5, 6])
            >>> before.wasserstein_distance(after)
            2.0
        """
        return float(self._ask(queries.wasserstein_distance, other))

    def psi(self, other: "LCSketch", bins: int = queries.DEFAULT_BINS) -> float:
        """The population stability index of `other`, in bins cut at this sketch's quantiles.

        The outer bins are open. A repeated value that holds more than ``1/bins`` of this sketch's
        weight gets a bin to itself, so a move from it shows in either direction. A share counts
        as at least 0.0001, so that an empty bin leaves the index finite.

        Args:
            other: A sketch of numbers if this is one, and otherwise of the same kind of time.
            bins: From 2 to 1,000.

        Returns:
            The sum over the bins of ``(b - a) * ln(b / a)``, where `a` and `b` are the shares of
            this sketch and of `other`. Each share is off by at most twice its sketch's
            `error_bound`.

        Raises:
            ValueError: Either sketch is empty, or `bins` is out of its range.
            TypeError: `other` is no LCSketch, or holds another kind of value.

        See Also:
            ks_distance, wasserstein_distance

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> before, after = LCSketch(), LCSketch()
            >>> before.update([1, 2, 3, 4])
            >>> after.update([2, 3, 4, 5])
            >>> round(before.psi(after, bins=2), 3)
            0.275
        """
        return float(self._ask(queries.psi, other, bins=check_bins(bins)))

    @property
    def count(self) -> float:
        """The total weight, which is the number of values if they had no weights.

        See Also:
            histogram

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([7, 8], weights=[1, 0.5])
            >>> sketch.count
            1.5
        """
        return self._shared.count_weight()

    @property
    def min(self) -> Any:
        """The smallest value. None if the sketch is empty, or took in a histogram without it.

        See Also:
            max, quantile

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([7, 8])
            >>> print(sketch.min, LCSketch().min)
            7 None
        """
        return self._now.find_extreme(0)

    @property
    def max(self) -> Any:
        """The largest value. None if the sketch is empty, or took in a histogram without it.

        See Also:
            min, quantile

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([7, 8])
            >>> print(sketch.max, LCSketch().max)
            8 None
        """
        return self._now.find_extreme(1)

    @property
    def mean(self) -> float | None:
        """The mean of numbers, exact but for rounding. Dates and times raise TypeError.

        It is None if the sketch is empty. It is also None if the sketch took in something without a
        mean: an inexact KLL, a histogram without its sum, or an inexact sketch of format 1.
        ``trimmed_mean(0, 1)`` then gives an estimate.

        With an infinity among the values, the mean is that infinity, and NaN with both. Rounding
        can lose a row that weighs 10^16 times less than the total.

        See Also:
            stddev, trimmed_mean

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update(np.arange(1_000_000) ** 2)
            >>> round(sketch.mean, 1)
            333332833333.5
        """
        return cast(float | None, self._ask(queries.mean))

    @property
    def stddev(self) -> float | None:
        """The standard deviation, as exact as `mean`. Dates and times raise TypeError.

        With no weights or whole ones, it is the sample standard deviation, as from Spark's
        `stddev`. With fractional weights, it is the population standard deviation. The sketch takes
        the weights as fractional if its count is not whole, or if the weight up to one of its
        values is not.

        It is None for a single row, if the sketch took in a histogram, and wherever `mean` is None.
        With an infinity among the values, it is NaN.

        See Also:
            mean

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([10, 20, 30])
            >>> round(sketch.stddev, 9)
            10.0
        """
        return cast(float | None, self._ask(queries.stddev))

    @property
    def error_bound(self) -> float:
        """The most that a rank can be off, as a fraction of the weight.

        With a bound of 0.0001, the answer for p99 lies between the true p98.99 and p99.01. If
        `bound_is_certain` is false, that holds for 99% of queries. The bound compares the sketch
        with its own rows, and is not sampling error.

        See Also:
            bound_is_certain, quantile_bounds, rank_bounds

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([7, 8])
            >>> sketch.error_bound  # up to k distinct values are held exactly
            0.0
        """
        return self._now.error_bound

    @property
    def bound_is_certain(self) -> bool:
        """True, as is usual, if the bounds always hold. Otherwise they hold for 99% of queries.

        See Also:
            error_bound

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update(np.random.default_rng(0).normal(size=100_000))
            >>> sketch.bound_is_certain
            True
        """
        return self._now.bound_is_certain

    def plot(self, ax: Any = None, *, label: str | None = None, tails: bool | None = None) -> Any:
        """Draw the distribution, with a band in which the true ranks lie. Needs matplotlib.

        Args:
            ax: The matplotlib axes to draw on. Pass those of another sketch to compare the two.
            label: This sketch's name in the legend.
            tails: Whether to stretch both tails, so that p50, p90, p99 and so on are evenly spaced.
                The axis of values is then logarithmic, in both directions if there are negative
                values. By default, that is done if the values have a heavy tail, as latencies do.

        Returns:
            The axes.

        Raises:
            ImportError: matplotlib is missing. The extra [plot] brings it.
            ValueError: The sketch is empty.

        See Also:
            rank_bounds

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> before, after = LCSketch(), LCSketch()
            >>> before.update(np.random.default_rng(0).lognormal(3, 1, 100_000))
            >>> after.update(np.random.default_rng(1).lognormal(3, 1.2, 100_000))
            >>> ax = after.plot(before.plot(label="before"), label="after")
            >>> ax.get_xscale(), ax.get_yscale()
            ('log', 'logit')
        """
        from ._local.plot import plot

        return plot(self._now, ax, label, tails)

    def to_bytes(self) -> bytes:
        """The stored form, which every later release can read.

        Returns:
            The bytes that `from_bytes` and the Spark functions take.

        See Also:
            from_bytes

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch(k=100)
            >>> sketch.update(np.random.default_rng(0).normal(size=1_000_000))
            >>> len(sketch.to_bytes()) <= 16 * 100 + 64
            True
        """
        return self._now.blob

    @classmethod
    def from_bytes(cls, data: _Bytes) -> "LCSketch":
        """Open a stored sketch.

        Args:
            data: From `to_bytes`, or from one of the Spark functions.

        Returns:
            A sketch that gives the answers that the stored one gave, and takes more values.

        Raises:
            TypeError: `data` is not bytes.
            ValueError: `data` is damaged, or is other bytes than these.

        See Also:
            to_bytes, merge_all

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch()
            >>> sketch.update([1, 2, 3])
            >>> print(LCSketch.from_bytes(sketch.to_bytes()).quantile(0.5))
            2
        """
        blob = _check_bytes(data, "a stored sketch")
        return cls._starting_from(Snapshot(State.from_bytes(blob), blob))

    @classmethod
    @fill_in_help
    def from_kll(
        cls,
        data: _Bytes,
        value_type: Literal[
            "double", "float", "bigint", "int", "float64", "float32", "int64", "int32"
        ],
        k: int = DEFAULT_K,
        seed: int = 0,
    ) -> "LCSketch":
        """Convert a KLL sketch of Spark or of Apache DataSketches.

        Args:
            data: From Spark's ``kll_sketch_agg_*``, or a KLL of Apache DataSketches.
            value_type: The type that it was built from, which its bytes do not record: "double",
                "float", "bigint" or "int". Items that look like those of the other type of that
                width are refused. "float64", "float32", "int64" and "int32" skip that check.
            k: $k
            seed: $seed

        Returns:
            A sketch whose bound includes the KLL's own error. The bound is certain only if the
            KLL has dropped no value.

        Raises:
            ValueError: An option, such as `k`, is out of its range.
            TypeError: `data` is not bytes.
            ValueError: `data` is damaged, or is other bytes than these.

        See Also:
            from_bytes

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> from datasketches import kll_doubles_sketch
            >>> kll = kll_doubles_sketch(200)
            >>> kll.update(np.arange(100_000.0))
            >>> sketch = LCSketch.from_kll(kll.serialize(), "double")
            >>> sketch.count, 0.013 < sketch.error_bound < 0.016
            (100000.0, True)
        """
        blobs, settings = [_check_bytes(data, "a KLL sketch")], Settings.checked(k, "auto", seed)
        return cls.from_bytes(to_blobs(sketches_of_kll(blobs, value_type, settings))[0])

    @classmethod
    @fill_in_help
    def from_histogram(
        cls,
        edges: Iterable[Any],
        counts: Iterable[Any],
        min: _Number | None = None,
        max: _Number | None = None,
        sum: _Number | None = None,
        k: int = DEFAULT_K,
        closed: Literal["left", "right"] | None = None,
    ) -> "LCSketch":
        """Make a sketch of a histogram that lists its edges.

        Args:
            edges: Numbers that rise. There is one more than `counts`, as from `np.histogram`; or
                one fewer, and then the outer buckets are open, as in OpenTelemetry.
            counts: The weight in each bucket, which need not be whole.
            min, max: The histogram's smallest and largest value, if known. One that contradicts the
                counts is ignored.
            sum: The sum of its values, which gives the mean. It is checked like `min` and `max`.
            k: $k
            closed: "left" for buckets ``[a, b)``, of which the last has both edges, as from
                `np.histogram`. "right" for ``(a, b]``, as from `histogram`. With None, open outer
                buckets mean "right", and otherwise the bounds allow for either.

        Returns:
            A sketch of doubles that claims no more than the histogram knows. A quantile's bounds
            are its bucket's edges. If the closed side is known, the counts give exact ranks.

        Raises:
            ValueError: An option, such as `k`, is out of its range.
            ValueError: `counts` are negative, or do not fit the other arguments; or edges do not
                rise.

        See Also:
            from_cumulative_histogram, from_exponential_histogram, histogram

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch.from_histogram([0, 100, 250, 1000], [80, 15, 5], closed="right")
            >>> print(sketch.quantile(0.9), *sketch.quantile_bounds(0.9))
            200.0 100.0 250.0
            >>> sketch.rank_bounds(250), sketch.rank_bounds(300)
            ((0.95, 0.95), (0.95, 1.0))
        """
        given = {"edges": edges, "counts": counts, "closed": closed}
        return cls.from_bytes(convert_histogram(read_explicit, given, min, max, sum, k))

    @classmethod
    @fill_in_help
    def from_cumulative_histogram(
        cls,
        limits: Iterable[Any],
        counts: Iterable[Any],
        min: _Number | None = None,
        max: _Number | None = None,
        sum: _Number | None = None,
        k: int = DEFAULT_K,
    ) -> "LCSketch":
        """Make a sketch of Prometheus' buckets.

        Args:
            limits: The ``le`` labels as numbers, which rise. The last is usually infinite. The
                first bucket is open below. The counts of equal limits are added.
            counts: The weight at or below each limit, which need not be whole.
            min, max: The histogram's smallest and largest value, if known. One that contradicts the
                counts is ignored.
            sum: The sum of its values, which gives the mean. It is checked like `min` and `max`.
            k: $k

        Returns:
            A sketch of doubles, whose bounds on a quantile are the edges of its bucket.

        Raises:
            ValueError: An option, such as `k`, is out of its range.
            ValueError: `counts` are negative, or do not fit the other arguments; or edges do not
                rise.

        See Also:
            from_histogram, from_exponential_histogram

        Examples:
            >>> import numpy as np
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch.from_cumulative_histogram([0.1, 0.25, np.inf], [80, 95, 100])
            >>> print(sketch.quantile(0.99), *sketch.quantile_bounds(0.99))
            0.25 0.25 inf
        """
        check_aligned("limits", limits, "counts", counts)
        given = {"limits": limits, "counts": counts}
        return cls.from_bytes(convert_histogram(read_cumulative, given, min, max, sum, k))

    @classmethod
    @fill_in_help
    def from_exponential_histogram(
        cls,
        scale: int,
        offset: int,
        counts: Iterable[Any],
        zero_count: _Number = 0,
        negative_offset: int = 0,
        negative_counts: Iterable[Any] | None = None,
        zero_threshold: _Number = 0,
        min: _Number | None = None,
        max: _Number | None = None,
        sum: _Number | None = None,
        k: int = DEFAULT_K,
    ) -> "LCSketch":
        """Make a sketch of OpenTelemetry's exponential histogram.

        Args:
            scale: From -11 to 50. Bucket i is above ``2 ** (i / 2**scale)``, up to the next edge.
            offset: The i of the first of `counts`.
            counts: The weight in each positive bucket, which need not be whole.
            zero_count: The weight of the values up to `zero_threshold` in size.
            negative_offset: The i of the first of `negative_counts`.
            negative_counts: The weight in each negative bucket, by the size of its values.
            zero_threshold: The largest size that counts as zero.
            min, max: The histogram's smallest and largest value, if known. One that contradicts the
                counts is ignored.
            sum: The sum of its values, which gives the mean. It is checked like `min` and `max`.
            k: $k

        Returns:
            A sketch of doubles, whose bounds on a quantile are the edges of its bucket.

        Raises:
            ValueError: An option, such as `k`, is out of its range.
            ValueError: `counts` are negative, or do not fit the other arguments; or edges do not
                rise.

        See Also:
            from_histogram, from_cumulative_histogram

        Examples:
            >>> from spark_lcsketch import LCSketch
            >>> sketch = LCSketch.from_exponential_histogram(0, 6, [80, 15, 5], max=300)
            >>> print(*sketch.quantile_bounds(0.9), *sketch.quantile_bounds(0.99))
            128.0 256.0 256.0 300.0
        """
        given = {
            "scale": scale,
            "offset": offset,
            "counts": counts,
            "zero_count": zero_count,
            "negative_offset": negative_offset,
            "negative_counts": negative_counts,
            "zero_threshold": zero_threshold,
        }
        return cls.from_bytes(convert_histogram(read_exponential, given, min, max, sum, k))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __copy__(self) -> "LCSketch":
        return self._starting_from(self._now)

    def __deepcopy__(self, memo: Any) -> "LCSketch":
        return self.__copy__()

    def __repr__(self) -> str:
        return f"<LCSketch {self._now.describe()}>"

    @classmethod
    def _starting_from(cls, snapshot: Snapshot) -> "LCSketch":
        sketch = cls.__new__(cls)
        sketch._shared = LockedState(snapshot)
        return sketch

    @property
    def _now(self) -> Snapshot:
        """Each query reads this once, so that it answers from one state."""
        return self._shared.take_snapshot()

    def _add_column(self, column: Any, weights: Any) -> None:
        all_weights = None if weights is None else read_weights(weights, len(column))
        self._shared.change(lambda state: state.with_column(column, all_weights))

    def _ask(self, query: Query, *others: "LCSketch", **arguments: Any) -> Any:
        """Answer one of _core/query/queries.py, for this sketch and any to compare it with."""
        theirs = [_snapshot_of(other, "compare with") for other in others]
        return ask(query, [self._now, *theirs], **arguments)


def _snapshot_of(other: Any, verb: str) -> Snapshot:
    if not isinstance(other, LCSketch):
        raise TypeError(
            f"can only {verb} an LCSketch, not {type(other).__name__}; "
            "open stored bytes with LCSketch.from_bytes"
        )
    return other._now


def _one_trim(low: Any, high: Any) -> dict[str, Any]:
    if not (is_scalar(low) and is_scalar(high)):
        raise TypeError("low and high must be one probability each; call it for each pair")
    return {"low": low, "high": high}


def _check_bytes(data: Any, what: str) -> bytes:
    if not isinstance(data, bytes | bytearray | memoryview):
        remedy = "; decode text with base64.b64decode or bytes.fromhex" * isinstance(data, str)
        raise TypeError(f"{what} is bytes, not {type(data).__name__}{remedy}")
    return bytes(data)
