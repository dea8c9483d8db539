"""The engine's columns as forecast messages."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamfc.engine.grid import lead_times
from streamfc.engine.layout import ARRIVALS, DAYS, READY, STATUSES, Forecasts
from streamfc.engine.plan import FALLBACK
from streamfc.engine.table import SeriesTable


def forecast_messages(
    table: SeriesTable, forecasts: Forecasts, plain: bool = False
) -> Iterator[dict[str, Any]]:
    """Yield a message a row. Its vectors are lists if `plain`, and otherwise views, which encode faster."""
    vectors: Any = forecasts.numbers.tolist() if plain else forecasts.numbers
    for head, numbers in zip(forecasts.heads.tolist(), vectors, strict=True):
        row, seq, n, time, step, value, residual, status, unit, version, number = head
        rule = table.rules[number]
        at = horizon = rule.horizon
        limits = {}
        for level in rule.level_names:
            limits[level] = {
                "lower": numbers[at : at + horizon],
                "upper": numbers[at + horizon : at + 2 * horizon],
            }
            at += 2 * horizon
        message = {
            "series": table.names[row],
            "seq": seq,
            "n": n,
            "time": time if time == time else None,
            "step": step if step == step else None,
            "value": value if value == value else None,
            "residual": residual if residual == residual else None,
            "status": STATUSES[status],
            "model": table.labels[row] if status == READY else FALLBACK,
            "version": version,
            "forecast": numbers[:horizon],
            "limits": limits,
        }
        if DAYS <= unit < ARRIVALS and time == time:
            times = np.empty(horizon)
            lead_times(table.arrays, row, unit, step, time, 1, times)
            message["times"] = times.tolist()
            message["step"] = step if unit == DAYS else message["times"][0] - time
        yield message


def arrow_messages(table: SeriesTable, forecasts: Forecasts) -> Iterator[bytes]:
    """Yield a stream for each rule among the forecasts, since a rule sets the columns' lengths."""
    from streamfc.wire.arrow import encode_forecasts, pick

    rules = forecasts.heads["rule"]
    for number in np.flatnonzero(np.bincount(rules)).tolist():
        rule, chosen = table.rules[number], slice(None) if (rules == number).all() else rules == number
        heads, rows = forecasts.heads[chosen], forecasts.heads["row"][chosen].tolist()
        labels = list(map(table.labels.__getitem__, rows))
        scalars: dict[str, Any] = {"series": pick(list(map(table.names.__getitem__, rows)))}
        scalars |= {
            name: heads[name] for name in ("seq", "n", "time", "step", "value", "residual", "version")
        }
        scalars["status"] = pick(STATUSES, heads["status"])
        scalars["model"] = pick([FALLBACK, *labels], np.arange(1, len(rows) + 1) * (heads["status"] == READY))
        numbers = forecasts.numbers[chosen, : rule.width].reshape(len(rows), -1, rule.horizon)
        yield encode_forecasts(scalars, rule.level_names, numbers)
