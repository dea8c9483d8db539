"""A pointer and a length: what a one-dimensional array becomes inside the engine's kernels.

A numba array is seven words, and every index into it is checked for being negative. The kernels pass
dozens of views about, so spans make them much quicker to compile and to run. A span has `len`, indices
and slices that are neither negative nor stepped, and nothing else. Its bounds are checked only when
STREAMFC_CHECK_BOUNDS=1.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamfc._compiled.checks import CHECKED, require_within

A = TypeVar("A")
_CACHE_LINE = 64  # bytes


class Span(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"span({dtype})")


class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Span) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("size", types.intp)])


def make_span(context: Any, builder: Any, kind: Span, data: Any, size: Any) -> Any:
    made = cgutils.create_struct_proxy(kind)(context, builder)
    made.data, made.size = data, size
    return made._getvalue()


def parts_of(builder: Any, whole: Any) -> tuple[Any, Any]:
    """Return a span's pointer and length."""
    return builder.extract_value(whole, 0), builder.extract_value(whole, 1)


def _of_array(_: Any, array: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        return make_span(context, builder, signature.return_type, whole.data, whole.nitems)

    return (Span(array.dtype)(array), build) if array.layout == "C" else None


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, size = parts_of(builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    require_within(context, builder, index, builder.sub(size, size.type(1)), "an index")
    return builder.gep(data, [index], inbounds=True)


def _item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.unpack_value(
        builder, signature.args[0].dtype, _address(context, builder, signature, arguments)
    )


def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].dtype
    value = context.cast(builder, arguments[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, _address(context, builder, signature, arguments))
    return context.get_dummy_value()


def _slice(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, size = parts_of(builder, arguments[0])
    bounds = context.make_helper(builder, signature.args[1], arguments[1])
    stop = builder.select(builder.icmp_signed("<", bounds.stop, size), bounds.stop, size)
    if CHECKED:  # numba writes the end of `[start:]` as the largest integer.
        is_open = builder.icmp_signed("==", bounds.stop, size.type(types.intp.maxval))
        require_within(context, builder, builder.select(is_open, size, bounds.stop), size, "a slice's end")
        require_within(context, builder, bounds.start, stop, "a slice's start")
    start = builder.gep(data, [bounds.start])
    return make_span(context, builder, signature.return_type, start, builder.sub(stop, bounds.start))


def _part(_: Any, of: Any, start: Any, length: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (data, size), (first, count) = parts_of(builder, arguments[0]), arguments[1:]
        require_within(context, builder, builder.add(first, count), size, "a part's end")
        require_within(context, builder, first, builder.add(first, count), "a part's start")
        return make_span(context, builder, of, builder.gep(data, [first]), count)

    return (of(of, types.intp, types.intp), build) if isinstance(of, Span) else None


def _prefetch(_: Any, of: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(
            builder.gep(parts_of(builder, arguments[0])[0], [arguments[1]]), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        # Into the second cache. AMD's processors drop most of a burst of hints that aim at the first.
        for_writing, level, is_data = map(cgutils.int32_t, (0, 2, 1))
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, context.get_abi_sizeof(context.get_data_type(of.dtype)), _CACHE_LINE):
            builder.call(hint, [builder.gep(address, [cgutils.intp_t(line)]), for_writing, level, is_data])
        return context.get_dummy_value()

    return types.none(of, types.intp), build


def _type_of_length(of: Any) -> Any:
    return types.intp if isinstance(of, Span) else None


def _type_of_item(of: Any, index: Any) -> Any:
    if isinstance(of, Span):
        return of.dtype if isinstance(index, types.Integer) else of if index == types.slice2_type else None
    return None


def _type_of_set_item(of: Any, index: Any, value: Any) -> Any:
    return types.none if isinstance(of, Span) and isinstance(index, types.Integer) else None


register_model(Span)(_Model)
type_callable(len)(lambda _: _type_of_length)
type_callable(operator.getitem)(lambda _: _type_of_item)
type_callable(operator.setitem)(lambda _: _type_of_set_item)
lower_builtin(len, Span)(
    lambda context, builder, signature, arguments: builder.extract_value(arguments[0], 1)
)
lower_builtin(operator.getitem, Span, types.Integer)(_item)
lower_builtin(operator.getitem, Span, types.SliceType)(_slice)
lower_builtin(operator.setitem, Span, types.Integer, types.Any)(_set_item)


class _Converter(Protocol):
    def __call__(self, array: A, /) -> A: ...


class _Cutter(Protocol):
    def __call__(self, whole: A, start: int, length: int, /) -> A: ...


span = cast(_Converter, intrinsic(_of_array))
# A slice by its start and length, from which the compiler can tell that two loops are as long.
part = cast(_Cutter, intrinsic(_part))
# Have the processor start fetching an element that will soon be needed. Any index is harmless.
prefetch = cast(Callable[[Any, int], None], intrinsic(_prefetch))
