"""Each series' gauges, under the labels that it came with."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamfc._types import Floats, Records
from streamfc.daemon import queries
from streamfc.engine import Engine, SeriesStatus, leads_scored
from streamfc.labels import labels_of, legacy_keys
from streamfc.rules import Rule

HELP = {
    "streamfc_value": "A series' last value.",
    "streamfc_score": "How unusual the last value is; 1 is the default threshold of an anomaly.",
    "streamfc_expected": "What was forecast for the last value, a step before it came.",
    "streamfc_expected_lower": "The widest lower limit that was published for the last value.",
    "streamfc_expected_upper": "The widest upper limit that was published for the last value.",
    "streamfc_breach_seconds": "Time until a threshold is reached; +Inf if no breach is forecast.",
    "streamfc_forecast": "A series' forecast.",
    "streamfc_limit": "A forecast's limit.",
    "streamfc_error": "The mean absolute error of the forecasts that were published at a lead.",
    "streamfc_bias": "Their mean error: the values less the forecasts.",
    "streamfc_coverage": "The share of values that lay within the widest limits.",
    "streamfc_skill": "By what share the error is below that of the better naive forecast.",
}
_SCALARS, _SCORES = list(HELP)[:6], list(HELP)[-4:]
# A series' own label with one of these names gets `exported_` before it, as Prometheus would do.
OUR_LABELS = frozenset(("series", "metric", "lead", "level", "side"))
# The loop reads no more series than this in one call.
SERIES_A_CALL = 500


class Gauge(NamedTuple):
    name: str
    more_labels: tuple[tuple[str, str], ...]  # besides those of its series


class Readings(NamedTuple):
    """Some series as the loop saw them. Another thread makes the gauges."""

    names: list[str]
    kept_labels: dict[str, bytes]
    rules: list[Rule]
    heads: Records
    numbers: Floats
    status: SeriesStatus
    scores: Floats  # by series, scored lead and gauge

    @classmethod
    def of(cls, engine: Engine, names: Sequence[str]) -> "Readings":
        names = [name for name in names if name in engine.names]
        heads, numbers, lookup = engine.current(names)
        rules = [lookup.rules[number] for number in heads["rule"].tolist()]
        return cls(
            names,
            engine.labels.kept(names),
            rules,
            heads,
            numbers,
            engine.status_of(names),
            engine.scorecards.gauges(names),
        )


def in_calls(engine: Engine, names: list[str]) -> Iterator[list[str]]:
    size = queries.forecasts_a_page(engine, SERIES_A_CALL)
    return (names[start : start + size] for start in range(0, len(names), size))


def gauges_of(
    readings: Readings, leads: Sequence[int], with_ended: bool, legacy_names: bool
) -> Iterator[tuple[dict[str, str], list[tuple[Gauge, float]]]]:
    """Yield each series' labels, and the gauges that have a value. No `leads` means the first and last."""
    status, by_rule = readings.status, dict[str, tuple[list[Gauge], list[int], list[int]]]()
    columns = readings.heads["value"], readings.heads["score"], *status[:4]
    for k, scalars in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        name, rule = readings.names[k], readings.rules[k]
        if with_ended or not status.has_ended[k]:
            if rule.key not in by_rule:
                by_rule[rule.key] = _layout(rule, leads)
            gauges, places, scored = by_rule[rule.key]
            scores = readings.scores[k, scored].ravel().tolist()
            values = zip(gauges, [*scalars, *readings.numbers[k, places].tolist(), *scores], strict=True)
            labels = _labels(name, readings.kept_labels.get(name))
            yield legacy_keys(labels) if legacy_names else labels, [v for v in values if not math.isnan(v[1])]


def _layout(rule: Rule, leads: Sequence[int]) -> tuple[list[Gauge], list[int], list[int]]:
    """Return a rule's gauges, and for those that have a lead, their places in a forecast and a scorecard."""
    gauges, places = [Gauge(name, ()) for name in _SCALARS], list[int]()
    sides = [(level, side) for level in rule.level_names for side in ("lower", "upper")]
    for lead in sorted({lead for lead in leads or (1, rule.horizon) if lead <= rule.horizon}):
        gauges.append(Gauge("streamfc_forecast", (("lead", str(lead)),)))
        gauges += (
            Gauge("streamfc_limit", (("lead", str(lead)), ("level", level), ("side", side)))
            for level, side in sides
        )
        places += range(lead - 1, rule.width, rule.horizon)
    own = leads_scored(rule.horizon)
    scored = [k for k, lead in enumerate(own) if lead in (leads or (1, rule.horizon))]
    gauges += (Gauge(name, (("lead", str(own[k])),)) for k in scored for name in _SCORES)
    return gauges, places, scored


def _labels(name: str, kept: bytes | None) -> dict[str, str]:
    metric, own = labels_of(name, kept)
    labels = {key: value for key, value in own.items() if value and key not in OUR_LABELS}
    for key in sorted(OUR_LABELS & own.keys()):
        renamed = f"exported_{key}"
        while renamed in labels:
            renamed = f"exported_{renamed}"
        labels[renamed] = own[key]
    return labels | {"series": name} | ({"metric": metric} if metric else {})
