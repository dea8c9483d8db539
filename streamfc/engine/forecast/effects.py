"""What its inputs do to a series at each step, from the start of its history to its horizon.

The experts see only the *adjusted* series, which is the series less that effect, and the effect is put back
into their forecasts. So a series with inputs keeps its profiles, its blend and its handling of outliers, and
none of those mistakes a cold day or a promotion for a change in the series itself.
"""

import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from streamfc._compiled import inlined, kernel, kernel_entry, lanes, span
from streamfc._types import Floats
from streamfc.arima.transfer import held
from streamfc.arima.transform import BoxCox, forward, inverse
from streamfc.engine.forecast.knots import MOST_KNOTS
from streamfc.engine.forecast.state import ForecastRow, Published
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import ENDLESS_STEP, Tables, numbers_of
from streamfc.engine.memory.structs import Int8, Struct, doubles
from streamfc.engine.memory.vectors import clip
from streamfc.rules import Rule

# Where its inputs scale a series by less than this, it is shut down, and its values teach nothing.
SHUT_DOWN = 0.1
LARGEST, LARGEST_LOG = 1e305, 700.0


class Head(Struct):
    power: float  # of the Box-Cox transform to which the effect is added
    stays_transformed: bool  # The adjusted series is a transfer function's noise, which may have either sign.
    scales: bool  # each step has a scale after its effect
    was_negative: bool  # a value of the series itself
    is_due: Int8  # an input has changed, and the series is to be published again: see `linked.notifying`
    slots: int  # the steps that it has room for
    valid: int  # the step up to which the effects are those of the inputs as they now are,
    outdated_from: int = ENDLESS_STEP  # but for any from this one on that are older than `lateness`
    redone: int = -ENDLESS_STEP  # the origin at which those were last worked out again
    next: Published  # for the step after the origin, of the adjusted series
    revisions: Annotated[Floats, doubles(MOST_KNOTS)]  # see `input_errors`
    revision_counts: Annotated[Floats, doubles(MOST_KNOTS)]


HEAD_SIZE = size_of(Head)


@inlined
def head(t: Tables, row: ForecastRow) -> Head:
    return view(Head, numbers_of(t, row.forecast.effects))


@inlined
def place(row: ForecastRow, own: Head, step: int) -> int:
    """Return where a step's effect lies in the heap."""
    return row.forecast.effects.at + HEAD_SIZE + step % own.slots * (1 + own.scales)


@inlined
def scale_at(t: Tables, row: ForecastRow, step: int) -> float:
    own = head(t, row)
    return float(t.heap[place(row, own, step) + 1]) if own.scales else 1.0


@inlined
def is_shut_down(t: Tables, row: ForecastRow) -> bool:
    return row.forecast.effects.size > 0 and abs(scale_at(t, row, row.history.n)) < SHUT_DOWN


@inlined
def moved(power: float, value: float, effect: float) -> float:
    """Return a value with an effect added to its transform. Below zero, a square root is mirrored."""
    if power == 1 or not effect:
        return clip(value + effect, -LARGEST, LARGEST) if effect else value
    if power == 0.5:
        root = math.copysign(math.sqrt(abs(value)), value) + effect / 2
        return clip(root * abs(root), -LARGEST, LARGEST)
    if not power:
        return clip(value * math.exp(clip(effect, -LARGEST_LOG, LARGEST_LOG)), -LARGEST, LARGEST)
    transform = BoxCox(power, 0.0, math.inf)
    return clip(inverse(transform, forward(transform, value) + effect), -LARGEST, LARGEST)


@inlined
def read(t: Tables, row: ForecastRow, step: int) -> float:
    """Return a step's value as the experts see it."""
    value = history.read(t, row, step)
    return adjusted(t, row, step, value) if row.forecast.effects.size else value


@kernel
def adjusted(t: Tables, row: ForecastRow, step: int, value: float) -> float:
    own, scale = head(t, row), scale_at(t, row, step)
    value, effect = value / scale if abs(scale) >= SHUT_DOWN else math.nan, t.heap[place(row, own, step)]
    if own.stays_transformed:
        return float(forward(BoxCox(own.power, 0.0, math.inf), value) - effect)
    return moved(own.power, value, -effect)


@inlined
def _restored(own: Head, value: float, effect: float) -> float:
    if own.stays_transformed:
        return min(inverse(BoxCox(own.power, 0.0, math.inf), value + effect), LARGEST)
    return moved(own.power, value, effect)


@kernel
def restored_error(t: Tables, row: ForecastRow, error: float) -> float:
    """Return an error about the origin's adjusted value, as one about the value itself."""
    own, n = head(t, row), row.history.n
    value, scale = history.read(t, row, n), scale_at(t, row, n)
    if abs(scale) < SHUT_DOWN:
        return value - value
    return value - scale * _restored(own, adjusted(t, row, n, value) - error, t.heap[place(row, own, n)])


@inlined
def restore(t: Tables, row: ForecastRow, origin: int, out: Floats, work: Floats) -> None:
    """Add the effects, but not the scales, to rows of numbers by lead. `work` is as long as a row."""
    own, h = head(t, row), len(work)
    at, width = place(row, own, origin + 1), 1 + own.scales
    end = row.forecast.effects.at + row.forecast.effects.size
    for lead in range(h):
        work[lead], at = t.heap[at], at + width if at + width < end else at + width - width * own.slots
    is_plain = not own.stays_transformed
    for lead in range(h if is_plain and not own.power else 0):
        work[lead] = math.exp(clip(work[lead], -LARGEST_LOG, LARGEST_LOG))
    for first in range(0, len(out), h):
        line = out[first : first + h]
        if is_plain and own.power == 1:
            for lead in lanes(h):
                line[lead] += work[lead]
        elif is_plain and not own.power:
            for lead in lanes(h):
                line[lead] *= work[lead]
        elif is_plain and own.power == 0.5:
            for lead in lanes(h):
                root = math.copysign(math.sqrt(abs(line[lead])), line[lead]) + work[lead] / 2
                line[lead] = root * abs(root)
        else:
            for lead in range(h):
                line[lead] = _restored(own, line[lead], work[lead])


def moved_all(power: float, values: Floats, effects: Floats) -> Floats:
    """Return values with effects added to their transforms."""
    out = np.array(values, float)
    _move_all(float(power), out, np.ascontiguousarray(effects, float))
    return out


@kernel_entry
def _move_all(power: float, values: Floats, effects: Floats) -> None:
    for i in range(len(values)):
        values[i] = moved(power, values[i], span(effects)[i])


def scales_of(rule: Rule, inputs: Mapping[str, Floats], count: int) -> Floats:
    """Return what the inputs that scale come to at each of their steps, with NaN where that is a shutdown."""
    scales = held_scales(rule, inputs, count)
    return np.where(np.abs(scales) >= SHUT_DOWN, scales, np.nan)


def held_scales(rule: Rule, inputs: Mapping[str, Floats], count: int) -> Floats:
    """Until its first value, an input scales by 1."""
    each = (held(np.append(1.0, inputs[link.series][:count]))[1:] for link in rule.scaling_inputs)
    return np.asarray(math.prod(each, start=np.ones(count)))
