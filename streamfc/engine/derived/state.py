"""Each derived series is a tree of nodes, whose leaves read its members.

Time is counted in ticks. Step n holds the readings after tick (n - 1) * TICKS, up to and with n * TICKS.
"""

from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, part, span
from streamfc._types import Floats, Ints, Records
from streamfc.derived.terms import COUNT, MEMBER, RATE, ROOT, SUM
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.structs import Int8, Int16, Int32, Struct, counts, doubles

TICKS = 60_000  # in a step
NONE = -1  # in place of a node or a member
NEVER, ENDLESS = -(1 << 61), 1 << 61
NO_READING = (1 << 31) - 1  # in place of an age


class Output(Struct):
    """One derived series."""

    row: Int32  # of the engine's table
    root: Int32
    size: Int32  # its nodes
    lateness: Int32  # the steps before the newest that are open
    kept: Int32  # two more: the newest, and one from which a rate is measured
    step: float  # in seconds
    wait: int  # in ticks
    hold: int
    newest: int = NEVER  # the tick of its latest reading,
    believed: int = NEVER  # or of a leap that has been confirmed
    published: int = NEVER  # the last step that was
    outdated: int = ENDLESS  # the first that has had a reading since the tree was last worked out
    first: int = ENDLESS  # the first that had a value
    floor: int = NEVER  # no earlier one is given out
    awaited: Int32  # leaves whose members have yet to report for the next step,
    expected: Int32  # and those that were heard before it
    has_leaps: bool  # that wait to be confirmed
    has_expired: bool  # some member can no longer bear on an open step
    lacks_past: bool  # that its members hold


class Member(Struct):
    """A series that feeds several derived series is a member of each."""

    latest: int = NEVER  # the tick of its latest reading
    interval: Int32  # between its readings, in ticks; 0 until it has had two
    output: Int32
    at: Int32  # in the heap: its `Readings`
    same_name: Int32 = NONE  # the next member of that name
    routed: Int32  # the version of the rules, and the partition, for which its name has all its members
    rule: Int16  # its place in `RuleBook.combined`
    leaves: Int8
    declared: Int8  # by its source: see `batch`
    is_counter: bool  # by its rule
    is_forecast: bool
    has_ended: bool


class Node(Struct):
    parent: Int32 = NONE
    child: Int32 = NONE  # the first
    after: Int32 = NONE  # its neighbours among its parent's children
    before: Int32 = NONE
    at: Int32  # a leaf's member; or in the heap, another node's key, its number, and any last values
    kind: Int8
    side: Int8


class Operand(Struct):
    """A node's value at the step in hand."""

    value: float  # NaN if it has none
    sure: float  # the share of it that surely belongs to this step
    number: float  # the node's own
    parent: Int32
    missed: int  # the steps for which it has been silent
    is_unknown: bool  # it has been heard, but counts for more than is yet known
    side: Int8


class Readings(NamedTuple):
    """A member's last reading in each of its last steps, newest first."""

    values: Annotated[Floats, doubles("kept")]
    ages: Annotated[Ints, counts("kept")]  # in ticks before `Member.latest`


# In the heap, a node's key is followed by its number, and then by its last values: see `place_of`.
NUMBER, VALUES = 1, 2
# A sum's usual change is that of this many steps.
RECENT = 8
WITH_VALUES = ROOT, SUM, COUNT


class Trees(NamedTuple):
    outputs: Records
    members: Records
    nodes: Records
    heap: Floats
    stack: Records  # scratch, with an `Operand` for each node of the largest tree


@inlined
def spans(t: Trees) -> Trees:
    return Trees(span(t.outputs), span(t.members), span(t.nodes), span(t.heap), span(t.stack))


@inlined
def step_of(tick: int) -> int:
    return (tick + TICKS - 1) // TICKS


@inlined
def readings_of(t: Trees, output: Output, member: Member) -> Readings:
    return view(Readings, part(t.heap, member.at, (3 * output.kept + 1) // 2), output)


@inlined
def place_of(output: Output, node: Node, step: int) -> int:
    return node.at + VALUES + step % (output.kept + RECENT)


@inlined
def is_leaf(kind: int) -> bool:
    return MEMBER <= kind <= RATE


@inlined
def has_values(kind: int) -> bool:
    return kind in WITH_VALUES


@inlined
def first_leaf(t: Trees, node: int) -> int:
    """With `following`, this goes through a tree, each node after its children."""
    while t.nodes[node].child != NONE:
        node = t.nodes[node].child
    return node


@inlined
def following(t: Trees, node: int) -> int:
    after: int = t.nodes[node].after
    return int(t.nodes[node].parent) if after == NONE else first_leaf(t, after)


@inlined
def is_awaited(output: Output, member: Member, step: int) -> bool:
    """Whether it is due to report again within a step. It may be a tenth of its interval early."""
    interval = member.interval if member.interval else TICKS
    is_due = 10 * (step * TICKS - member.latest) >= 9 * interval if member.latest != NEVER else False
    return is_due and step * TICKS - member.latest < output.hold and not member.has_ended


@inlined
def expiry(output: Output) -> int:
    """Return the tick before which a reading bears on no open step."""
    return output.newest - output.kept * TICKS - output.hold
