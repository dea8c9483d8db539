"""Taking members' readings, and giving out a derived series' step once it is complete or has changed."""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, kernel, kernel_entry, prefetch, span
from streamfc._types import Floats, Ints, Records
from streamfc.derived.terms import ADD, BUCKET, MAX, POWER, QUANTILE, SUM
from streamfc.engine.batch import DECLARED_SHIFT, ENDED, INTERVAL_SHIFT, PRIMES
from streamfc.engine.derived import members, operators
from streamfc.engine.derived.members import GONE, Value
from streamfc.engine.derived.operators import Recent
from streamfc.engine.derived.state import (
    ENDLESS,
    NEVER,
    NONE,
    NUMBER,
    RECENT,
    TICKS,
    Member,
    Node,
    Operand,
    Output,
    Trees,
    expiry,
    first_leaf,
    following,
    has_values,
    is_awaited,
    is_leaf,
    place_of,
    spans,
    step_of,
)
from streamfc.engine.memory.structs import Int32, Struct

# What becomes of a reading. After any but the first two, Python has something to do.
TAKEN, TOO_LATE, LEAPS, SHOWS_WRONG_CLOCK, PASSES_LEAPS, NO_ROOM = range(6)
# A change is usual up to this many times the recent mean.
USUAL = 3.0


class Given(Struct):
    """A value of a derived series."""

    time: float
    value: float
    row: Int32
    item: Int32  # the reading after which it came


class Progress(Struct):
    item: int  # the next to be taken
    given: int
    fate: int  # of the last, if that is why the kernel has stopped


class Work(NamedTuple):
    """Item k gives the observation at `places[k]` to the member `members[k]`, whose fate is `fates[k]`."""

    observations: Records
    places: Ints
    members: Ints
    fates: Ints
    given: Records
    progress: Records  # one


@kernel_entry
def take(trees: Trees, work: Work, now: float, is_last: bool) -> None:
    """Go on with the items, and then revise what late ones changed. With `is_last`, publish what is open."""
    t = spans(trees)
    w = Work(
        span(work.observations),
        span(work.places),
        span(work.members),
        span(work.fates),
        span(work.given),
        span(work.progress),
    )
    at: Progress = w.progress[0]
    count, at.given, at.fate = len(w.members), 0, TAKEN
    while at.item < 2 * count and at.fate <= TOO_LATE:
        member: Member = t.members[w.members[at.item % count]]
        output: Output = t.outputs[member.output]
        if len(w.given) - at.given < most_given(output):
            at.fate = NO_ROOM
            return
        if at.item < count and not is_last:
            _fetch_ahead(t, w, at.item)
            at.fate = w.fates[at.item] = _take_one(t, w, output, member, now)
        elif is_last:
            _publish_up_to(t, w, output, step_of(output.newest))
        elif output.outdated != ENDLESS:
            _publish_complete(t, w, output)
        at.item += 1


@inlined
def most_given(output: Output) -> int:
    """Return the most values that one reading can bring."""
    return 4 * output.kept + output.hold // TICKS


@inlined
def _is_leap(output: Output, tick: int, now: float) -> bool:
    known, unit = max(output.newest, output.believed), output.step / TICKS
    leaves_now = is_in_future(output, tick * unit, now) and not is_in_future(output, known * unit, now)
    return leaves_now or tick - known > max((output.lateness + 2) * TICKS, output.hold)


@inlined
def is_in_future(output: Output, time: float, now: float) -> bool:
    return time - now > (output.wait / TICKS + 1) * output.step


@inlined
def _fetch_ahead(t: Trees, w: Work, item: int) -> None:
    if item + 8 < len(w.members):
        prefetch(t.members, w.members[item + 8])
        for line in range(0, 32, 8):
            prefetch(t.heap, t.members[w.members[item + 4]].at + line)


