"""What an anomaly's messages say."""

from typing import Any

import numpy as np

from streamfc._compiled import in_python
from streamfc._words import in_words, known, rounded
from streamfc.engine.alerts.feedback import FALSE, INTENDED
from streamfc.engine.alerts.state import AlertsTable, windows_of
from streamfc.engine.alerts.windows import NOISE, SHORT, SUDDEN
from streamfc.engine.clock.angles import wound

RESOLVED = "values are within their limits again"


def details(table: AlertsTable, index: int) -> dict[str, Any]:
    own = table.row(index).alerts.anomaly
    value, expected = _as_published(table, index, own.value, own.expected)
    summary = f"saw {rounded(value, expected)} where {rounded(expected, value)} was forecast"
    summary = summary if own.window == SUDDEN else _what_has_lasted(table, index)
    found = {"value": value, "expected": expected, "score": own.worst or 1.0, "onset": known(own.onset)}
    return found | {"summary": summary}


def _what_has_lasted(table: AlertsTable, index: int) -> str:
    row, is_counter = table.row(index), table.rule_of(index).counter
    own, step = row.alerts.anomaly, row.clock.step
    length = in_words(own.steps * step) if step > 0 else f"{own.steps} step{'s' * (own.steps > 1)}"
    if own.window == NOISE:
        level, usual = own.level, own.usual
        return f"has changed by {rounded(level)} a step for {length}, where about {rounded(usual)} is usual"
    level, usual = _as_published(table, index, own.level, own.usual)
    if (
        not level
        and usual > 0
        and (is_counter or ((windows := windows_of(table, index)) and windows.grain == 1))
    ):
        count = usual * own.steps * (step if is_counter and step > 0 else 1)
        return f"none for {length}, where about {rounded(float(f'{count:.2g}'))} are usual"
    return f"has averaged {rounded(level, usual)} for {length}, where about {rounded(usual, level)} is usual"


def ending(table: AlertsTable, index: int) -> dict[str, Any]:
    own = table.row(index).alerts.anomaly
    if own.overtaken:
        return {"outcome": "overtaken", "score": own.worst, "summary": "a far larger departure has begun"}
    if own.verdict == FALSE:
        return {"outcome": "dismissed", "score": own.worst, "summary": "it was called a false alarm"}
    if not own.remembered:
        return {"outcome": "returned", "score": own.worst}
    level, expected = _as_published(table, index, own.baseline + own.mean, own.baseline)
    if own.window >= SHORT:
        last = table.values(index, max(own.steps, 1))
        level, expected = (
            float(np.mean(last[~np.isnan(last)]) if np.isfinite(last).any() else own.level),
            own.usual,
        )
    new, old = rounded(level, expected), rounded(expected, level)
    summary = f"a new level has been adopted: about {new}, where {old} was expected"
    summary = "its new noise has been adopted" if own.window == NOISE else summary
    return {
        "outcome": "adopted",
        "score": own.worst,
        "summary": summary + ", as intended" * (own.verdict == INTENDED),
    }


def _as_published(table: AlertsTable, index: int, *values: float) -> tuple[float, ...]:
    period = table.rule_of(index).circular
    return tuple(in_python(wound)(value, period) for value in values) if period else values
