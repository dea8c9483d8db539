"""The state with which a series starts, or starts again under a new plan."""

import math

from streamfc._compiled import kernel
from streamfc._types import Floats
from streamfc.engine.forecast import block, effects, experts, jumps, seasonal_variance, summary
from streamfc.engine.forecast.scratch import ProfileScratch
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import fill, sort

# So many first values are taken on trust, since no jump is known until there have been some errors. One of
# them is wild if it lies this many interquartile ranges from their median.
SAMPLE, WILD = jumps.LEAST_ERRORS + 1, 20.0


@kernel
def start(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, step: int) -> None:
    """Make the state that of a series which begins after `step`."""
    fill(state, 0.0)
    if not rule.learns:
        experts.start(t, row, block.sole_expert(t, rule, row, state), step)
        return
    b = block.open_blend(t, rule, row, state)
    for number in range(block.planned(t, row)):
        experts.start(t, row, block.expert(rule, b, number), step)
    summary.start(b.learned.summary)
    seasonal_variance.start(t, rule, row, b.rhythms, step)


@kernel
def past_wild_values(t: Tables, row: ForecastRow, after: int, latest: int) -> int:
    """Return the first step from `after` on, and before `latest`, that no wild value follows closely.

    A filter would make a level or a slope of one. If they follow each of the first few, return the one that
    is furthest from the next. Nearness is counted in values, however many steps are missing between them.
    """
    ranked, first, best, most = view(ProfileScratch, t.work).gaps[:SAMPLE], after, after, 0
    passed = 0
    while passed < 3 * SAMPLE and first < latest:
        count, last = 0, first
        while count < SAMPLE and last < latest:
            last += 1
            ranked[count] = effects.read(t, row, last)
            count += not math.isnan(ranked[count])
        if count <= SAMPLE // 2:
            return first
        sort(ranked[:count])
        middle, spread = ranked[count // 2], ranked[count - 1 - count // 4] - ranked[count // 4]
        sound = 0
        for step in range(first + 1, last + 1):
            value = effects.read(t, row, step)
            if abs(value - middle) > WILD * spread > 0:
                break
            sound += not math.isnan(value)
        if sound == count:
            return first
        if sound > most:
            best, most = first, sound
        first, passed = step, passed + sound + 1
    return best


@kernel
def note_negatives(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, origin: int) -> None:
    """Let the state know of any negative value in the history up to its origin, however old."""
    sign, step = block.learned(t, rule, row, state).lessons.sign, origin
    while not sign.was_negative and step >= history.oldest(row):
        sign.was_negative, step = effects.read(t, row, step) < 0, step - 1
