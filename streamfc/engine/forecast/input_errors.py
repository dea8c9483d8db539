"""What it adds to a series' errors that its inputs are not known, or are themselves forecasts.

The experts' limits are of the adjusted series, and so take the inputs as known. Two things are added. Where a
stand-in is used, the input's own errors go through its response. And the effect that was assumed at each
knot is kept until its step is final, which shows how far announced values are revised. The larger counts.
"""

import math

from streamfc._compiled import inlined, kernel
from streamfc._types import Floats
from streamfc.engine.forecast import effects, knots, offers
from streamfc.engine.forecast.errors import FIRST_SLOTS
from streamfc.engine.forecast.knots import KNOTS
from streamfc.engine.forecast.regression_block import (
    FINAL_AFTER,
    UNKNOWN,
    Regression,
    input_column,
    regression_of,
    source,
    window_row,
)
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import fill
from streamfc.method import NEAR_LEADS

# An input that has stopped widens the limits for at most this many missing steps. Errors from before those
# are already part of the adjusted series.
LONGEST_MISSING = 32
# Revisions are averaged over about this many steps.
MEMORY = 400
# σ over the mean absolute error, for a normal distribution.
SIGMA = math.sqrt(math.pi / 2)


def work_size(horizon: int) -> int:
    return 2 * (horizon + LONGEST_MISSING) + NEAR_LEADS


@inlined
def _slot(knot: int, origin: int) -> int:
    return FIRST_SLOTS[knot] + FINAL_AFTER * knot + origin % (KNOTS[knot] + FINAL_AFTER)


@inlined
def _lead(rule: ForecastSettings, knot: int) -> int:
    return min(KNOTS[knot], rule.horizon)


@kernel
def score(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """The origin has moved on a step. Score what was assumed for the step that is now final."""
    own, r = effects.head(t, row), regression_of(t, row)
    final = row.history.n - min(rule.lateness, FINAL_AFTER - 1)
    for knot in range(rule.knots if len(r.assumed) and _is_announced(t, row, r) else 0):
        assumed = r.assumed[_slot(knot, final - _lead(rule, knot))]
        error = abs(t.heap[effects.place(row, own, final)] - assumed)
        if not math.isnan(error):
            own.revision_counts[knot] = min(own.revision_counts[knot] + 1, MEMORY)
            own.revisions[knot] += (error - own.revisions[knot]) / own.revision_counts[knot]


@inlined
def _is_announced(t: Tables, row: ForecastRow, r: Regression) -> bool:
    for number in range(r.sizes.inputs):
        own = source(r, number)
        index = (
            offers.input_row(t, row, number)
            if own.is_used and not (own.scales or own.is_holiday)
            else offers.ABSENT
        )
        if index != offers.ABSENT and t.rules[t.rows[index].rule].ahead:
            return True
    return False


@kernel
def keep_assumed(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    own, r, n = effects.head(t, row), regression_of(t, row), row.history.n
    for knot in range(rule.knots if len(r.assumed) else 0):
        r.assumed[_slot(knot, n)] = t.heap[effects.place(row, own, n + _lead(rule, knot))]


@inlined
def forget_assumed(t: Tables, row: ForecastRow) -> None:
    """Steps have been skipped, or numbered anew."""
    fill(regression_of(t, row).assumed, math.nan)


@inlined
def write(
    t: Tables, rule: ForecastSettings, row: ForecastRow, origin: int, out: Floats, work: Floats
) -> bool:
    """Write the standard error that the inputs add at each lead, and say whether they add any."""
    own, r, adds = effects.head(t, row), regression_of(t, row), False
    fill(out, 0.0)
    for number in range(r.sizes.inputs if origin >= row.history.n - 1 else 0):
        is_dense, end = source(r, number).is_dense, len(out)
        while end > 0 and (is_dense or offers.input_row(t, row, number) != offers.ABSENT):
            unknown = int(
                min(window_row(r, origin + end)[input_column(number) + UNKNOWN], end + LONGEST_MISSING)
            )
            if unknown > 0:
                _add_stand_in(t, row, r, number, unknown, out[:end], work)
                adds = True
            end = end - max(unknown, 1) if is_dense else 0
    for knot in range(rule.knots if len(r.assumed) else 0):
        if own.revisions[knot] > 0:
            _allow_for_revisions(rule, own.revisions[: rule.knots], out, work)
            return True
    return adds


@inlined
def _allow_for_revisions(rule: ForecastSettings, revisions: Floats, out: Floats, work: Floats) -> None:
    last = KNOTS[rule.knots - 1]
    knots.interpolate(revisions, work[:last])
    for lead in range(len(out)):
        out[lead] = max(out[lead], SIGMA * work[min(lead, last - 1)])


@kernel
def _add_stand_in(
    t: Tables, row: ForecastRow, r: Regression, number: int, count: int, out: Floats, work: Floats
) -> None:
    """The input is a stand-in at the last `count` steps up to the last lead."""
    own, index = source(r, number), offers.input_row(t, row, number)
    f, shocks, response = own.errors, work[:count], work[count : 2 * count]
    # The sum of squares is kept in units of the first ω, so that it cannot overflow.
    unit, total = 1e-300, 0.0
    for k in range(f.omegas):
        unit = max(unit, abs(r.coefficients[f.at + k]))
    size = unit if own.has_own_errors else unit * offers.offer_of(t, t.rows[index]).head.sigma
    for step in range(count):
        if own.has_own_errors:
            shocks[step] = step == 0
        else:
            shocks[step] = offers.offer_of(t, t.rows[index]).head.psi[min(step, offers.PSI_WEIGHTS - 1)]
        weight = 0.0
        for k in range(min(f.omegas, step - f.delay + 1)):
            weight += r.coefficients[f.at + k] / unit * shocks[step - f.delay - k]
        for k in range(min(f.deltas, step)):
            weight += r.coefficients[f.at + f.omegas + k] * response[step - 1 - k]
        response[step], total, lead = weight, total + weight * weight, len(out) - count + step
        if lead >= 0 and total > 0 and size > 0:
            out[lead] = hypot(out[lead], min(size * math.sqrt(total), effects.LARGEST))


@inlined
def hypot(a: float, b: float) -> float:
    """For numbers that are not negative. It is several times as quick as the library's."""
    larger = max(a, b)
    ratio = min(a, b) / larger if 0 < larger < math.inf else 0.0
    return larger * math.sqrt(1 + ratio * ratio)
