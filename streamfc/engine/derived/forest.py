"""The trees of all the derived series: how members join them and leave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from streamfc._types import Floats, Ints, Records
from streamfc.derived.terms import MEMBER, RATE, ROOT, Link, Way
from streamfc.engine.derived import steps
from streamfc.engine.derived.pool import Pool
from streamfc.engine.derived.state import (
    NEVER,
    NO_READING,
    NONE,
    NUMBER,
    RECENT,
    TICKS,
    VALUES,
    WITH_VALUES,
    Member,
    Node,
    Operand,
    Output,
    Trees,
)
from streamfc.rules import Rule

# What Python takes for a member besides its name's characters, and for a node that is no leaf.
MEMBER_OVERHEAD, NODE_OVERHEAD = 130, 100
_MEMBER, _NODE = Member.new().record, Node.new().record


class Leap(NamedTuple):
    """A reading that lies too far ahead to be believed alone."""

    member: int
    time: float
    value: float
    flags: int


@dataclass(slots=True)
class Tree:
    number: int  # its place in `Trees.outputs`
    nodes: dict[int, int] = field(default_factory=dict)  # those that are no leaves, by their keys
    leaps: list[Leap] = field(default_factory=list)
    leapers: set[int] = field(default_factory=set)


class Join(NamedTuple):
    name: str
    tree: Tree
    ways: list[Way]


def steps_kept(rule: Rule) -> int:
    assert rule.derived
    return rule.derived.steps_open(rule.lateness) + 2


def readings_size(kept: int) -> int:
    return (3 * kept + 1) // 2


def member_bytes(name: str, rule: Rule, ways: list[Way]) -> int:
    """Return what a member is charged, as if it shared none of its nodes but the last two."""
    own = sum(Node.dtype.itemsize + NODE_OVERHEAD * max(len(way) - 3, 0) for way in ways)
    return MEMBER_OVERHEAD + len(name) + Member.dtype.itemsize + 8 * readings_size(steps_kept(rule)) + own


class Forest:
    def __init__(self) -> None:
        self.outputs, self.members, self.nodes = (Pool(kind.dtype) for kind in (Output, Member, Node))
        self.heap, stack = Pool(np.dtype(float)), np.zeros(1, Operand.dtype)
        self.arrays = Trees(self.outputs.array, self.members.array, self.nodes.array, self.heap.array, stack)
        self.by_row, self.first, self.names = dict[int, Tree](), dict[str, int](), list[str]()
        self.removals = self._characters = self._inner = 0

    @property
    def size(self) -> int:
        """In bytes."""
        pools = sum(x.in_use * x.array.itemsize for x in (self.outputs, self.members, self.nodes, self.heap))
        return pools + MEMBER_OVERHEAD * self.members.in_use + self._characters + NODE_OVERHEAD * self._inner

    def output(self, tree: Tree) -> Output:
        return Output(self.arrays.outputs[tree.number])

    def named(self, name: str) -> Iterator[int]:
        """Yield the members of one name."""
        member = self.first.get(name, NONE)
        while member != NONE:
            yield member
            member = self.arrays.members["same_name"].item(member)

    def plant(self, row: int, rule: Rule) -> Tree:
        """Return a tree with no node yet."""
        assert rule.derived
        tree = self.by_row[row] = Tree(int(self.outputs.take(1)[0]))
        wait, hold = (round(TICKS * x) for x in (rule.derived.steps_waited, rule.derived.steps_held))
        sizes = {"kept": steps_kept(rule), "step": rule.derived.step, "wait": max(wait, 1), "hold": hold}
        self.arrays.outputs[tree.number] = Output.new(
            row=row, root=NONE, lateness=rule.derived.steps_open(rule.lateness), **sizes
        ).record
        return tree

    def join(self, joins: Sequence[Join]) -> Ints:
        """Add a member for each, with the nodes that it needs."""
        members = self.add_members([join.name for join in joins], [join.tree.number for join in joins])
        found, leaves, new = dict[tuple[int, Way], int](), list[tuple[int, int, int, int]](), list[int]()
        for member, (_, tree, ways) in zip(members.tolist(), joins, strict=True):
            for way in ways:
                if (parent := found.get((tree.number, way[1:]))) is None:
                    parent = found[tree.number, way[1:]] = self._reach(tree, way[1:], new)
                leaves.append((parent, member, way[0].kind, way[0].side))
        numbers, nodes = self.nodes.take(len(leaves)), self.arrays.nodes
        nodes[numbers] = _NODE
        for name, column in zip(("parent", "at", "kind", "side"), zip(*leaves, strict=True), strict=False):
            nodes[name][numbers] = column
        self.attach(np.concatenate([np.array(new, np.int64), numbers]))
        return members

    def add_members(self, names: list[str], outputs: Sequence[int]) -> Ints:
        numbers, members = self.members.take(len(names)), self.arrays.members
        members[numbers] = _MEMBER
        members["output"][numbers], kept = outputs, self.arrays.outputs["kept"][outputs]
        for count in np.unique(kept).tolist():
            own = numbers[kept == count]
            members["at"][own] = self.heap.take(len(own), readings_size(count))
            self.arrays.heap.view(np.int32)[self.places_of_ages(own, count)] = NO_READING
        self.names += [""] * (self.members.end - len(self.names))
        others = list[int]()
        for number, name in zip(numbers.tolist(), names, strict=True):
            others.append(other := self.first.get(name, NONE))
            self.names[number], self.first[name] = name if other == NONE else self.names[other], number
        members["same_name"][numbers] = others
        self._characters += sum(map(len, names))
        return numbers

    def places_of_ages(self, members: Ints, kept: int) -> Ints:
        """Return where these members' ages lie in the heap, as 32-bit numbers."""
        return 2 * (self.arrays.members["at"][members, None].astype(np.int64) + kept) + np.arange(kept)

    def _reach(self, tree: Tree, links: Way, new: list[int]) -> int:
        """Return the node of the first link, having made those of them that are missing."""
        parent = NONE
        for link in (Link(ROOT, "root"), *reversed(links)):
            digest = blake2b(repr((link.place, link.labels)).encode(errors="replace"), digest_size=8).digest()
            if (key := int.from_bytes(digest, signed=True)) not in tree.nodes:
                new.append(self.add_node(tree, key, link, parent))
            parent = tree.nodes[key]
        return parent

    def add_node(self, tree: Tree, key: int, link: Link, parent: int) -> int:
        size = self._size_of(link.kind, self.output(tree).kept)
        number, at = int(self.nodes.take(1)[0]), int(self.heap.take(1, size)[0])
        self.arrays.nodes[number] = Node.new(parent=parent, at=at, kind=link.kind, side=link.side).record
        self.arrays.heap[at : at + size] = np.nan
        self.arrays.heap.view(np.int64)[at], self.arrays.heap[at + NUMBER] = key, link.number
        tree.nodes[key], self._inner = number, self._inner + 1
        output = self.output(tree)
        output.size, output.root = output.size + 1, number if parent == NONE else output.root
        return number

    def attach(self, numbers: Ints) -> None:
        """Make new nodes children of their parents, and count the leaves among them."""
        t = self.arrays
        steps.link(t, numbers)
        members = t.nodes["at"][numbers[are_leaves(t.nodes[numbers])]]
        np.add.at(t.members["leaves"], members, 1)
        np.add.at(t.outputs["size"], outputs := t.members["output"][members], 1)
        if (most := int(t.outputs["size"][outputs].max(initial=0))) > len(t.stack):
            t.stack.resize(most + most // 32, refcheck=False)

    def listing(self, tree: Tree) -> tuple[Ints, Floats]:
        """Return a tree's nodes, each after its children, and its leaves' last published values."""
        numbers, values = np.empty(size := self.output(tree).size, np.int64), np.empty(size)
        steps.list_nodes(self.arrays, tree.number, numbers, values)
        return numbers, values

    def drop_expired(self, tree: Tree) -> None:
        """No result depends on when this is done."""
        output, (numbers, _) = self.output(tree), self.listing(tree)
        leaves = numbers[are_leaves(self.arrays.nodes[numbers])]
        members, output.has_expired = self.arrays.nodes["at"][leaves], False
        is_old = self.arrays.members["latest"][members] < output.newest - output.kept * TICKS - output.hold
        is_old &= ~np.isin(members, list(tree.leapers))
        for leaf in leaves[is_old].tolist():
            self._cut(tree, leaf)
        self._remove_members(np.unique(members[is_old]), output.kept)

    def _cut(self, tree: Tree, number: int) -> None:
        """Take out a node, and any above it that it leaves bare."""
        nodes, output = self.arrays.nodes, self.output(tree)
        while number != output.root and nodes["child"][number] == NONE:
            node = Node(nodes[number])
            if node.after != NONE:
                nodes["before"][node.after] = node.before
            field, other = ("child", node.parent) if node.before == NONE else ("after", node.before)
            nodes[field][other], output.size = node.after, output.size - 1
            self._free(tree, [number], output.kept)
            number = node.parent

    def _free(self, tree: Tree, numbers: list[int], kept: int) -> None:
        nodes = self.arrays.nodes[numbers]
        for at, kind in nodes[~are_leaves(nodes)][["at", "kind"]].tolist():
            del tree.nodes[int(self.arrays.heap.view(np.int64)[at])]
            self.heap.give_back([at], self._size_of(kind, kept))
            self._inner -= 1
        self.nodes.give_back(numbers)

    def _remove_members(self, numbers: Ints, kept: int) -> None:
        members = self.arrays.members
        for number in numbers.tolist():
            name, self.names[number] = self.names[number], ""
            others = [other for other in self.named(name) if other != number]
            if others:
                members["same_name"][others], members["routed"][others] = [*others[1:], NONE], 0
                self.first[name] = others[0]
            else:
                del self.first[name]
            self._characters -= len(name)
        self.heap.give_back(members["at"][numbers].tolist(), readings_size(kept))
        self.members.give_back(numbers.tolist())
        self.removals += len(numbers)

    def fell(self, row: int) -> None:
        """Forget a series' tree and its members, if it has any."""
        if tree := self.by_row.pop(row, None):
            kept, (numbers, _) = self.output(tree).kept, self.listing(tree)
            self._remove_members(self.members_of(numbers), kept)
            self._free(tree, numbers.tolist(), kept)
            self.outputs.give_back([tree.number])

    def members_of(self, numbers: Ints) -> Ints:
        nodes = self.arrays.nodes[numbers]
        return np.unique(nodes["at"][are_leaves(nodes)]).astype(np.int64)

    def forget_readings(self, tree: Tree) -> None:
        t, output, (numbers, _) = self.arrays, self.output(tree), self.listing(tree)
        members = self.members_of(numbers)
        t.heap.view(np.int32)[self.places_of_ages(members, output.kept)] = NO_READING
        t.members["latest"][members], t.members["interval"][members] = NEVER, 0
        t.heap[self.places_of_values(numbers, output.kept)] = np.nan
        fixed = {
            key: getattr(output, key)
            for key in ("row", "root", "size", "lateness", "kept", "step", "wait", "hold")
        }
        t.outputs[tree.number] = Output.new(**fixed).record

    def places_of_values(self, numbers: Ints, kept: int) -> Ints:
        """Return where the last values lie of those of these nodes that keep any, a row each."""
        nodes = self.arrays.nodes[numbers]
        return (
            nodes["at"][np.isin(nodes["kind"], WITH_VALUES), None].astype(np.int64)
            + VALUES
            + np.arange(kept + RECENT)
        )

    @staticmethod
    def _size_of(kind: int, kept: int) -> int:
        return VALUES + (kept + RECENT) * (kind in WITH_VALUES)


def are_leaves(nodes: Records) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
    return np.asarray((nodes["kind"] >= MEMBER) & (nodes["kind"] <= RATE))