@inlined
def _take_one(t: Trees, w: Work, output: Output, member: Member, now: float) -> int:
    o = w.observations[w.places[w.progress[0].item]]
    if o.local & ENDED:
        _change(t, output, member, NEVER, 0.0, 0.0)
        return TAKEN
    tick, newest, open_steps = round(o.time / output.step * TICKS), output.newest, output.lateness
    if newest == NEVER:
        output.published = step_of(tick) - 1
    elif _is_leap(output, tick, now):
        return LEAPS
    elif step_of(tick) < step_of(newest) - open_steps:
        ahead = newest / TICKS * output.step - now
        return SHOWS_WRONG_CLOCK if 2 * abs(o.time - now) + open_steps * output.step < ahead else TOO_LATE
    elif step_of(tick) > step_of(newest) or tick - output.wait >= (output.published + 1) * TICKS:
        _publish_complete(t, w, output)
        _publish_up_to(t, w, output, (tick - output.wait) // TICKS)
    if o.local & PRIMES:
        output.floor, output.lacks_past = max(output.floor, step_of(tick) + 1), True
    output.newest, member.declared = max(newest, tick), o.local >> DECLARED_SHIFT & 3
    _change(t, output, member, tick, o.value, (o.local >> INTERVAL_SHIFT) / 1000 / output.step)
    return PASSES_LEAPS if output.has_leaps and tick > newest else TAKEN


@inlined
def _change(t: Trees, output: Output, member: Member, tick: int, value: float, lasted: float) -> None:
    """Give a member a reading, or with NEVER its end."""
    was_awaited = is_awaited(output, member, output.published + 1)
    if member.latest != NEVER and (tick == NEVER or (member.has_ended and tick > member.latest)):
        member.has_ended = tick == NEVER
        output.outdated = min(output.outdated, step_of(member.latest) + 1)
    if tick != NEVER:
        members.add_reading(t, output, member, tick, value, lasted)
        output.outdated = min(output.outdated, step_of(tick))
    output.awaited += member.leaves * (
        int(is_awaited(output, member, output.published + 1)) - int(was_awaited)
    )


@kernel
def _publish_complete(t: Trees, w: Work, output: Output) -> None:
    """This waits for the end of the batch or of the step, so that newcomers in the same batch are counted."""
    _revise(t, w, output)
    while output.expected and output.awaited <= 0 and output.published < step_of(output.newest):
        _publish_up_to(t, w, output, output.published + 1)


@kernel
def _publish_up_to(t: Trees, w: Work, output: Output, last: int) -> None:
    _revise(t, w, output)
    while output.published < last and output.newest != NEVER:
        is_blank = (output.published - output.kept - RECENT) * TICKS > output.newest + output.hold
        output.published = last if is_blank else output.published + 1  # Its nodes hold only NaN by then.
        _work_out(t, w, output, output.published, True, True)


@kernel
def _revise(t: Trees, w: Work, output: Output) -> None:
    first = output.first
    for step in range(max(output.outdated, step_of(output.newest) - output.lateness), output.published + 1):
        _work_out(t, w, output, step, False, output.first < first)
    output.outdated = ENDLESS


@kernel
def _work_out(t: Trees, w: Work, output: Output, step: int, is_new: bool, is_owed: bool) -> None:
    """Give the step's value if a member reported in it, and if it `is_owed` or has changed."""
    if is_new:
        output.awaited = output.expected = 0
    place = place_of(output, t.nodes[output.root], step)
    before, was_heard = t.heap[place], _go_through(t, output, step, is_new)
    value = t.heap[place] = t.heap[place] if was_heard and step >= output.floor else math.nan
    output.first = output.first if math.isnan(value) else min(output.first, step)
    is_changed = value != before and not (math.isnan(value) and math.isnan(before))
    if was_heard and step >= output.first and (is_owed or is_changed):
        at: Progress = w.progress[0]
        given: Given = w.given[at.given]
        given.time, given.value, given.row, given.item = step * output.step, value, output.row, at.item
        at.given += 1


@inlined
def _go_through(t: Trees, output: Output, step: int, is_new: bool) -> bool:
    """Work out each node after its children. Return whether any member reported in the step."""
    number, top, was_heard = first_leaf(t, output.root), 0, False
    while number != NONE:
        node: Node = t.nodes[number]
        if is_leaf(node.kind):
            member: Member = t.members[node.at]
            k, age = members.last_up_to(t, output, member, step)
            found, was_heard = (
                members.value_of(t, output, member, node.kind, k, age),
                was_heard or age < TICKS,
            )
            if is_new:
                output.awaited += is_awaited(output, member, step + 1)
                output.expected += age + TICKS < output.hold and not member.has_ended
                output.has_expired |= member.latest < expiry(output)
        else:
            end = top
            while top and t.stack[top - 1].parent == number:
                top -= 1
            found = _combine(t, output, node, step, top, end)
        own: Operand = t.stack[top]
        own.value, own.missed, own.sure, own.is_unknown = (
            found.value,
            found.missed,
            found.sure,
            found.is_unknown,
        )
        own.parent, own.side, own.number = (
            node.parent,
            node.side,
            t.heap[node.at + NUMBER] if node.kind == BUCKET else 0.0,
        )
        number, top = following(t, number), top + 1
    return was_heard


@kernel
def _combine(t: Trees, output: Output, node: Node, step: int, first: int, end: int) -> Value:
    number, recent = t.heap[node.at + NUMBER], Recent(math.nan, 0.0, 0.0, False)
    if SUM <= node.kind <= MAX:
        recent = _recently(t, output, node, step) if has_values(node.kind) else recent
        found = operators.aggregate(t, node.kind, first, end, recent)
    elif ADD <= node.kind <= POWER:
        found = operators.arithmetic(t, node.kind, first, end, number)
    elif node.kind == QUANTILE:
        found = operators.quantile(t, first, end, number)
    else:
        found = operators.sole(t, first, end)
    if has_values(node.kind):
        value = recent.last if math.isnan(found.value) and found.is_unknown else found.value
        t.heap[place_of(output, node, step)] = math.nan if found.missed == GONE else value
    return found


@inlined
def _recently(t: Trees, output: Output, node: Node, step: int) -> Recent:
    last = later = total = t.heap[place_of(output, node, step - 1)]
    changes, count = 0.0, 0
    while count < RECENT:
        value = t.heap[place_of(output, node, step - count - 2)]
        if math.isnan(later + value):
            break
        total, changes, later, count = total + value, changes + abs(later - value), value, count + 1
    change = USUAL * changes / count if count else math.inf
    return Recent(last, total / (count + 1), change, count == RECENT and not changes)


@kernel_entry
def list_nodes(trees: Trees, index: int, numbers: Ints, values: Floats) -> None:
    """Write a tree's nodes, each after its children, and its leaves' values at the last published step."""
    t, out, own = spans(trees), span(numbers), span(values)
    output: Output = t.outputs[index]
    number = first_leaf(t, output.root)
    for at in range(output.size):
        node: Node = t.nodes[number]
        out[at], own[at], number = number, math.nan, following(t, number)
        if is_leaf(node.kind) and output.newest != NEVER:
            k, age = members.last_up_to(t, output, t.members[node.at], output.published)
            found = members.value_of(t, output, t.members[node.at], node.kind, k, age)
            own[at] = math.nan if found.missed == GONE else found.value


@kernel_entry
def link(trees: Trees, numbers: Ints) -> None:
    """Make each of these nodes a child of its parent."""
    t, new = spans(trees), span(numbers)
    for k in range(len(new)):
        node: Node = t.nodes[new[k]]
        if node.parent != NONE:
            node.after, t.nodes[node.parent].child = t.nodes[node.parent].child, new[k]
            if node.after != NONE:
                t.nodes[node.after].before = new[k]
