"""The engine's columns as forecast messages."""

from collections.abc import Iterator
from typing import Any

from streamfc.engine.engine import Engine
from streamfc.engine.layout import STATUSES, Forecasts


def forecast_messages(engine: Engine, forecasts: Forecasts, plain: bool = False) -> Iterator[dict[str, Any]]:
    """Yield a message a row. Its vectors are lists if `plain`, and otherwise views, which encode faster."""
    rules = engine.tables.rows["rule"][forecasts.heads["row"]].tolist()
    vectors: Any = forecasts.numbers.tolist() if plain else forecasts.numbers
    for head, number, numbers in zip(forecasts.heads.tolist(), rules, vectors, strict=True):
        row, seq, n, time, step, value, residual, status, version = head
        rule = engine.book.rules[number]
        at = horizon = rule.horizon
        limits = {}
        for level in rule.level_names:
            limits[level] = {
                "lower": numbers[at : at + horizon],
                "upper": numbers[at + horizon : at + 2 * horizon],
            }
            at += 2 * horizon
        yield {
            "series": engine.names[row],
            "seq": seq,
            "n": n,
            "time": time if time == time else None,
            "step": step if step == step else None,
            "value": value if value == value else None,
            "residual": residual if residual == residual else None,
            "status": STATUSES[status],
            "model": engine.labels[row],
            "version": version,
            "forecast": numbers[:horizon],
            "limits": limits,
        }
