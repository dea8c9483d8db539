"""How the kernels of a group's member see the others: through one array, filled just before they run."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from streamfc._compiled import inlined, kernel, kernel_entry, span
from streamfc._types import Floats
from streamfc.engine.forecast.state import ForecastSettings
from streamfc.engine.memory.heap import grow
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import Struct, doubles
from streamfc.engine.memory.vectors import row_of


class Contribution(NamedTuple):
    """What other series add to one's forecasts."""

    forecasts: Floats  # (origins, horizon), ending at the series' own origin
    errors: Floats  # (horizon,) what they add to the standard errors at that origin
    usual: Floats  # (horizon,) the same, were nothing missing or unknown


class _Head(Struct):
    is_set: bool
    first_origin: int
    origins: int
    horizon: int


class _Buffer(NamedTuple):
    head: _Head
    errors: Annotated[Floats, doubles("horizon")]
    usual: Annotated[Floats, doubles("horizon")]
    forecasts: Annotated[Floats, doubles("origins", "horizon")]


class _Sizes(NamedTuple):
    origins: int
    horizon: int


_HEAD_SIZE = size_of(_Head)
_NOTHING = Contribution(np.zeros((0, 0)), np.zeros(0), np.zeros(0))


def put(t: Tables, n: int, added: Contribution | None) -> None:
    """None is for a member that has no VAR as yet."""
    if added:
        grow(t.group_buffer, size_of(_Buffer, _Sizes(*added.forecasts.shape)))
    forecasts, errors, usual = added or _NOTHING
    _fill(t.group_buffer, n, np.array(forecasts, order="C"), errors, usual)


@kernel_entry
def _fill(memory: Floats, n: int, forecasts: Floats, errors: Floats, usual: Floats) -> None:
    head = view(_Head, span(memory))
    head.origins, head.horizon = forecasts.shape
    head.is_set, head.first_origin = True, n - head.origins + 1
    numbers = view(_Buffer, span(memory), head)
    _copy_finite(span(forecasts), numbers.forecasts)
    _copy_finite(span(errors), numbers.errors)
    _copy_finite(span(usual), numbers.usual)


@kernel
def _copy_finite(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        number = source[i]
        target[i] = (
            0.0 if math.isnan(number) else math.copysign(1e300, number) if math.isinf(number) else number
        )


def clear(t: Tables) -> None:
    t.group_buffer[:_HEAD_SIZE] = 0


@inlined
def is_set(t: Tables) -> bool:
    return view(_Head, t.group_buffer).is_set


@inlined
def is_awaited(t: Tables, rule: ForecastSettings) -> bool:
    """Whether a series cannot be run just now, because it is in a group and nothing has been put."""
    return rule.grouped and not is_set(t)


@inlined
def _numbers(t: Tables) -> _Buffer:
    return view(_Buffer, t.group_buffer, view(_Head, t.group_buffer))


@inlined
def forecasts(t: Tables, origin: int) -> Floats:
    numbers = _numbers(t)
    return row_of(numbers.forecasts, max(origin - numbers.head.first_origin, 0), numbers.head.horizon)


@inlined
def error(t: Tables, lead: int) -> float:
    errors = _numbers(t).errors
    return float(errors[min(lead, len(errors) - 1)])


@inlined
def usual_error(t: Tables, lead: int) -> float:
    usual = _numbers(t).usual
    return float(usual[min(lead, len(usual) - 1)])
