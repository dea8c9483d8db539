"""The jump at an opening, for a feed with `hours`.

News gathers while a market is closed, so the shock of a session's first step is larger than the others. It
is taken to be `jump` times as large, and that factor is learned. A lead's error is a sum of ψⱼ·a, so each
opening within it adds (jump² - 1)·ψⱼ² to its variance.
"""

import math

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.engine.clock import grid, sessions
from streamfc.engine.clock.state import OPEN_HOURS
from streamfc.engine.forecast import block, fallback
from streamfc.engine.forecast.block import Blend
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import fill

# The factor is a mean over about this many openings. One opening counts as no more than so many times it.
MEMORY, LARGEST = 40.0, 10.0
LEAST_JUMP = 0.25
# The elements of `Learned.openings`.
JUMP, SEEN = range(2)


@inlined
def start(b: Blend) -> None:
    if len(b.learned.openings):
        b.learned.openings[JUMP] = 1.0


@kernel
def _mark(t: Tables, rule: ForecastSettings, row: ForecastRow, first: int, out: Floats) -> None:
    """For the steps from `first` on, write 1 at each opening, and otherwise 0."""
    clock = row.clock
    if clock.unit == OPEN_HOURS and not math.isnan(clock.time):
        own = sessions.of(t.calendars, rule, clock.step, clock.time)
        sessions.mark_openings(own, clock.time, grid.after_origin(row, first), out)
    else:
        fill(out, 0.0)


@kernel
def _squared_weights(rule: ForecastSettings, b: Blend) -> Floats:
    """Return ψ₀², ψ₁², … of the plan's first expert, or else the fallback."""
    out = b.work.weights_squared
    fill(out, fallback.alpha(b.learned.fallback) ** 2)
    if b.planned:
        psi = block.expert(rule, b, 0).filter.psi
        for lead in range(1, len(out)):
            out[lead] = min(psi[lead - 1] ** 2, 1e100)
    out[0] = 1.0
    return out


@kernel
def next_factor(t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, origin: int) -> float:
    """Return how many times the usual size the error of the step after `origin` should be."""
    opens = b.work.opens[:1]
    _mark(t, rule, row, origin + 1, opens)
    return float(b.learned.openings[JUMP]) if opens[0] else 1.0


@kernel
def widen(t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, origin: int, errors: Floats) -> None:
    """Multiply the size of the error at each lead by what the openings up to it add."""
    opens, added, weights = b.work.opens, b.work.own, _squared_weights(rule, b)
    _mark(t, rule, row, origin + 1, opens)
    fill(added, 0.0)
    for at in range(len(opens)):
        for lead in range(at, len(opens) if opens[at] else 0):
            added[lead] += weights[lead - at]
    total, more = 0.0, b.learned.openings[JUMP] ** 2 - 1
    for lead in range(len(errors)):
        total += weights[lead]
        errors[lead] *= math.sqrt(1 + more * added[lead] / total)


@kernel
def learn(
    t: Tables, rule: ForecastSettings, row: ForecastRow, b: Blend, step: int, errors: Floats, sizes: Floats
) -> None:
    """Take the errors about `step`, by lead, and multiply their expected sizes by what openings added."""
    own, opens, weights = b.learned.openings, b.work.opens[: len(errors)], _squared_weights(rule, b)
    _mark(t, rule, row, step - len(errors) + 1, opens)
    added, total, more, scale = 0.0, 0.0, own[JUMP] ** 2 - 1, sizes[0]
    if opens[len(errors) - 1] and scale > 0:
        own[SEEN] = min(own[SEEN] + 1, MEMORY)
        size = min(abs(errors[0]) / scale, LARGEST * own[JUMP])
        own[JUMP] = min(max(own[JUMP] + (size - own[JUMP]) / (own[SEEN] + 1), LEAST_JUMP), 1e6)
    for lead in range(len(errors)):
        added, total = added + weights[lead] * opens[len(errors) - 1 - lead], total + weights[lead]
        sizes[lead] *= math.sqrt(1 + more * added / total)
