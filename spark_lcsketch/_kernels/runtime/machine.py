"""Machine-level operations on 64-bit words. Words are int64, and wrap as uint64 does."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .subroutines import inlined, inner

_FALSE = ir.IntType(1)(0)  # asks LLVM for a defined result at 0


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """Make a function for kernels. `emit(builder, result_type, *arguments)` writes its LLVM."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return emit(builder, context.get_value_type(signature.return_type), *arguments)

    # numba reads the number of arguments from the function's own parameters.
    def unary(typing_context: Any, a: Any) -> Any:
        return signature, generate

    def binary(typing_context: Any, a: Any, b: Any) -> Any:
        return signature, generate

    def ternary(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
        return signature, generate

    return cast(Any, intrinsic)((unary, binary, ternary)[len(signature.args) - 1])


def _bit_length(builder: Any, word: Any, a: Any) -> Any:
    return builder.sub(word(64), builder.ctlz(a, _FALSE))


def _trailing_zeros(builder: Any, word: Any, a: Any) -> Any:
    return builder.cttz(a, _FALSE)


_WORD, _DOUBLE = types.int64, types.float64
_Unary = Callable[[int], int]
_Binary = Callable[[int, int], int]

bits_of: Callable[[float], int] = _instruction(_WORD(_DOUBLE), lambda b, to, a: b.bitcast(a, to))
double_of: Callable[[int], float] = _instruction(_DOUBLE(_WORD), lambda b, to, a: b.bitcast(a, to))
unsigned: Callable[[int], float] = _instruction(_DOUBLE(_WORD), lambda b, to, a: b.uitofp(a, to))
# A header's narrow field as a word, so that a subroutine is not compiled again for its type.
widen: _Unary = _instruction(_WORD(_WORD), lambda b, _, a: a)
bit_length: _Unary = _instruction(_WORD(_WORD), _bit_length)
trailing_zeros: _Unary = _instruction(_WORD(_WORD), _trailing_zeros)
shift_right: _Binary = _instruction(_WORD(_WORD, _WORD), lambda b, _, x, y: b.lshr(x, y))
plus: _Binary = _instruction(_WORD(_WORD, _WORD), lambda b, _, x, y: b.add(x, y))
minus: _Binary = _instruction(_WORD(_WORD, _WORD), lambda b, _, x, y: b.sub(x, y))
times: _Binary = _instruction(_WORD(_WORD, _WORD), lambda b, _, x, y: b.mul(x, y))

# numba compiles the built-in min and max anew, and slowly, for each mix of argument types.
min_float: Callable[[float, float], float] = _instruction(
    _DOUBLE(_DOUBLE, _DOUBLE), lambda b, _, x, y: b.select(b.fcmp_ordered("<", y, x), y, x)
)
max_float: Callable[[float, float], float] = _instruction(
    _DOUBLE(_DOUBLE, _DOUBLE), lambda b, _, x, y: b.select(b.fcmp_ordered(">", y, x), y, x)
)
min_int: _Binary = _instruction(
    _WORD(_WORD, _WORD), lambda b, _, x, y: b.select(b.icmp_signed("<", y, x), y, x)
)
max_int: _Binary = _instruction(
    _WORD(_WORD, _WORD), lambda b, _, x, y: b.select(b.icmp_signed(">", y, x), y, x)
)


def _pick(builder: Any, _: Any, condition: Any, a: Any, b: Any) -> Any:
    chosen = builder.select(condition, a, b)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


# `a if condition else b` without a branch, for a condition that the processor cannot foresee.
pick: Callable[[Any, int, int], int] = _instruction(_WORD(types.boolean, _WORD, _WORD), _pick)
pick_double: Callable[[Any, float, float], float] = _instruction(
    _DOUBLE(types.boolean, _DOUBLE, _DOUBLE), _pick
)


def _prefetch(builder: Any, _: Any, address: Any) -> Any:
    pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
    function = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
    # The flags say: for reading, into every level of the cache, as data.
    builder.call(function, [builder.inttoptr(address, pointer), flag(0), flag(3), flag(1)])
    return address


_prefetch_address: _Unary = _instruction(_WORD(_WORD), _prefetch)


@inlined
def prefetch(array: Any, i: int) -> None:
    """Start to load element i into the cache. It does no harm if there is no such element."""
    _prefetch_address(widen(array.ctypes.data) + i * array.itemsize)


SMALLEST_EXPONENT = -1074


@inner
def max_bits(most: int, x: float) -> int:
    """Keep a running maximum, from 0 up, as a double's bits. A loop of `max_float` is slower.

    Positive doubles order as their bits do, and only a maximum of integers vectorises.
    """
    return max_int(most, bits_of(x))


@inner
def small_to_double(number: int) -> float:
    """Convert a number from 0 to below 2^52, in a way that vectorises on every processor."""
    return double_of(number | bits_of(2.0**52)) - 2.0**52


@inner
def exponent_of(x: float) -> int:
    """Return floor(log2(x)) for x > 0, and less than any double's exponent for 0."""
    bits = bits_of(x)
    return (bits >> 52) - 1023 if bits >> 52 else bit_length(bits) + SMALLEST_EXPONENT - 1


@inner
def lowest_bit(x: float) -> int:
    """Return the largest e for which x > 0 is a multiple of 2^e."""
    bits = bits_of(x)
    return max_int(bits >> 52, 1) - 1075 + trailing_zeros(bits | 1 << 52)


@inner
def power_of_two(exponent: int) -> float:
    """Return 2^exponent, held between the smallest double and infinity."""
    if exponent < -1022:
        return double_of(1 << max_int(exponent - SMALLEST_EXPONENT, 0))
    return double_of(min_int(exponent, 1024) + 1023 << 52)


@inner
def add_exactly(total: float, lost: float, addend: float) -> tuple[float, float]:
    """Return the rounded sum, and `lost` plus what the rounding lost (Knuth's two-sum)."""
    rounded = total + addend
    taken = rounded - total
    return rounded, lost + ((total - (rounded - taken)) + (addend - taken))


@inner
def scramble(word: int) -> int:
    """Return a hash of a word, by the finaliser of SplitMix64."""
    word = times(word ^ shift_right(word, 30), -4658895280553007687)
    word = times(word ^ shift_right(word, 27), -7723592293110705685)
    return word ^ shift_right(word, 31)
