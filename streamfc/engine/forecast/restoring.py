"""From forecasts and limits of the adjusted series to those of the series itself."""

import math

from streamfc._compiled import inlined, kernel, lanes, shared
from streamfc._types import Floats
from streamfc.engine.forecast import effects, input_errors
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip, row_of

# A plant that is shut down still draws a little. Its limits then lie at least this share of its usual value
# out.
STANDBY = 0.05


def work_size(horizon: int) -> int:
    return 3 + horizon + input_errors.work_size(horizon)


@shared
def restore(
    t: Tables, rule: ForecastSettings, row: ForecastRow, origin: int, h: int, first_level: int, out: Floats
) -> None:
    """`out` has rows of `h` leads: the forecasts, then the two limits of each level from `first_level` on."""
    own, by_lead = effects.head(t, row), t.work[3 : 3 + h]
    if len(out) > h and input_errors.write(t, rule, row, origin, by_lead, t.work[3 + h :]):
        for lead in range(h if own.power != 1 and not own.stays_transformed else 0):
            size = abs(out[lead])
            by_lead[lead] *= (
                math.sqrt(size) if own.power == 0.5 else size ** (1 - own.power) if own.power else size
            )
        for line in range(len(out) // h - 1):
            limit, sign = row_of(out, 1 + line, h), 2.0 * (line % 2) - 1
            quantile = rule.quantiles[first_level + line // 2]
            for lead in lanes(h):
                distance = input_errors.hypot(abs(limit[lead] - out[lead]), quantile * by_lead[lead])
                limit[lead] = out[lead] + sign * distance
    effects.restore(t, row, origin, out, by_lead)
    if own.scales:
        _scale(t, row, origin, h, out)
    low = max(rule.minimum, 0.0) if rule.keeps_sign and not own.was_negative else rule.minimum
    for i in lanes(len(out)):
        out[i] = clip(out[i], low, rule.maximum)


@kernel
def _scale(t: Tables, row: ForecastRow, origin: int, h: int, out: Floats) -> None:
    """Noise need not shrink with the plant, so no limit comes nearer than it lies at lead 1."""
    for line in range(1, len(out) // h):
        limit, sign = row_of(out, line, h), 1.0 - 2 * (line % 2)
        least = abs(limit[0] - out[0])
        for lead in range(h):
            scale, forecast = effects.scale_at(t, row, origin + 1 + lead), _finite(out[lead])
            if scale != 1:
                distance = abs(_finite(limit[lead]) - forecast)
                standby = STANDBY * (1 - min(abs(scale), 1.0)) * abs(forecast)
                distance = max(abs(scale) * distance, min(least, distance), standby)
                limit[lead] = _finite(scale * forecast) + sign * distance
    for lead in range(h):
        out[lead] = _finite(effects.scale_at(t, row, origin + 1 + lead) * _finite(out[lead]))


@inlined
def _finite(value: float) -> float:
    return clip(value, -effects.LARGEST, effects.LARGEST)


@kernel
def expect_origin(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """A new step is judged by its inputs as they now are, and not as they were when it was forecast."""
    own, expected, numbers = effects.head(t, row).next, row.forecast.expected, t.work[:3]
    if not math.isnan(expected.forecast):
        numbers[0], numbers[1], numbers[2] = own.forecast, own.lower, own.upper
        restore(t, rule, row, row.history.n - 1, 1, rule.widest, numbers)
        expected.forecast, expected.lower, expected.upper = numbers[0], numbers[1], numbers[2]
