"""Where the rollups lie.

Their entries are in pages from the histories' pool, and so is the list of those pages. So a series has no
memory for them until it needs some, and a snapshot writes only what has changed.
"""

import math

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.engine.clock.state import ClockRow
from streamfc.engine.memory.history import PAGE
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import Int8, Single, Struct
from streamfc.engine.memory.vectors import row_of

# Each rollup is a ring of this many entries: enough weeks to see a week's shape, and years to see a year's.
HOURS_KEPT, DAYS_KEPT = 768, 896
# A series without times is rolled up as if its step were this many seconds.
UNTIMED_STEP = 60.0


class Entry(Struct):
    """One hour or one day."""

    mean: float  # NaN if it had no value
    below: Single  # how far the least value lay from the mean,
    above: Single  # and the greatest


ENTRY = Entry.dtype.itemsize // 8  # in doubles
ENTRIES_A_PAGE = PAGE // ENTRY
SLOTS = (HOURS_KEPT + DAYS_KEPT) // ENTRIES_A_PAGE
assert min(PAGE, 64) > SLOTS, "the list of pages is one page, and `unsaved` has a bit for each"


class NewestEntry(Struct):
    newest: int  # its last hour or day, counted from 1970
    count: float  # of the values in that one


class RollupState(Struct):
    pages: int  # the page that lists the others, by slot, the hours' first; 0 if there is none
    taken: Int8  # how many pages they have, with that one
    rationed: bool  # memory is short, so they take no more
    unsaved: int  # a bit for each slot whose page may differ from the store's
    step: int  # the last step that has been rolled up,
    time: float = -math.inf  # and its time, which still holds when steps are renumbered
    hours: NewestEntry
    days: NewestEntry


class RollupsRow(ClockRow):
    rollups: RollupState


@inlined
def page_numbers(t: Tables, pages: int) -> Floats:
    """Return the page of each slot, from `RollupState.pages`. A slot with none has NaN."""
    return row_of(t.pages, pages, PAGE)[:SLOTS]
