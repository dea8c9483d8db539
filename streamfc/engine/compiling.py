"""Rules as the records that kernels read."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import get_args

import numpy as np

from streamfc._schema import seconds
from streamfc._types import Floats, Records
from streamfc.arima.forecasts import normal_quantile
from streamfc.engine.grid import MONTH
from streamfc.engine.layout import ARRIVALS, BUSINESS_DAYS, DAYS, MONTHS, RULE, SECONDS
from streamfc.engine.rules import Rule, SameStep
from streamfc.engine.zones import DAY, zone_table

LARGEST = 1e308
RARITY = 0.001
_STEPS = {
    "auto": (math.nan, SECONDS),
    "arrival": (math.nan, ARRIVALS),
    "business_day": (DAY, BUSINESS_DAYS),
    "month": (MONTH, MONTHS),
    "quarter": (3 * MONTH, MONTHS),
    "year": (12 * MONTH, MONTHS),
}


def compile_rules(rules: Sequence[Rule]) -> tuple[Records, Floats]:
    """Return `Tables.rules` and `Tables.zones`."""
    zones = {name: zone_table(name) for name in sorted({rule.timezone for rule in rules})}
    starts = dict(zip(zones, np.cumsum([0, *map(len, zones.values())]) // 2, strict=False))
    records = np.zeros(len(rules), RULE)
    for record, rule in zip(records, rules, strict=True):
        changes = len(zones[rule.timezone]) // 2
        step, unit = _STEPS.get(str(rule.step)) or (seconds(rule.step), SECONDS)
        power = 1.0 if rule.power is None else rule.power
        fields = {
            "horizon": rule.horizon,
            "levels": len(rule.levels),
            "lateness": rule.lateness,
            "minimum": (0.0 if rule.counter else -LARGEST) if rule.minimum is None else rule.minimum,
            "counter": rule.counter,
            "stamp": rule.stamp,
            "maximum": LARGEST if rule.maximum is None else rule.maximum,
            "least_value": -math.inf if power == 1 else -5e-324 if power > 0 else 0.0,
            "step": step,
            "unit": DAYS if unit == SECONDS and step % DAY == 0 and changes > 1 else unit,
            "zone": starts[rule.timezone],
            "zone_size": changes,
            "same_step": get_args(SameStep).index(rule.same_step),
            "buckets": step > 0 and rule.same_step not in ("last", "first"),
            "fitted": rule.is_fitted,
            "given": rule.given,
            "blended": rule.model == "auto" and not rule.linked_names,
            "linked": bool(rule.linked_names),
            "learns": rule.is_fitted or rule.is_calibrated or rule.is_damped or bool(rule.inputs),
            "damped": rule.is_damped,
            "calibrated": rule.is_calibrated,
            "above": math.inf if rule.breach_above is None else rule.breach_above,
            "below": -math.inf if rule.breach_below is None else rule.breach_below,
            "by_limit": rule.breach_by == "limit" and bool(rule.levels),
            "alerts_degraded": rule.degraded,
        }
        if rule.levels:
            fields["widest"] = rule.levels.index(max(rule.levels))
            fields["rarity"] = rarity = RARITY if rule.anomaly is True else float(rule.anomaly)
            fields["far"] = max(
                1, -NormalDist().inv_cdf(rarity / 2 or 0.5) / normal_quantile(max(rule.levels))
            )
        for name, value in fields.items():
            record[name] = value
        record["quantiles"][: len(rule.levels)] = [normal_quantile(level) for level in rule.levels]
        record["tails"][: len(rule.levels)] = [(100 - level) / 200 for level in rule.levels]
    return records, np.concatenate(list(zones.values()))
