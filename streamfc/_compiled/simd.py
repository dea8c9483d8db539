"""Arithmetic on several numbers at once, of kinds that numba would do one number at a time."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamfc._compiled.checks import require_within
from streamfc._compiled.decorators import inlined
from streamfc._compiled.spans import parts_of
from streamfc._types import Floats

_SINGLES = 8  # in one vector; a layer's width is a multiple of this
_LN_2 = 0.6931471805599453
# A double's bits are its exponent plus 1023, and then 52 of its fraction.
_FRACTION, _ONE = (1 << 52) - 1, 1023 << 52
# The last bits of a double between this and twice this are its distance from it, as a whole number.
_WHOLE, _WHOLE_BITS = 2.0**52, (1023 + 52) << 52


def _reinterpreting(source: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _, number: (target(source), build))


_bits_of: Callable[[float], int] = _reinterpreting(types.float64, types.int64)
_from_bits: Callable[[int], float] = _reinterpreting(types.int64, types.float64)


@inlined
def quick_log(x: float) -> float:
    """Return the natural logarithm of a positive number to within 0.0002, in a loop over `lanes` too."""
    bits = _bits_of(x)
    power, m = _from_bits(bits >> 52 | _WHOLE_BITS) - (_WHOLE + 1023), _from_bits(bits & _FRACTION | _ONE) - 1
    return _LN_2 * (power + m + m * (1 - m) * (0.43807 + m * (0.08031 * m - 0.23669)))


@inlined
def quick_exp(x: float) -> float:
    """Return the exponential likewise, to a share of 0.0001. Beyond ±60 it is that of ±60."""
    y = (-60.0 if x < -60 else 60.0 if x > 60 else x) * (1 / _LN_2)
    rounded = (y - 0.5) + (_WHOLE + 1023)
    m = y - (rounded - (_WHOLE + 1023))
    return _from_bits(_bits_of(rounded) << 52) * (
        1 + m - m * (1 - m) * (0.30699 + m * (0.06543 + 0.01369 * m))
    )


def dense_layer(width: int) -> Callable[[Floats, Floats, Floats], None]:
    """Return a kernel that takes spans of singles, (matrix, inputs, out), and writes `width` sums.

    The matrix has a row of biases, and then a row for each input; any further rows are left out. Products are
    rounded before they are added, so that processors with and without FMA agree.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (matrix, size), (inputs, count), (out, room) = (parts_of(builder, each) for each in arguments)
        needed = builder.mul(builder.add(count, count.type(1)), count.type(width))
        require_within(context, builder, needed, size, "a layer's matrix")
        require_within(context, builder, count.type(width), room, "a layer's output")
        vector = ir.VectorType(ir.FloatType(), _SINGLES)
        everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, _SINGLES), None)

        def pieces(numbers: Any, row: Any) -> list[Any]:
            start = builder.bitcast(
                builder.gep(numbers, [builder.mul(row, row.type(width))]), vector.as_pointer()
            )
            return [builder.gep(start, [row.type(k)]) for k in range(width // _SINGLES)]

        sums = [
            cgutils.alloca_once_value(builder, builder.load(p, align=4))
            for p in pieces(matrix, count.type(0))
        ]
        with cgutils.for_range(builder, count) as loop:
            one = builder.load(builder.gep(inputs, [loop.index]))
            first = builder.insert_element(ir.Constant(vector, None), one, cgutils.int32_t(0))
            spread = builder.shuffle_vector(first, first, everywhere)
            for total, piece in zip(
                sums, pieces(matrix, builder.add(loop.index, count.type(1))), strict=True
            ):
                products = builder.fmul(spread, builder.load(piece, align=4))
                builder.store(builder.fadd(builder.load(total), products), total)
        for total, piece in zip(sums, pieces(out, count.type(0)), strict=True):
            builder.store(builder.load(total), piece, align=4)
        return context.get_dummy_value()

    return cast(Any, intrinsic(lambda _, matrix, inputs, out: (types.none(matrix, inputs, out), build)))  # type: ignore[no-any-return]
