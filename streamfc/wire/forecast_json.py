"""Forecast messages as JSON, written a column at a time. They are the same bytes as `encode` would give."""

from collections.abc import Collection
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from streamfc.engine import DEGRADED, STATUSES, Forecasts
from streamfc.wire.messages import encode
from streamfc.wire.output import forecast_messages, sigmas
from streamfc.wire.splicing import Column, spliced

# For fewer forecasts than this, making each message is the quicker.
LEAST_IN_COLUMNS = 12
_NUMBERS = ("seq", "n", "time", "step", "value", "residual", "score")


def encoded_forecasts(forecasts: Forecasts) -> Collection[bytes]:
    """Return a message for each row."""
    heads = forecasts.heads
    if len(heads) < LEAST_IN_COLUMNS:
        return list(map(encode, forecast_messages(forecasts)))
    # Those with further fields make a lot of their own.
    lots = np.where((heads["status"] == DEGRADED) | heads["by_calendar"], -1, heads["rule"])
    if (lots == lots[0]).all():
        return _of_one_lot(forecasts, lots[0] < 0)
    bodies = np.empty(len(heads), object)
    for lot in np.unique(lots).tolist():
        bodies[lots == lot] = np.fromiter(_of_one_lot(forecasts.select(lots == lot), lot < 0), object)
    return list(bodies)


def warm_encoder() -> None:
    """Load or compile its kernel, so that no forecast waits for that."""
    spliced(1, [b"", b""], [Column(b"0", b",")])


def _of_one_lot(forecasts: Forecasts, has_further_fields: bool) -> Collection[bytes]:
    heads, numbers, lookup = forecasts
    if has_further_fields or len(heads) < LEAST_IN_COLUMNS:
        return list(map(encode, forecast_messages(forecasts)))
    rule, statuses = lookup.rules[heads["rule"][0]], heads["status"].tolist()
    says_complete = bool(heads["complete"][0] >= 0)
    vectors = Column(_json(numbers[:, : rule.width].reshape(-1, rule.horizon))[2:], b"]", len(b",["))
    columns = (
        _of_texts(forecasts.names()),
        *(_of_numbers(heads[name]) for name in _NUMBERS),
        _of_numbers(sigmas(rule, numbers)),
        _of_texts([STATUSES[status] for status in statuses]),
        _of_texts(lookup.models(heads)),
        _of_numbers(heads["version"]),
        *[vectors] * (rule.width // rule.horizon),
        *([_of_numbers(heads["complete"] > 0)] if says_complete else []),
    )
    return spliced(len(heads), _texts(tuple(rule.level_names), says_complete), columns)


def _of_texts(texts: list[str]) -> Column:
    """Indented, each text has a line of its own, since JSON writes no line break inside one."""
    return Column(orjson.dumps(texts, option=orjson.OPT_INDENT_2)[4:-2].replace(b",\n  ", b"\n"), b"\n")


def _of_numbers(array: Any) -> Column:
    return Column(_json(array)[1:-1], b",")


def _json(array: Any) -> bytes:
    return orjson.dumps(np.ascontiguousarray(array), option=orjson.OPT_SERIALIZE_NUMPY)


@lru_cache(maxsize=256)
def _texts(levels: tuple[str, ...], says_complete: bool) -> list[bytes]:
    """Return what stands before each column, and after the last."""
    scalars = "".join(f'"{name}":%b,' for name in ("series", *_NUMBERS, "sigma", "status", "model"))
    limits = ",".join(f'"{level}":{{"lower":[%b],"upper":[%b]}}' for level in levels)
    complete = ',"complete":%b' * says_complete
    return f'{{{scalars}"version":%b,"forecast":[%b],"limits":{{{limits}}}{complete}}}'.encode().split(b"%b")
