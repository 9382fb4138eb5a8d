"""Add numbers up by group, for the argument `sums` of the DataFrame functions.

A *subtotal* is three words. For integers they are one integer of 192 bits, lowest word first, which
no number of rows can overflow. For doubles they are the sum of the finite ones, what its rounding
lost, and the sum of the others. Streams store subtotals, so this layout cannot change.

Each kernel adds addend i, which has `width` words, to the subtotal of `groups[i]`.
"""

import math

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import add_exactly, plus, shift_right
from spark_lcsketch._kernels.runtime.subroutines import inlined

from .spans import Codes

WORDS = 3
# The last word of a subtotal of no values, whose other words are 0. As a double it is -0.0, which
# adding any other double changes.
NO_VALUES = -(2**63)


@inlined
def _add_with_carry(a: int, b: int, carry: int) -> tuple[int, int]:
    word = plus(plus(a, b), carry)
    return word, shift_right((a & b) | ((a | b) & ~word), 63)


@inlined
def _add_upper_words(subtotals: Ints, at: int, middle: int, high: int, carry: int) -> None:
    subtotals[at + 1], carry = _add_with_carry(subtotals[at + 1], middle, carry)
    before = subtotals[at + 2]
    subtotals[at + 2] = (before != NO_VALUES) * before + high + carry


@kernel
def add_integers(subtotals: Ints, groups: Codes, addends: Ints, width: int) -> None:
    """Add signed integers of one or two words, or other subtotals."""
    if width == 1:  # Raw rows get a loop of their own, in which the upper words seldom change.
        for i in range(len(groups)):
            at, sign = np.uint64(groups[i] * WORDS), addends[i] >> 63
            subtotals[at], carry = _add_with_carry(subtotals[at], addends[i], 0)
            if (carry + sign != 0) | (subtotals[at + np.uint64(2)] == NO_VALUES):
                _add_upper_words(subtotals, int(np.int64(at)), sign, sign, carry)
        return
    for i in range(len(groups)):
        place, first = groups[i] * WORDS, i * width
        high = addends[first + 2] if width > 2 else addends[first + 1] >> 63
        if high != NO_VALUES:
            subtotals[place], carry = _add_with_carry(subtotals[place], addends[first], 0)
            _add_upper_words(subtotals, place, addends[first + 1], high, carry)


@kernel
def add_doubles(subtotals: Floats, groups: Codes, addends: Floats, width: int) -> None:
    """Add doubles, or other subtotals."""
    for i in range(len(groups)):
        at, first = groups[i] * WORDS, i * width
        finite, lost, others = addends[first], 0.0, 0.0
        if width > 1:
            lost, others = addends[first + 1], addends[first + 2]
        elif not abs(finite) < math.inf:
            finite, others = 0.0, finite
        subtotals[at], subtotals[at + 1] = add_exactly(
            subtotals[at], subtotals[at + 1] + lost, finite
        )
        subtotals[at + 2] += others
