"""The outlook of a series with inputs.

As far as they are announced, it is that of the adjusted series with their effect put back. Beyond, it fades
to the series' own outlook, whose past has had all kinds of weather. Scales hold throughout.
"""

import math
from dataclasses import replace

import numpy as np

from streamfc._times import DAY
from streamfc._types import Floats
from streamfc.arima.forecasts import normal_quantile
from streamfc.arima.transform import BoxCox
from streamfc.engine import (
    HOLIDAYS,
    OutlookJob,
    Plan,
    TimeIndex,
    calendar_terms,
    held_scales,
    moved_all,
    scales_of,
)
from streamfc.outlook.forecast_paths import LEAST_SEAM, ForecastPath


def alone(past: OutlookJob) -> OutlookJob:
    """Return the series at full scale, as if it had no inputs."""
    count = len(past.values)
    values = past.values / scales_of(past.rule, past.inputs, count)
    if not past.plan.inputs:
        return past._replace(rule=past.rule.with_keys({"inputs": []}), values=values)
    rule = past.rule.with_keys({"inputs": [], "model": "auto", "transform": "auto"})
    return past._replace(rule=rule, values=values, plan=Plan())


def adjusted(past: OutlookJob) -> OutlookJob:
    """Return the series that the experts see. The rollups are of it only if all but holidays are alike."""
    if not past.plan.inputs:
        return alone(past)
    values, effect = alone(past).values, _effects(past, 0)
    rule, plan = past.rule.without_inputs(), past.plan.with_link(None)
    if past.plan.stays_transformed:
        values, plan = plan.transform.apply(values) - effect, replace(plan, transform=BoxCox())
        rule = rule.with_keys({"transform": "none"})
    else:
        values = moved_all(past.plan.effect_power, values, -effect)
    rollups = past.rollups if past.plan.inputs.names == (HOLIDAYS,) else past.rollups.emptied()
    floor = 0.0 if past.floor >= 0 and not (values < 0).any() else -1e308
    return past._replace(rule=rule, values=values, plan=plan, rollups=rollups, floor=floor)


def with_effects(past: OutlookJob, path: ForecastPath) -> ForecastPath:
    """Put the inputs' effect into the adjusted series' outlook."""
    plan, count = past.plan, len(past.values)
    effect = _effects(past, min(int(path.leads[-1]), past.announced + _fading(past)))[count:]
    effect, power = effect[np.minimum(path.leads, len(effect)) - 1], plan.effect_power
    slope = 1.0 if plan.stays_transformed else np.abs(path.forecast) ** (1 - power)
    quantiles = np.repeat([normal_quantile(level) for level in past.rule.levels], 2)[:, None]
    signs = np.resize([-1.0, 1.0], len(path.distances))[:, None]
    limits = path.forecast + signs * np.hypot(path.distances, quantiles * past.input_error * slope)
    forecast, *rows = (
        plan.transform.invert(row + effect) if plan.stays_transformed else moved_all(power, row, effect)
        for row in (path.forecast, *limits)
    )
    return _with(path, forecast, np.abs(np.reshape(rows, limits.shape) - forecast))


def faded(past: OutlookJob, informed: ForecastPath, own: ForecastPath) -> ForecastPath:
    """Go over from the outlook that knows the inputs to the one that does not."""
    share = np.clip(1 - (own.leads - past.announced) / _fading(past), 0, 1)
    forecast, distances = (b + share * (a - b) for a, b in zip(informed[2:4], own[2:4], strict=True))
    total = own.total_distances + share.mean() * (informed.total_distances - own.total_distances)
    return own._replace(forecast=forecast, distances=distances, total_distances=total)


def scaled(past: OutlookJob, path: ForecastPath) -> ForecastPath:
    if not past.rule.scaling_inputs:
        return path
    scales = held_scales(past.rule, past.inputs, len(next(iter(past.inputs.values()))))
    scales = scales[np.minimum(len(past.values) + path.leads, len(scales)) - 1]
    return _with(path, scales * path.forecast, np.abs(scales) * path.distances)


def _with(path: ForecastPath, forecast: Floats, distances: Floats) -> ForecastPath:
    growth = distances.sum(axis=1) / np.maximum(path.distances.sum(axis=1), 1e-300)
    return path._replace(
        forecast=forecast,
        distances=distances,
        total_distances=growth * path.total_distances,
        skew=path.skew * float(np.mean(growth) if len(growth) else 1),
    )


def _fading(past: OutlookJob) -> int:
    return max(min(past.grid.steps_in(DAY / 2), past.announced), LEAST_SEAM)


def _effects(past: OutlookJob, ahead: int) -> Floats:
    """Return them for the history and so many leads. After its last value, an input tends to its usual."""
    link, count = past.plan.inputs, len(past.values) + ahead
    assert link
    time_index, first = TimeIndex(past.rule, past.grid), 1 - len(past.values)
    known, local_times = (
        {HOLIDAYS: time_index.holidays(first, count), **past.inputs},
        time_index.local_times(first, count),
    )
    inputs = {name: np.append(known[name], np.full(count, math.nan))[:count] for name in link.names}
    for values, stand_in in zip(
        inputs.values(), link.regression.stand_ins if link.regression else (), strict=False
    ):
        last = np.flatnonzero(~np.isnan(values)).max(initial=0)
        usual = calendar_terms(local_times[last:]) @ stand_in.usual
        values[last:] = usual + np.nan_to_num(values[last] - usual[0]) * stand_in.persistence ** np.arange(
            len(usual)
        )
    return link.effect(inputs, local_times)
