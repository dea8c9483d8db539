"""State whose size differs from series to series, declared as a named tuple of pieces.

    >>> from streamfc.engine.memory.structs import doubles, singles
    >>> class Recent(NamedTuple):
    ...     values: Annotated[Floats, doubles("horizon")]
    ...     weights: Annotated[Floats, singles(2, "horizon")]
    >>> class Sizes(NamedTuple):
    ...     horizon: int
    >>> size_of(Recent, Sizes(3)), view(Recent, np.arange(6.0), Sizes(3)).values
    (6, array([0., 1., 2.]))

A piece is a vector, a `Struct`, or another such tuple, and the pieces lie in the order given. `view` and
`size_of` work alike in Python and in kernels, so no other code knows where a piece lies.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from math import gcd, prod
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from streamfc._compiled import compile_views
from streamfc._types import Floats, Ints
from streamfc.engine.memory.structs import Declared, flattened, is_struct, record_type

T = TypeVar("T")


class Piece(NamedTuple):
    name: str  # dotted
    dtype: np.dtype[Any]
    factors: tuple[int | str, ...]  # of a vector's length; none for a struct
    struct: Any = None


class Layout:
    def __init__(self, declaration: Any) -> None:
        self._declaration = declaration
        self.pieces = list(_pieces(declaration, ""))
        self._names = sorted(
            {factor for piece in self.pieces for factor in piece.factors if isinstance(factor, str)}
        )
        self._known = lru_cache(maxsize=1024)(self._work_out)

    def places(self, size: Callable[[str], Any]) -> tuple[list[tuple[Any, Any]], Any]:
        return _places(self.pieces, size)

    def known_places(self, sizes: object) -> tuple[list[tuple[int, int]], int]:
        return self._known(*[int(getattr(sizes, name)) for name in self._names])

    def _work_out(self, *sizes: int) -> tuple[list[tuple[int, int]], int]:
        return self.places(dict(zip(self._names, sizes, strict=True)).__getitem__)

    def assemble(self, pieces: Iterator[Any], combine: Callable[[type, list[Any]], Any]) -> Any:
        """Nest something for each piece as the declaration nests the pieces."""
        return _assemble(self._declaration, pieces, combine)


layout_of: Callable[[Any], Layout] = cache(Layout)


def size_of(declaration: type, sizes: object = None) -> int:
    """Return how many doubles it takes. `sizes` has an attribute for each size that it names."""
    return layout_of(declaration).known_places(sizes)[1]


def view(declaration: type[T], memory: Floats | Ints, sizes: object = None) -> T:
    """Return the pieces as views of the start of `memory`."""
    layout, views = layout_of(declaration), []
    for piece, (at, count) in zip(layout.pieces, layout.known_places(sizes)[0], strict=True):
        array: Any = np.ndarray(count, piece.dtype, memory, at)
        views.append(piece.struct(array[0]) if piece.struct else array)
    return cast(T, layout.assemble(iter(views), lambda kind, items: kind(*items)))


def arrays_of(declaration: type, memory: Floats, sizes: object) -> dict[str, NDArray[Any]]:
    """Return a view of each piece by its dotted name, with an axis for each factor of its length."""
    layout, found = layout_of(declaration), dict[str, NDArray[Any]]()
    for piece, (at, _) in zip(layout.pieces, layout.known_places(sizes)[0], strict=True):
        shape = [int(getattr(sizes, k)) if isinstance(k, str) else k for k in piece.factors]
        found[piece.name] = np.ndarray(shape or [1], piece.dtype, memory, at)
    return found


def describe(declaration: type) -> list[Any]:
    """Return a layout as plain data, to be stored beside what is laid out so."""
    return [
        [p.name, [flattened(p.dtype), p.dtype.itemsize] if p.dtype.names else p.dtype.str, list(p.factors)]
        for p in layout_of(declaration).pieces
    ]


def read(description: list[Any], memory: Floats, sizes: object) -> dict[str, Any]:
    """Return the pieces, by name, of memory that was laid out as described."""
    pieces = [
        Piece(name, np.dtype(kind) if isinstance(kind, str) else record_type(*kind), tuple(factors))
        for name, kind, factors in description
    ]
    spots, _ = _places(pieces, lambda name: int(getattr(sizes, name)))
    return {
        p.name: np.ndarray(count, p.dtype, memory, at) for p, (at, count) in zip(pieces, spots, strict=True)
    }


def _places(pieces: Sequence[Piece], size: Callable[[str], Any]) -> tuple[list[tuple[Any, Any]], Any]:
    """Return each piece's offset in bytes and its length, and the whole size in doubles."""
    spots, at, aligned = [], 0, 8  # `at` is sure to be a multiple of `aligned`.
    for piece in pieces:
        count = prod(size(factor) if isinstance(factor, str) else factor for factor in piece.factors)
        if aligned < piece.dtype.alignment:
            at, aligned = (at + (piece.dtype.alignment - 1)) & -piece.dtype.alignment, piece.dtype.alignment
        spots.append((at, count))
        at = at + count * piece.dtype.itemsize
        aligned = gcd(aligned, piece.dtype.itemsize * prod(k for k in piece.factors if isinstance(k, int)))
    return spots, (at + 7) >> 3


def _assemble(kind: Any, pieces: Iterator[Any], combine: Callable[[type, list[Any]], Any]) -> Any:
    if not (fields := _fields(kind)):
        return next(pieces)
    return combine(kind, [_assemble(inner, pieces, combine) if inner else next(pieces) for inner in fields])


@cache
def _fields(kind: type) -> list[type | None]:
    """Return each field's type if it is a nested tuple, and otherwise None."""
    hints = get_type_hints(kind).values() if issubclass(kind, tuple) else ()
    return [hint if isinstance(hint, type) and issubclass(hint, tuple) else None for hint in hints]


def _pieces(kind: Any, name: str) -> Iterator[Piece]:
    if get_origin(kind) is Annotated:
        yield Piece(name, *kind.__metadata__[0])
    elif is_struct(kind):
        yield Piece(name, kind.dtype, (), kind)
    else:
        for field, inner in get_type_hints(kind, include_extras=True).items():
            yield from _pieces(inner, f"{name}.{field}".lstrip("."))


compile_views(view, size_of, layout_of, Declared)
