"""The *power edges*: those of exponential histograms up to scale 10, numbered in order.

Each is the double nearest to 2^(n/1024). The edges of a coarser scale are those whose numbers end
in more zero bits. A negative bucket includes its lower edge, so its knots lie just before its
edges. Stored sketches name knots by these numbers, so they can never change.
"""

from decimal import Context, Decimal
from itertools import accumulate

import numpy as np

from spark_lcsketch._kernels.runtime.subroutines import inner

PER_OCTAVE = 1024
_MANTISSA = 2**52 - 1
_SLOT_SHIFT = 41  # No two edges of an octave share the bits above these.

# The edges from 1 to below 2. Decimals round alike on every machine, as `pow` does not.
_CONTEXT = Context(prec=40)
_FACTORS = [Decimal(1), *[_CONTEXT.power(2, _CONTEXT.divide(1, PER_OCTAVE))] * (PER_OCTAVE - 1)]
FIRST_OCTAVE = np.array([float(each) for each in accumulate(_FACTORS, _CONTEXT.multiply)])
_MANTISSAS = FIRST_OCTAVE.view(np.int64) & _MANTISSA
_LAST_IN_SLOT = np.searchsorted(_MANTISSAS >> _SLOT_SHIFT, np.arange(2048), "right") - 1


@inner
def power_edge(number: int) -> int:
    """Return the point of an edge. 1.0 has the number 2^20, and none is below 1,024 in size."""
    octave, place = abs(number) >> 10, abs(number) & PER_OCTAVE - 1
    point = octave - 1 << 52 | _MANTISSAS[place]
    return int(point if number > 0 else ~point)


@inner
def power_edge_below(point: int) -> int:
    """Return the number of the last edge that is not above a point."""
    size = point if point >= 0 else ~point
    place = _LAST_IN_SLOT[(size & _MANTISSA) >> _SLOT_SHIFT]
    number = ((size >> 52) + 1) * PER_OCTAVE + place - (_MANTISSAS[place] > size & _MANTISSA)
    return int(number if point >= 0 else -number - (power_edge(number) != size))


@inner
def is_power_edge(point: int) -> bool:
    return power_edge(power_edge_below(point)) == point
