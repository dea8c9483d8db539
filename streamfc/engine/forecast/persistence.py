"""How long a series' outliers have tended to last: a price's do, and a sensor's wild readings do not."""

from typing import Annotated

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.engine.memory.structs import Struct, singles
from streamfc.engine.memory.vectors import clip
from streamfc.method import NEW_LEVEL

# Whether an outlier lasts is learned for the first of a run, for the second, and for any later one,
STAGES = 3
# over about this many of each.
MEMORY = 30.0
# Before any is seen, the first has this chance of lasting, and each later one has so many times the odds.
FIRST_CHANCE, ODDS = 0.2, 10.0
# In a random walk, such as a price, the first has this chance instead, which counts as so many seen.
WALK_CHANCE, WALK_WEIGHT = 0.95, 4.0
# What was learned holds for first outliers up to this many times as large as the largest that has lasted.
FAMILIAR = 1.5


class Persistence(Struct):
    """All of it fades with age."""

    largest: float  # the size of the largest first outlier that lasted, in mean absolute errors
    seen: Annotated[Floats, singles(STAGES)]  # outliers, by stage of their run
    lasted: Annotated[Floats, singles(STAGES)]  # those that were still there a step later


@kernel
def note_run(p: Persistence, length: int, last_lasted: bool, first_size: float) -> None:
    """A run counts only once it is over, so that it is no evidence for itself."""
    for place in range(length):
        stage = min(place, STAGES - 1)
        p.seen[stage] += 1 - p.seen[stage] / MEMORY
        p.lasted[stage] += (place < length - 1 or last_lasted) - p.lasted[stage] / MEMORY
    p.largest = max(p.largest * (1 - 1 / MEMORY), first_size if length > 1 or last_lasted else 0.0)


@inlined
def familiarity(p: Persistence, first_size: float) -> float:
    """Return 1 for a first outlier like those that have lasted, and next to nothing for a far larger one."""
    return min(FAMILIAR * p.largest / first_size, 1.0) ** 2


@kernel
def chance(p: Persistence, walks: bool, run: int) -> float:
    """Return the chance that the last of so many outliers in a row lasts one more step."""
    prior = found = WALK_CHANCE if walks else FIRST_CHANCE
    weight = WALK_WEIGHT if walks else 1.0
    for stage in range(min(run, STAGES)):
        found = (p.lasted[stage] + weight * prior) / (p.seen[stage] + weight)
        prior = ODDS * found / (ODDS * found + 1 - found)
    return found


@kernel
def share_left(p: Persistence, walks: bool, run: int, lead: int) -> float:
    """Return the share of a run's excess to publish for the step `lead + 1` ahead.

    A likely excess is published whole, and an unlikely one not at all: part of a wild reading is wild too.
    """
    lasts = 1.0
    for length in range(run, min(run + lead + 1, NEW_LEVEL)):
        lasts *= chance(p, walks, length)
    return clip(2 * lasts - 0.5, 0.0, 1.0)
