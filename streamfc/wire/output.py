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
    rules = table.arrays.rows["rule"][forecasts.heads["row"]].tolist()
    vectors: Any = forecasts.numbers.tolist() if plain else forecasts.numbers
    for head, number, numbers in zip(forecasts.heads.tolist(), rules, vectors, strict=True):
        row, seq, n, time, step, value, residual, status, unit, version = head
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
