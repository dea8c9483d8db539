"""The arrays that kernels work on, and the fields with which every row begins."""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, part, span
from streamfc._types import Floats, Ints, Records
from streamfc.engine.memory.structs import Int32, Struct

# A step that no series reaches.
ENDLESS_STEP = 1 << 62


class Block(Struct):
    """A run of numbers in the heap. One that a row declares is copied, stored and freed with the row."""

    at: int
    size: int


class History(Struct):
    n: int  # the origin, in steps from 1
    first: int = 1  # the first step that counts: the history starts again when the feed's rate changes
    unsaved: int  # the first step whose value may differ from the store's; 0 for all of them
    unseen: int = ENDLESS_STEP  # the first step that has changed since series that draw on this one were told
    ring: Block  # the numbers of its pages


class BaseRow(Struct):
    """Each part of the engine adds a field of its own to these, and `engine.rows.Row` has them all."""

    in_use: bool = True
    rule: Int32  # a place in `Tables.rules`
    seq: int  # messages published
    arrived: float = math.nan  # the wall clock at the last observation
    changed: bool = True  # since the series was last stored
    stored: int  # its number in the store, or 0
    history: History


class Tables(NamedTuple):
    rows: Records  # one a series
    rules: Records  # the settings that each rule gives
    heap: Floats  # all the blocks
    pages: Floats  # all the histories
    spare: Ints  # a stack of unused pages
    calendars: Floats  # the rules' tables of time zones, sessions and open days
    work: Floats  # scratch, which holds nothing from one call to the next
    network: Floats  # its weights
    stash: Floats  # a cache, which is not stored
    group_buffer: Floats  # what its group adds to the forecasts of the series in hand
    links: Ints  # which rows are inputs of which; it is not stored


@inlined
def spans(t: Tables) -> Tables:
    """Every entry to the kernels starts with this."""
    return Tables(
        span(t.rows),
        span(t.rules),
        span(t.heap),
        span(t.pages),
        span(t.spare),
        span(t.calendars),
        span(t.work),
        span(t.network),
        span(t.stash),
        span(t.group_buffer),
        span(t.links),
    )


@inlined
def numbers_of(t: Tables, block: Block) -> Floats:
    return part(t.heap, block.at, block.size)
