"""Copies of live states, which a few steps later become the settled ones and so save running those again.

They lie in `Tables.stash`, one after another, and when that is full the oldest are written over. It is only a
cache: a series that has lost its copy runs the steps instead, with the same result. Without it, an update
of an automatic series with times takes 3.2 µs in place of 2.2.
"""

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.engine.forecast.state import Stashed
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import Struct
from streamfc.engine.memory.vectors import copy


class _Head(Struct):
    lap: int  # how often the stash has been filled
    end: int  # of the last copy


@kernel
def put(t: Tables, own: Stashed, state: Floats, step: int) -> None:
    head, room = view(_Head, t.stash), t.stash[size_of(_Head) :]
    if len(state) <= len(room):
        if head.end + len(state) > len(room):
            head.lap, head.end = head.lap + 1, 0
        own.step, own.lap, own.at = step, head.lap, head.end
        copy(state, room[head.end :])
        head.end += len(state)


@inlined
def take(t: Tables, own: Stashed, state: Floats) -> bool:
    """Write a series' copy to `state`, if it is still there. Either way the series then has none."""
    head, room, own.step = view(_Head, t.stash), t.stash[size_of(_Head) :], 0
    is_there = own.lap == head.lap or (own.lap == head.lap - 1 and own.at >= head.end)
    if is_there:
        copy(room[own.at : own.at + len(state)], state)
    return is_there
