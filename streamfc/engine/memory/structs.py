"""State of a fixed size, declared as a class: a name, a type and a first value for each field.

    >>> class Reading(Struct):
    ...     count: Int32
    ...     value: float = 1.5
    >>> reading = Reading.new(count=2)
    >>> reading.count, reading.value, Reading.dtype.itemsize
    (2, 1.5, 16)

The declaration gives the numpy record that kernels work on, the attributes that Python and mypy see, and
the names under which the fields are stored. A field with no first value starts at zero.
"""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeAlias, get_origin, get_type_hints

import numpy as np

Int32: TypeAlias = Annotated[int, np.dtype("i4")]
Int16: TypeAlias = Annotated[int, np.dtype("i2")]
Int8: TypeAlias = Annotated[int, np.dtype("i1")]
Bits: TypeAlias = Annotated[int, np.dtype("u4")]
Single: TypeAlias = Annotated[float, np.dtype("f4")]


class Vector(NamedTuple):
    """Marks an array, as in `Annotated[Floats, doubles(16)]`. Its length is the product of `factors`."""

    dtype: np.dtype[Any]
    factors: tuple[int | str, ...]  # Only in a layout may a factor be the name of a size.


def doubles(*factors: int | str) -> Vector:
    return Vector(np.dtype("f8"), factors)


def singles(*factors: int | str) -> Vector:
    return Vector(np.dtype("f4"), factors)


def ints(*factors: int | str) -> Vector:
    return Vector(np.dtype("i8"), factors)


def counts(*factors: int | str) -> Vector:
    return Vector(np.dtype("i4"), factors)


def shorts(*factors: int | str) -> Vector:
    return Vector(np.dtype("i2"), factors)


def small_ints(*factors: int | str) -> Vector:
    return Vector(np.dtype("i1"), factors)


class Declared(type):
    """The class of every struct's class, by which kernels know one."""


class Struct(metaclass=Declared):
    """An instance is a window on one record: it copies nothing, and must not outlive a resize of the array.

    A subclass has its bases' fields too, and a field may itself be a struct.
    """

    dtype: ClassVar[np.dtype[np.void]]
    kinds: ClassVar[dict[str, Any]] = {}  # each field's annotation
    _first_values: ClassVar[dict[str, Any]] = {}
    _blank: ClassVar[bytes]

    def __init__(self, record: np.void) -> None:
        self.record = record

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls.kinds = {name: kind for name, kind in hints.items() if get_origin(kind) is not ClassVar}
        fields = sorted(((name, _dtype(kind)) for name, kind in cls.kinds.items()), key=lambda f: _rank(f[1]))
        cls.dtype = np.dtype(fields, align=True)
        inherited = {k: v for base in cls.__bases__ for k, v in getattr(base, "_first_values", {}).items()}
        cls._first_values = inherited | {name: vars(cls)[name] for name in cls.kinds if name in vars(cls)}
        blank = np.zeros((), cls.dtype)
        for name, kind in cls.kinds.items():
            blank[name] = kind.new().record if is_struct(kind) else cls._first_values.get(name, 0)
            setattr(cls, name, _attribute(name, kind))
        cls._blank = blank.tobytes()

    @classmethod
    def new(cls, **fields: Any) -> Self:
        """Return one with memory of its own."""
        made = cls(np.frombuffer(bytearray(cls._blank), cls.dtype)[0])
        for name, value in fields.items():
            made.record[name] = value
        return made

    def assign(self, other: Self) -> None:
        self.record.setfield(other.record, self.dtype)

    @classmethod
    def paths_to(cls, wanted: "type[Struct]") -> Iterator[str]:
        """Yield the dotted name of each field of that type, however deep."""
        for name, kind in cls.kinds.items():
            if kind is wanted:
                yield name
            elif is_struct(kind):
                yield from (f"{name}.{path}" for path in kind.paths_to(wanted))


def is_struct(kind: Any) -> bool:
    return isinstance(kind, Declared)


def flattened(dtype: np.dtype[Any], prefix: str = "", start: int = 0) -> dict[str, list[Any]]:
    """Return each field's type, shape and offset by its dotted name: the form in which they are stored."""
    found: dict[str, list[Any]] = {}
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        if kind.names:
            found |= flattened(kind, f"{prefix}{name}.", start + offset)
        else:
            found[prefix + name] = [kind.base.str, list(kind.shape), start + offset]
    return found


def record_type(fields: dict[str, list[Any]], itemsize: int) -> np.dtype[np.void]:
    """Return the record that has these fields, as `flattened` gives them."""
    formats = [(kind, tuple(shape)) for kind, shape, _ in fields.values()]
    offsets = [offset for _, _, offset in fields.values()]
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": itemsize}, align=True
    )


def _dtype(kind: Any) -> np.dtype[Any]:
    if get_origin(kind) is Annotated:
        (mark,) = kind.__metadata__
        return np.dtype((mark.dtype, mark.factors) if isinstance(mark, Vector) else mark)
    return np.dtype(kind.dtype if is_struct(kind) else {int: "i8", float: "f8", bool: "?"}[kind])


def _rank(dtype: np.dtype[Any]) -> tuple[bool, int]:
    """Scalars go first, so that they share cache lines; and the widest first, so that no space is lost."""
    return bool(dtype.shape or dtype.names), -dtype.alignment


def _attribute(name: str, kind: Any) -> property:
    convert = np.asarray if _dtype(kind).shape else kind.__origin__ if get_origin(kind) is Annotated else kind

    def put(struct: Struct, value: Any) -> None:
        struct.record[name] = value

    return property(lambda struct: convert(struct.record[name]), put)
