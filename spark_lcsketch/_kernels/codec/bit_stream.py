"""Bit streams over 64-bit words, lowest bit first. A position is a count of bits.

Writers return the next position. Readers return the value and the next position; they check
no bounds, so a caller checks the position at least once in every `SLACK_BITS`.

The codes `small`, `signed`, `number` and `rice` are those of docs/internals/format.md.
"""

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, copy_into, new_ints
from spark_lcsketch._kernels.runtime.machine import bit_length, min_int, shift_right, trailing_zeros
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

SLACK_BITS = 1024  # spare bits after a stream: more than any one cell or knot can take
# The format fixes these two.
_LONGEST_UNARY = 8  # After so many zeros, a Rice code gives way to a `number`.
_MOST_RICE_BITS = 55  # so that a whole Rice code fits one word


@allocating
def words_of(section: Bytes) -> Ints:
    words = new_ints((len(section) * 8 + SLACK_BITS) // 64 + 2)
    for i in range(len(section) // 8, len(words)):
        words[i] = 0
    copy_into(words.view(np.uint8), 0, section)
    return words


@allocating
def new_stream(bits: int) -> Ints:
    words = new_ints((bits + SLACK_BITS) // 64 + 2)
    words[0] = 0
    return words


@allocating
def bytes_of(words: Ints, position: int) -> Bytes:
    return words.view(np.uint8)[: (position + 7) >> 3]


@inner
def ends_in_last_byte(position: int, limit: int) -> bool:
    """Return whether a reader has used up a stream of `limit` bits, but for its padding."""
    return limit - 8 < position <= limit


@inner
def zigzag(value: int) -> int:
    """Fold 0, -1, 1, -2, ... into 0, 1, 2, 3, ..."""
    return (value << 1) ^ (value >> 63)


@inner
def unzigzag(folded: int) -> int:
    return shift_right(folded, 1) ^ -(folded & 1)


@inner
def _lowest(value: int, bits: int) -> int:
    return value & ~(-1 << bits) if bits < 64 else value


@inner
def put(words: Ints, position: int, value: int, bits: int) -> int:
    value = _lowest(value, bits)
    used = position & 63
    words[np.uint64(position >> 6)] |= value << used
    # A shift by 64 is not defined, so here and in `get` it is made in two steps.
    words[np.uint64((position >> 6) + 1)] = shift_right(shift_right(value, 1), 63 - used)
    return position + bits


@inner
def get(words: Ints, position: int, bits: int) -> tuple[int, int]:
    used = position & 63
    low = shift_right(words[np.uint64(position >> 6)], used)
    high = (words[np.uint64((position >> 6) + 1)] << 1) << (63 - used)
    return _lowest(low | high, bits), position + bits


@inner
def put_small(words: Ints, position: int, value: int) -> int:
    """Write the Elias gamma code of value + 1, for 0 <= value < 2^24."""
    zeros = bit_length(value + 1) - 1
    return put(words, position, (((value + 1) << 1) | 1) << zeros, 2 * zeros + 1)


@inner
def _peek_small(ahead: int) -> tuple[int, int]:
    zeros = trailing_zeros(ahead | (1 << 24))
    low_bits = (ahead >> (zeros + 1)) & ((1 << zeros) - 1)
    return ((1 << zeros) | low_bits) - 1, 2 * zeros + 1


@inner
def peek_signed(ahead: int) -> tuple[int, int]:
    """Decode a signed number from bits that are already fetched. Return it and its length."""
    folded, bits = _peek_small(ahead)
    return unzigzag(folded), bits


@inner
def get_small(words: Ints, position: int) -> tuple[int, int]:
    value, bits = _peek_small(get(words, position, 64)[0])
    return value, position + bits


@inner
def put_signed(words: Ints, position: int, value: int) -> int:
    return put_small(words, position, zigzag(value))


@inner
def get_signed(words: Ints, position: int) -> tuple[int, int]:
    folded, position = get_small(words, position)
    return unzigzag(folded), position


@inner
def put_number(words: Ints, position: int, value: int, expected_bits: int) -> int:
    """Write any word: its length less the expected one, then its bits below the leading one."""
    bits = bit_length(value)
    position = put_signed(words, position, bits - expected_bits)
    return put(words, position, value, bits - 1) if bits else position


@inner
def get_number(words: Ints, position: int, expected_bits: int) -> tuple[int, int]:
    """Read a word. A length outside 0 to 64 gives -1, which is no valid weight, count or grid."""
    change, position = get_signed(words, position)
    bits = expected_bits + change
    if not 0 < bits <= 64:
        return (0 if bits == 0 else -1), position
    value, position = get(words, position, bits - 1)
    return value | (1 << (bits - 1)), position


@inlined
def put_rice(words: Ints, position: int, value: int, bits: int) -> int:
    """Write any word of about `bits` bits: what is above those in unary, and then those."""
    bits = min_int(bits, _MOST_RICE_BITS)
    high = shift_right(value, bits)
    if not 0 <= high < _LONGEST_UNARY:
        return put_number(words, put(words, position, 0, _LONGEST_UNARY), value, bits + 4)
    return put(words, position, ((value << 1) | 1) << high, high + 1 + bits)


@inlined
def get_rice(words: Ints, position: int, bits: int) -> tuple[int, int]:
    bits = min_int(bits, _MOST_RICE_BITS)
    ahead = get(words, position, 64)[0]
    high = trailing_zeros(ahead | (1 << _LONGEST_UNARY))
    if high == _LONGEST_UNARY:
        return get_number(words, position + _LONGEST_UNARY, bits + 4)
    low = (ahead >> (high + 1)) & ((1 << bits) - 1)
    return (high << bits) | low, position + high + 1 + bits
