"""A derived series' tree and members as bytes, which are stored with the series. The form is its own."""

from typing import Any

import numpy as np
import orjson

from streamfc._types import Ints
from streamfc.derived.terms import Link
from streamfc.engine.derived.forest import Forest, Leap, are_leaves
from streamfc.engine.derived.state import NEVER, NO_READING, NONE, NUMBER, Node, Output
from streamfc.rules import Rule

_OF_OUTPUT = "newest", "believed", "published", "first", "floor", "awaited", "expected", "lacks_past"
_MEMBER = np.dtype(
    [("latest", "<i8"), ("interval", "<i4"), *((x, "i1") for x in ("declared", "is_counter", "has_ended"))]
)
# Parents and members are places in what is packed.
_NODE = np.dtype(
    [("key", "<i8"), ("number", "<f8"), ("parent", "<i4"), ("member", "<i4"), ("kind", "i1"), ("side", "i1")]
)


def pack(forest: Forest, row: int) -> bytes:
    """A line of JSON is followed by the nodes, their last values, the members, and their values and ages."""
    t, tree = forest.arrays, forest.by_row[row]
    output, numbers = forest.output(tree), forest.listing(tree)[0][::-1]
    members, own, order = forest.members_of(numbers), t.nodes[numbers], np.argsort(numbers)
    nodes, is_leaf = np.zeros(len(numbers), _NODE), are_leaves(own)
    nodes["kind"], nodes["side"], at = own["kind"], own["side"], own["at"] * ~is_leaf
    nodes["key"], nodes["number"] = (
        t.heap.view(np.int64)[at] * ~is_leaf,
        np.where(is_leaf, 0, t.heap[at + NUMBER]),
    )
    nodes["parent"] = [NONE, *order[np.searchsorted(numbers, own["parent"][1:], sorter=order)]]
    nodes["member"] = np.searchsorted(members, own["at"]) * is_leaf
    last_values = t.heap[_newest_first(forest, numbers, output)]
    ages = t.heap.view(np.int32)[forest.places_of_ages(members, output.kept)]
    values = np.where(
        ages == NO_READING, 0.0, t.heap[t.members["at"][members, None] + np.arange(output.kept)]
    )
    head = {
        "output": {key: getattr(output, key) for key in _OF_OUTPUT},
        "sizes": [output.kept, len(nodes), last_values.shape],
        "names": [forest.names[member] for member in members.tolist()],
        "leaps": [[int(np.searchsorted(members, leap.member)), *leap[1:]] for leap in tree.leaps],
    }
    parts = nodes, last_values, t.members[members][list(_MEMBER.names or ())].astype(_MEMBER), values, ages
    return b"".join([orjson.dumps(head), b"\n", *(part.tobytes() for part in parts)])


def unpack(forest: Forest, row: int, rule: Rule, packed: bytes) -> None:
    """The rule may keep more steps than were packed, or fewer."""
    line, _, body = packed.partition(b"\n")
    head, at, parts = orjson.loads(line), 0, []
    (was_kept, count, with_values), names = head["sizes"], head["names"]
    shapes: list[Any] = [count, with_values, len(names), (len(names), was_kept), (len(names), was_kept)]
    dtypes: list[np.dtype[Any]] = [_NODE, np.dtype("<f8"), _MEMBER, np.dtype("<f8"), np.dtype("<i4")]
    for dtype, shape in zip(dtypes, shapes, strict=True):
        parts.append(np.ndarray(shape, dtype, body, at))
        at += parts[-1].nbytes
    nodes, last_values, stored, values, ages = parts
    t, tree = forest.arrays, forest.plant(row, rule)
    members = forest.add_members(names, [tree.number] * len(names))
    numbers, is_leaf = np.zeros(count, np.int64), are_leaves(nodes)
    for k in np.flatnonzero(~is_leaf).tolist():
        key, number, parent, _, kind, side = nodes[k].tolist()
        numbers[k] = forest.add_node(
            tree, key, Link(kind, "", (), number, side), numbers[parent] if k else NONE
        )
    leaves = numbers[is_leaf] = forest.nodes.take(int(is_leaf.sum()))
    t.nodes[leaves] = Node.new().record
    t.nodes["parent"][leaves], t.nodes["at"][leaves] = (
        numbers[nodes["parent"][is_leaf]],
        members[nodes["member"][is_leaf]],
    )
    t.nodes["kind"][leaves], t.nodes["side"][leaves] = nodes["kind"][is_leaf], nodes["side"][is_leaf]
    forest.attach(numbers[::-1].copy())
    output = forest.output(tree)
    for key, value in head["output"].items():
        setattr(output, key, value)
    for key in _MEMBER.names or ():
        t.members[key][members] = stored[key]
    common = np.arange(min(was_kept, output.kept))
    places = _newest_first(forest, numbers, output)[:, : last_values.shape[1]]
    t.heap[places] = last_values[:, : places.shape[1]]
    t.heap[t.members["at"][members, None] + common] = values[:, common]
    t.heap.view(np.int32)[forest.places_of_ages(members, output.kept)[:, common]] = ages[:, common]
    if (
        output.kept > was_kept and output.newest != NEVER
    ):  # It lacks the readings of the steps that this opens.
        output.floor = max(output.floor, output.published - was_kept + 3)
    tree.leaps = [Leap(int(members[member]), *rest) for member, *rest in head["leaps"]]
    tree.leapers, output.has_leaps = {leap.member for leap in tree.leaps}, bool(tree.leaps)


def _newest_first(forest: Forest, numbers: Ints, output: Output) -> Ints:
    places = forest.places_of_values(numbers, output.kept)
    return places[:, (output.published - np.arange(places.shape[1])) % places.shape[1]]
