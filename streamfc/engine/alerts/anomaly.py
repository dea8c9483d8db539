"""`anomaly`: a value that is well outside its limit, and unlike anything that the series has done lately."""

import math
from typing import Any

from streamfc._compiled import in_python, inlined, kernel
from streamfc.arima.transform import forward, inverse
from streamfc.engine.alerts.state import (
    ANOMALY,
    CALM,
    AlertsRow,
    AlertsSettings,
    AlertsTable,
    Anomaly,
    Records,
    follow,
    is_firing,
)
from streamfc.engine.clock.angles import wound
from streamfc.engine.forecast import block
from streamfc.engine.forecast.errors import rounding
from streamfc.engine.forecast.limits import distant_lead
from streamfc.engine.forecast.updating import OUTAGE
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables

RESOLVED = "values are within their limits again"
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


@inlined
def judge(
    t: Tables, rule: AlertsSettings, row: AlertsRow, error: float, reach: float, new_step: bool
) -> None:
    """`error` is the origin's value less its forecast, and `reach` how far the limit on that side lay."""
    firing = is_firing(row.alerts, ANOMALY)
    odd = rule.rarity > 0 and _is_anomalous(t, rule, row, error, reach)
    odd |= firing and rule.rarity > 0 and abs(error) > UNSETTLED * reach
    follow(row.alerts, ANOMALY, odd, CALM if firing else 1, new_step)


def details(table: AlertsTable, index: int) -> dict[str, Any]:
    rule, row = table.rule_of(index), table.row(index)
    value, expected = row.alerts.anomaly.value, row.alerts.anomaly.expected
    if rule.circular:
        value, expected = (in_python(wound)(angle, rule.circular) for angle in (value, expected))
    return {
        "value": value,
        "expected": expected,
        "summary": f"saw {value:.6g} where {expected:.6g} was forecast",
    }


@inlined
def _is_anomalous(t: Tables, rule: AlertsSettings, row: AlertsRow, error: float, reach: float) -> bool:
    """Far out, and a record in one of three ways: as an error, as a value, or as an error at a distant lead.

    Asking for a record keeps a series with a heavy tail, or a daily spike, from alerting all day.
    """
    own, value, judged, fading = (
        row.alerts.anomaly,
        row.forecast.value,
        row.alerts.judged,
        rule.rarity / FADING,
    )
    known = rule.given and not rule.calibrated
    far = rule.far * (1.0 if known else 1 + YOUTH / max(judged, 1))
    outside = far * max(NEARER, 1 / rule.far)
    beyond = _leaves_range(own, value, judged, fading)
    odd = _is_record(t, rule, row, 1, own.errors, error, rule.far * reach) and abs(error) > far * reach
    odd |= beyond and abs(error) > (outside if judged > YOUTH else far) * reach
    if rule.learns:
        noted, transform = (
            block.learned(t, rule, row, block.whole(t, row).live).distant,
            block.transform(t, row),
        )
        distant = value - inverse(transform, forward(transform, value) - noted.error)
        share = noted.share if abs(distant) > rounding(value) else 0.0
        limit = abs(distant) / share if share and judged > 2 * YOUTH else math.inf
        outside = outside if limit > 1.2 * reach else far  # For noise, every lead is the same test.
        record = _is_record(t, rule, row, distant_lead(rule), own.distant_errors, distant, limit)
        if record and abs(distant) > outside * limit and not odd:
            odd, error = True, distant
    _fade(own.errors, fading)
    _fade(own.distant_errors, fading)
    if odd and not is_firing(row.alerts, ANOMALY):
        own.value, own.expected = value, value - error
    return odd and (known or judged > LEAST_JUDGED)


@inlined
def _leaves_range(own: Anomaly, value: float, judged: int, fading: float) -> bool:
    if judged <= 1:
        own.lowest = own.highest = value
    spread = own.highest - own.lowest
    within = own.lowest - RANGE_MARGIN * spread <= value <= own.highest + RANGE_MARGIN * spread
    own.lowest = min(value, own.lowest + fading * spread / 2)
    own.highest = max(value, own.highest - fading * spread / 2)
    return not within


@inlined
def _is_record(
    t: Tables, rule: AlertsSettings, row: AlertsRow, lead: int, records: Records, error: float, limit: float
) -> bool:
    """Raise the record of errors at `lead`, and say whether this one beat it by the margin.

    A forecast made in an outage looks much further ahead than `lead`, by limits that no error has calibrated.
    Its error does not count: it would beat any record, and then hide real anomalies for thousands of steps.
    """
    record = records.above if error > 0 else records.below
    if abs(error) > record and rule.calibrated and _was_in_outage(t, row, row.history.n - lead):
        return False
    raised = max(record, min(abs(error), LARGEST_RISE * max(record, limit)))
    if error > 0:
        records.above = raised
    else:
        records.below = raised
    return abs(error) > (1 + MARGIN) * record


@kernel
def _was_in_outage(t: Tables, row: AlertsRow, step: int) -> bool:
    since = step
    while since > step - OUTAGE and since >= history.oldest(row) and math.isnan(history.read(t, row, since)):
        since -= 1
    return step - since == OUTAGE


@inlined
def _fade(records: Records, fading: float) -> None:
    records.below *= 1 - fading
    records.above *= 1 - fading
