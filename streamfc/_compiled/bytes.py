"""Searching and copying spans of bytes by the C library, which takes many at a time."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamfc._compiled.checks import require_within
from streamfc._compiled.spans import parts_of


def _find(_: Any, text: Any, byte: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, size = parts_of(builder, arguments[0])
        kind = ir.FunctionType(data.type, [data.type, cgutils.int32_t, size.type])
        memchr = cgutils.get_or_insert_function(builder.module, kind, "memchr")
        found = builder.call(memchr, [data, arguments[1], size])
        place = builder.sub(builder.ptrtoint(found, size.type), builder.ptrtoint(data, size.type))
        return builder.select(cgutils.is_null(builder, found), size, place)

    return types.intp(text, types.int32), build


def _copy(_: Any, source: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (data, size), (out, room) = (parts_of(builder, each) for each in arguments)
        require_within(context, builder, size, room, "a copy's end")
        cgutils.raw_memcpy(builder, out, data, size, 1)
        return size

    return types.intp(source, target), build


# Return where a byte first stands, or else the span's length.
find_byte: Callable[[Any, int], int] = intrinsic(_find)
# Copy a span to the start of another, which it must not overlap, and return its length.
copy_bytes: Callable[[Any, Any], int] = intrinsic(_copy)
