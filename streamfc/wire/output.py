"""The engine's columns as forecast messages."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamfc.engine import FALLBACK, READY, STATUSES, Forecasts


def forecast_messages(forecasts: Forecasts, plain: bool = False) -> Iterator[dict[str, Any]]:
    """Yield a message a row. Its vectors are lists if `plain`, and otherwise views, which encode faster."""
    vectors: Any = forecasts.numbers.tolist() if plain else forecasts.numbers
    catalogue = forecasts.catalogue
    for head, numbers in zip(forecasts.heads.tolist(), vectors, strict=True):
        row, seq, n, time, step, value, residual, version, number, status, unit, by_calendar = head
        rule = catalogue.rules[number]
        at = horizon = rule.horizon
        limits = {}
        for level in rule.level_names:
            limits[level] = {
                "lower": numbers[at : at + horizon],
                "upper": numbers[at + horizon : at + 2 * horizon],
            }
            at += 2 * horizon
        message = {
            "series": catalogue.names[row],
            "seq": seq,
            "n": n,
            "time": time if time == time else None,
            "step": step if step == step else None,
            "value": value if value == value else None,
            "residual": residual if residual == residual else None,
            "status": STATUSES[status],
            "model": catalogue.labels[row] if status == READY else FALLBACK,
            "version": version,
            "forecast": numbers[:horizon],
            "limits": limits,
        }
        if by_calendar:
            message["step"], message["times"] = catalogue.calendar(number, unit, step, time)
        yield message


def arrow_messages(forecasts: Forecasts) -> Iterator[bytes]:
    """Yield a stream for each rule among the forecasts, since a rule sets the columns' lengths."""
    from streamfc.wire.arrow import encode_forecasts, pick

    catalogue, rules = forecasts.catalogue, forecasts.heads["rule"]
    for number in np.flatnonzero(np.bincount(rules)).tolist():
        rule, chosen = catalogue.rules[number], slice(None) if (rules == number).all() else rules == number
        heads, rows = forecasts.heads[chosen], forecasts.heads["row"][chosen].tolist()
        labels = list(map(catalogue.labels.__getitem__, rows))
        scalars: dict[str, Any] = {"series": pick(list(map(catalogue.names.__getitem__, rows)))}
        scalars |= {
            name: heads[name] for name in ("seq", "n", "time", "step", "value", "residual", "version")
        }
        scalars["status"] = pick(STATUSES, heads["status"])
        scalars["model"] = pick([FALLBACK, *labels], np.arange(1, len(rows) + 1) * (heads["status"] == READY))
        numbers = forecasts.numbers[chosen, : rule.width].reshape(len(rows), -1, rule.horizon)
        yield encode_forecasts(scalars, rule.level_names, numbers)
