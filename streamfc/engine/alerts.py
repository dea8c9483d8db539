"""When an alert fires and when it is resolved. Firing is prompt, and resolving takes a run of calm steps."""

import math

from streamfc._jit import inlined, kernel
from streamfc._types import Floats, Record
from streamfc.arima.transform import forward, inverse
from streamfc.engine import block
from streamfc.engine.layout import ANOMALY, BREACH, DEGRADED, GAVE_WAY, WARMING, Output, Tables
from streamfc.engine.outliers import rounding

# Steps in a row that resolve an anomaly or a breach, and that fire and resolve `degraded`.
CALM, DEGRADED_FOR, RECOVERED_FOR = 12, 12, 50
# A value this many times as far out as its limit is not calm.
UNSETTLED = 1.5
# An anomaly beats the series' largest recent error on its side, or its recent range, by these shares.
MARGIN, RANGE_MARGIN = 0.25, 0.2
# A value beyond the range, or an error at a distant lead, need be only this share as far out.
NEARER = 0.65
# The records fade over this many times 1/rarity steps. One error can raise its record only so many times.
FADING, LARGEST_RISE = 10.0, 3.0
# Young limits are rough: an anomaly must lie further out, by this over the count of values judged.
YOUTH, LEAST_JUDGED = 100.0, 20
COVERAGE_MEMORY = 500


@inlined
def is_firing(row: Record, kind: int) -> bool:
    return bool(row.firing >> kind & 1)


@inlined
def _follow(row: Record, kind: int, wanted: bool, patience: int, counts: bool) -> None:
    """Change an alert's state once `patience` steps in a row have wanted that."""
    if wanted == is_firing(row, kind):
        row.streaks[kind] = 0
    elif counts or patience == 1:
        row.streaks[kind] += 1
        if row.streaks[kind] >= patience:
            row.firing ^= 1 << kind
            row.streaks[kind] = 0


@inlined
def judge_value(t: Tables, rule: Record, row: Record, new_step: bool, out: Output) -> None:
    """Compare the origin's value with the limits that were published for it."""
    value, forecast = row.value, row.expected[0]
    error = value - forecast
    if math.isnan(error) or not rule.levels:
        return
    side = int(error > 0)
    reach = abs(row.expected[1 + side] - forecast) + rounding(value)
    if new_step:
        row.judged = min(row.judged + 1, 1 << 30)
        row.covered += ((abs(error) <= reach) - row.covered) / min(row.judged, COVERAGE_MEMORY)
        out.counts[2] += 1
        out.counts[3] += abs(error) <= reach
    odd = rule.rarity > 0 and _is_anomalous(t, rule, row, error, reach)
    odd |= is_firing(row, ANOMALY) and rule.rarity > 0 and abs(error) > UNSETTLED * reach
    _follow(row, ANOMALY, odd, CALM if is_firing(row, ANOMALY) else 1, new_step)


@inlined
def _is_anomalous(t: Tables, rule: Record, row: Record, error: float, reach: float) -> bool:
    """Well outside its limit, and in one of three ways unlike anything that this series has done lately.

    That second test keeps a series with a heavy tail, or a daily spike, from alerting all day.
    """
    value, records, fading = row.value, row.records, rule.rarity / FADING
    known = rule.given and not rule.calibrated
    far = rule.far * (1.0 if known else 1 + YOUTH / max(row.judged, 1))
    outside = far * max(NEARER, 1 / rule.far)
    if row.judged <= 1:
        records[4] = records[5] = value
    spread = records[5] - records[4]
    beyond = not records[4] - RANGE_MARGIN * spread <= value <= records[5] + RANGE_MARGIN * spread
    records[4], records[5] = (
        min(value, records[4] + fading * spread / 2),
        max(value, records[5] - fading * spread / 2),
    )
    odd = _beats_record(row, error > 0, abs(error), rule.far * reach) and abs(error) > far * reach
    odd |= beyond and abs(error) > (outside if row.judged > YOUTH else far) * reach
    if rule.learns:
        state, transform = block.live(row), block.transform(t, row)
        distant = value - inverse(transform, forward(transform, value) - t.heap[state + block.DISTANT_ERROR])
        share = t.heap[state + block.DISTANT_SHARE] if abs(distant) > rounding(value) else 0.0
        limit = abs(distant) / share if share and row.judged > 2 * YOUTH else math.inf
        outside = outside if limit > 1.2 * reach else far  # For noise, every lead is the same test.
        if (
            _beats_record(row, 2 + (distant > 0), abs(distant), limit)
            and abs(distant) > outside * limit
            and not odd
        ):
            odd, error = True, distant
    for k in range(4):
        records[k] *= 1 - fading
    if odd and not is_firing(row, ANOMALY):
        row.oddity[0], row.oddity[1] = value, value - error
    return bool(odd and (known or row.judged > LEAST_JUDGED))


@inlined
def _beats_record(row: Record, which: int, size: float, limit: float) -> bool:
    record = row.records[int(which)]
    row.records[int(which)] = max(record, min(size, LARGEST_RISE * max(record, limit)))
    return bool(size > (1 + MARGIN) * record)


@inlined
def judge_forecast(rule: Record, row: Record, numbers: Floats, new_step: bool) -> None:
    """Look at a forecast that is about to be published."""
    degraded = rule.alerts_degraded and row.status == DEGRADED
    _follow(row, GAVE_WAY, degraded, RECOVERED_FOR if is_firing(row, GAVE_WAY) else DEGRADED_FOR, new_step)
    if rule.above < math.inf or rule.below > -math.inf or is_firing(row, BREACH):
        lead = _first_crossing(rule, row, numbers)
        row.breach_lead = lead if lead else row.breach_lead
        _follow(row, BREACH, lead != 0, CALM if is_firing(row, BREACH) else 1, new_step)


@kernel
def _first_crossing(rule: Record, row: Record, numbers: Floats) -> int:
    """Return the first lead beyond a threshold, negative for the lower one, or 0."""
    by_limit = rule.by_limit and row.status != WARMING  # The first limits are too wide to alert on.
    lower = (2 * rule.widest + 1) * rule.horizon if by_limit else 0
    upper = lower + rule.horizon if by_limit else 0
    for lead in range(rule.horizon if not math.isnan(row.value) or is_firing(row, BREACH) else 0):
        if numbers[upper + lead] >= rule.above:
            return lead + 1
        if numbers[lower + lead] <= rule.below:
            return -lead - 1
    return 0
