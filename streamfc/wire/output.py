"""The engine's columns as forecast messages."""

from collections.abc import Iterator
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from streamfc._types import Floats
from streamfc.engine import DEGRADED, REASONS, STATUSES, Forecasts
from streamfc.rules import CALENDAR_STEPS, Rule


def forecast_messages(forecasts: Forecasts, plain: bool = False) -> Iterator[dict[str, Any]]:
    """Yield a message a row. Its vectors are lists if `plain`, and otherwise views, which encode faster."""
    heads, numbers, lookup = forecasts
    return map(_message, heads.tolist(), numbers.tolist() if plain else numbers, repeat(lookup))


def last_message(forecasts: Forecasts) -> dict[str, Any]:
    """Return the last of them as a message, whose vectors are lists."""
    heads, numbers, lookup = forecasts
    return _message(heads.item(-1), numbers.tolist()[-1], lookup)


def _message(head: tuple[Any, ...], numbers: Any, lookup: Any) -> dict[str, Any]:
    (
        row,
        seq,
        n,
        time,
        step,
        value,
        residual,
        score,
        version,
        number,
        status,
        why,
        unit,
        complete,
        by_calendar,
    ) = head
    rule = lookup.rules[number]
    at = horizon = rule.horizon
    limits = {}
    for level in rule.level_names:
        limits[level] = {
            "lower": numbers[at : at + horizon],
            "upper": numbers[at + horizon : at + 2 * horizon],
        }
        at += 2 * horizon
    lower, scale = rule.sigma_from
    message = {
        "series": lookup.names[row],
        "seq": seq,
        "n": n,
        "time": time if time == time else None,
        "step": step if step == step else None,
        "value": value if value == value else None,
        "residual": residual if residual == residual else None,
        "score": score if score == score else None,
        "sigma": float(numbers[lower + horizon] * scale - numbers[lower] * scale) if lower else None,
        "status": STATUSES[status],
        "model": lookup.model(row, status, why),
        "version": version,
        "forecast": numbers[:horizon],
        "limits": limits,
    }
    if complete >= 0:
        message["complete"] = bool(complete)
    if status == DEGRADED:
        message["reason"] = REASONS[why]
    if by_calendar:
        message["step"], message["times"] = lookup.calendar(number, unit, step, time)
    return message


def arrow_messages(forecasts: Forecasts) -> Iterator[bytes]:
    """Yield a stream for each rule among the forecasts, since a rule sets the columns' lengths."""
    from streamfc.wire.arrow import encode_forecasts, pick

    lookup, rules = forecasts.lookup, forecasts.heads["rule"]
    for number in np.flatnonzero(np.bincount(rules)).tolist():
        rule, chosen = lookup.rules[number], slice(None) if (rules == number).all() else rules == number
        own = forecasts.select(chosen)
        heads = own.heads
        scalars: dict[str, Any] = {"series": pick(lookup.names_of(heads["row"]))}
        scalars |= {
            name: heads[name]
            for name in ("seq", "n", "time", "step", "value", "residual", "version", "score")
        }
        scalars["status"] = pick(STATUSES, heads["status"])
        scalars["model"] = pick(lookup.models(heads))
        numbers = own.numbers[:, : rule.width].reshape(len(heads), -1, rule.horizon)
        scalars["sigma"] = sigmas(rule, own.numbers)
        if heads["complete"][0] >= 0:
            scalars["complete"] = heads["complete"] > 0
        has_times = rule.hours or rule.step in CALENDAR_STEPS or heads["by_calendar"].any()
        times = lead_times(own, rule.horizon) if has_times else None
        yield encode_forecasts(scalars, rule.level_names, numbers, times)


def sigmas(rule: Rule, numbers: Floats) -> Floats:
    """Return the standard deviation of the next step's error, for each row of one rule's numbers."""
    lower, scale = rule.sigma_from
    return (
        numbers[:, lower + rule.horizon] * scale - numbers[:, lower] * scale
        if lower
        else np.full(len(numbers), np.nan)
    )


def lead_times(forecasts: Forecasts, horizon: int) -> Floats:
    """Return each lead's time, a row a forecast. Times that series share are found once."""
    heads, calendar = forecasts.heads, cache(forecasts.lookup.calendar)
    times = heads["time"][:, None] + heads["step"][:, None] * np.arange(1, horizon + 1)
    if (uneven := heads["by_calendar"]).any():
        own = (calendar(*key)[1] for key in heads[uneven][["rule", "unit", "step", "time"]].tolist())
        times[uneven] = [each + [np.nan] * (horizon - len(each)) for each in own]
    return np.asarray(times)
