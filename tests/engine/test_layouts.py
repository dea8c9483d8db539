import ast
import json
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamfc import engine
from streamfc._compiled import kernel_entry, span
from streamfc._types import Floats
from streamfc.engine.memory.layouts import describe, read, size_of, view
from streamfc.engine.memory.structs import Int8, Struct, doubles, flattened, singles, small_ints
from streamfc.engine.series.rows import Row
from streamfc.engine.stored import shapes


class Head(Struct):
    flag: Int8
    number: float


class Inner(NamedTuple):
    odd: Annotated[Floats, singles("a")]
    tiny: Annotated[Floats, small_ints("b")]


class Outer(NamedTuple):
    inner: Inner
    head: Head
    matrix: Annotated[Floats, doubles("a", 2, "b")]
    last: Annotated[Floats, singles("b")]


class Sizes(NamedTuple):
    a: int
    b: int


@kernel_entry
def number_the_pieces(memory, a, b):
    outer = view(Outer, span(memory), Sizes(a, b))
    for i in range(len(outer.inner.odd)):
        outer.inner.odd[i] = 1
    for i in range(len(outer.inner.tiny)):
        outer.inner.tiny[i] = 2
    outer.head.flag, outer.head.number = 3, 4
    for i in range(len(outer.matrix)):
        outer.matrix[i] = 5
    for i in range(len(outer.last)):
        outer.last[i] = 6
    return size_of(Outer, Sizes(a, b))


@given(st.builds(Sizes, st.integers(1, 9), st.integers(1, 9)))
def test_kernels_python_and_the_stored_description_lay_pieces_out_as_c_would(sizes):
    a, b = sizes
    fields = [("odd", "f4", (a,)), ("tiny", "i1", (b,)), ("head", Head.dtype), ("matrix", "f8", (2 * a * b,))]
    expected = np.zeros(1, np.dtype([*fields, ("last", "f4", (b,))], align=True))
    for name, value in {"odd": 1, "tiny": 2, "matrix": 5, "last": 6}.items():
        expected[name] = value
    expected["head"]["flag"], expected["head"]["number"] = 3, 4
    memory = np.zeros(size_of(Outer, sizes))
    assert number_the_pieces(memory, a, b) == len(memory)
    assert memory.tobytes() == expected.tobytes()
    seen, stored = view(Outer, memory, sizes), read(describe(Outer), memory, sizes)
    assert (seen.head.number, seen.inner.tiny.tolist(), seen.last.tolist()) == (4, [2] * b, [6] * b)
    assert (stored["head"]["flag"][0], stored["matrix"].tolist()) == (3, [5] * (2 * a * b))


def test_a_row_of_another_release_is_read_by_name():
    class OldAlerts(Struct):
        since: Annotated[Floats, doubles(2)]

    class OldRow(Struct):
        retired: float
        alerts: OldAlerts
        seq: Int8

    old = OldRow.new(retired=9, seq=7)
    old.alerts.since[:] = 5, 6
    plain = {
        "fields": flattened(OldRow.dtype),
        "itemsize": OldRow.dtype.itemsize,
        "blocks": [],
        "forecast": {},
    }
    shape = shapes.StoredShape(json.dumps(plain))
    row = Row(shape.read(old.record.tobytes())[1].view(Row.dtype)[0])
    assert (row.seq, row.alerts.since[:3].tolist(), row.forecast.settled) == (7, [5, 6, 0], -1)


def chain(node):
    """Return the names in `a.b[k].c`, outermost first."""
    if isinstance(node, ast.Attribute):
        return [*chain(node.value), node.attr]
    if isinstance(node, ast.Subscript):
        return chain(node.value)
    return [node.id] if isinstance(node, ast.Name) else ["?"]


def fields_written(source):
    """Yield each field of a row under which something is assigned, directly or through a local name."""
    for function in ast.walk(ast.parse(source)):
        if isinstance(function, ast.FunctionDef):
            aliases = {}
            for node in ast.walk(function):
                if isinstance(node, ast.Assign):
                    sides = [
                        side.elts if isinstance(side, ast.Tuple) else [side]
                        for side in (node.targets[0], node.value)
                    ]
                    aliases |= {
                        a.id: chain(b) for a, b in zip(*sides, strict=False) if isinstance(a, ast.Name)
                    }
            for node in ast.walk(function):
                if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
                    first, *rest = chain(node)
                    yield from [*aliases.get(first, [first]), *rest][1:-1]


def test_no_part_of_the_engine_changes_anothers_state():
    owners = {
        name: kind.__module__.split(".")[2] for name, kind in Row.kinds.items() if hasattr(kind, "kinds")
    }
    assert set(owners.values()) == {"memory", "clock", "forecast", "alerts", "schedule", "rollups"}
    assert list(fields_written("def f(row):\n    a, c = 1, row.clock\n    c.time += 1")) == ["clock"]
    root = Path(engine.__file__).parent
    trespasses = [
        (str(path.relative_to(root)), field)
        for path in root.rglob("*.py")
        for field in fields_written(path.read_text())
        if field in owners and owners[field] != path.parent.name
    ]
    assert trespasses == []
