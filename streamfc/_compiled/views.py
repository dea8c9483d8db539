"""Named views of raw memory inside kernels, which cost only the arithmetic of their addresses.

This is the compiled half of `streamfc.engine.memory.layouts`, which says where each piece lies.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl

from streamfc._compiled.checks import require_within
from streamfc._compiled.spans import Span, make_span, parts_of


class _Count:
    """An integer that is known only when the kernel runs. Arithmetic on it emits the instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder, self.value = builder, value

    def _emit(self, instruction: str, other: "_Count | int") -> "_Count":
        operand = other.value if isinstance(other, _Count) else self.value.type(other)
        return _Count(self._builder, getattr(self._builder, instruction)(self.value, operand))

    def __add__(self, other: "_Count | int") -> "_Count":
        return self._emit("add", other)

    def __mul__(self, other: "_Count | int") -> "_Count":
        return self._emit("mul", other)

    def __and__(self, other: int) -> "_Count":
        return self._emit("and_", other)

    def __rshift__(self, other: int) -> "_Count":
        return self._emit("ashr", other)

    __radd__, __rmul__ = __add__, __mul__


class _Declared(types.Dummy):  # type: ignore[misc]
    """The type of a struct's class, as a kernel names it."""

    def __init__(self, declaration: Any) -> None:
        self.instance_class = declaration
        super().__init__(f"declared({declaration.__module__}.{declaration.__name__})")


class _Window(types.Record):  # type: ignore[misc]
    """A record that stays a pointer inside a tuple. numba's own is copied when the tuple is returned."""

    def __init__(self, dtype: Any) -> None:
        plain = from_dtype(dtype)
        super().__init__([(name, field._asdict()) for name, field in plain.fields.items()], plain.size, True)
        self.name = f"window({plain.name})"


class _WindowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Window) -> None:
        super().__init__(manager, kind, ir.ArrayType(ir.IntType(8), kind.size).as_pointer())


def compile_views(
    view: Callable[..., Any], size_of: Callable[..., Any], layout_of: Callable[[Any], Any], metaclass: type
) -> None:
    """Let kernels call `view` and `size_of` on a named tuple's class, or on a class of this metaclass."""

    def piece_types(declared: Any) -> Iterator[Any]:
        for piece in layout_of(declared.instance_class).pieces:
            yield Span(from_dtype(piece.dtype)) if piece.factors else _window(piece.dtype)

    def type_of_view(declared: Any, memory: Any, sizes: Any = None) -> Any:
        return layout_of(declared.instance_class).assemble(piece_types(declared), _tuple_type)

    def places(context: Any, builder: Any, declared: Any, sizes: Any) -> Any:
        """`sizes` is empty, or holds the type and the value of what names the sizes."""

        def size(name: str) -> _Count:
            kind, value = sizes
            number = context.get_getattr(kind, name)(context, builder, kind, value, name)
            given = context.typing_context.resolve_getattr(kind, name)
            return _Count(builder, context.cast(builder, number, given, types.intp))

        return layout_of(declared.instance_class).places(size)

    def emit_view(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        declared, (data, length) = signature.args[0], parts_of(builder, arguments[1])
        spots, size = places(context, builder, declared, (*signature.args[2:], *arguments[2:]))
        require_within(context, builder, _value(context, size), length, declared.instance_class.__name__)
        start = builder.bitcast(data, context.get_value_type(types.int8).as_pointer())

        def piece(kind: Any, offset: Any, count: Any) -> tuple[Any, Any]:
            address = builder.gep(start, [_value(context, offset)], inbounds=True)
            if not isinstance(kind, Span):
                return kind, builder.bitcast(address, context.get_value_type(kind))
            address = builder.bitcast(address, context.get_data_type(kind.dtype).as_pointer())
            return kind, make_span(context, builder, kind, address, _value(context, count))

        def combine(named: type, items: list[tuple[Any, Any]]) -> tuple[Any, Any]:
            kind = _tuple_type(named, [kind for kind, _ in items])
            return kind, context.make_tuple(builder, kind, [value for _, value in items])

        pieces = (piece(kind, *spot) for kind, spot in zip(piece_types(declared), spots, strict=True))
        return layout_of(declared.instance_class).assemble(pieces, combine)[1]

    def emit_size(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sizes = (*signature.args[1:], *arguments[1:])
        return _value(context, places(context, builder, signature.args[0], sizes)[1])

    typeof_impl.register(metaclass)(lambda declaration, _: _Declared(declaration))
    type_callable(view)(lambda _: type_of_view)
    type_callable(size_of)(lambda _: lambda declared, sizes=None: types.intp)
    lower_builtin(view, types.VarArg(types.Any))(emit_view)
    lower_builtin(size_of, types.VarArg(types.Any))(emit_size)


def _tuple_type(named: type, kinds: list[Any]) -> Any:
    return types.BaseTuple.from_types(kinds, named)


def _value(context: Any, count: _Count | int) -> Any:
    return count.value if isinstance(count, _Count) else context.get_constant(types.intp, count)


_window = cache(_Window)
register_model(_Window)(_WindowModel)
register_model(_Declared)(models.OpaqueModel)
