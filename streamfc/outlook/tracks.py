"""The engine's forecast of one scale, and how its earlier forecasts of that scale fared."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.engine import Plan, Trial
from streamfc.errors import UserError
from streamfc.fitting.planning import WINDOW, plan_alone
from streamfc.fitting.standard_experts import steady_trend
from streamfc.method import NEAR_LEADS
from streamfc.outlook.scales import LEAST_VALUES, Scale
from streamfc.rules import Rule

# Forecasts are made again from this many of the last steps, and about so many of those origins are scored.
RETRACED, ORIGINS = 2048, 300
# The first origins are left out, since the experts have yet to start: this share, and at least so many.
START_UP, LEAST_START_UP = 0.2, 8
# Under this many steps, far errors are all of experts that had just started. So where there is a steady
# slope, most experts are left out. With them all, a disk that was filling was seen to empty.
YOUNG = 2 * NEAR_LEADS
# A forecast this many times as rough as its series comes from a model that oscillates, and is not used.
ROUGHEST = 2.0


class Track(NamedTuple):
    scale: Scale
    plan: Plan
    trial: Trial
    forecast: Floats  # for NEAR_LEADS leads
    distances: Floats  # of each level's lower and upper limits from that, a row each
    usual_distances: Floats  # the same, as a median over the later origins, since one may be an odd one
    errors: Floats  # of earlier forecasts, by origin and lead; NaN where the step has no value
    steps: int  # over which their origins are spread
    earlier: Floats  # the forecasts from each of those steps


def follow(scale: Scale) -> Track:
    job, values = scale.job, scale.job.values
    plan = job.plan
    if not plan.experts and np.count_nonzero(~np.isnan(values)) >= LEAST_VALUES:
        try:
            plan = plan_alone(job, is_thorough=True).plan
        except (UserError, ArithmeticError, np.linalg.LinAlgError):
            plan = Plan()
    plan, fitted = for_far_leads(plan, values), plan
    if plan != fitted and len(values) < YOUNG:
        alone = Rule.parse(job.rule.to_dict() | {"model": {"order": [0, 1, 1]}})
        plan, job = _while_young(plan), job._replace(rule=alone)
    rows = (trial := Trial(job, plan)).retrace(RETRACED)
    if _roughness(plan, rows[-1, :NEAR_LEADS]) > ROUGHEST * _roughness(plan, values[-WINDOW:]):
        plan = _without_memory(plan)
        rows = (trial := Trial(job, plan)).retrace(RETRACED)
    start_up = min(max(int(START_UP * len(values)), LEAST_START_UP), len(values) // 2, NEAR_LEADS)
    steps = min(len(rows), len(values) - start_up)
    # An odd stride that is no multiple of 3 or 7 meets every hour of the day, and every day of the week.
    stride = next(k for k in (1, 5, 11) if k * ORIGINS >= steps * 0.6)
    coming = sliding_window_view(
        np.append(values[len(values) - steps + 1 :], np.full(NEAR_LEADS, np.nan)), NEAR_LEADS
    )
    last, errors = rows[-1].reshape(-1, NEAR_LEADS), coming[::stride] - rows[-steps::stride, :NEAR_LEADS]
    later = rows[: -2 - steps // 2 : -stride].reshape(-1, *last.shape)
    distances, bounds = np.abs(later[:, 1:] - later[:, :1]), [0.0, job.rule.minimum, job.rule.maximum]
    # A limit that a bound has cut short would lie further from another forecast: as far as its partner.
    is_cut = np.isin(later[:, 1:], [bound for bound in bounds if bound is not None])
    distances = np.maximum(distances, is_cut * distances[:, np.arange(len(last) - 1) ^ 1])
    return Track(
        scale,
        plan,
        trial,
        last[0].copy(),
        distances[0],
        np.median(distances, axis=0),
        errors,
        steps,
        rows[-steps:, :NEAR_LEADS],
    )


def for_far_leads(plan: Plan, values: Floats) -> Plan:
    """Add an expert for a steady slope, in place of the simple methods that would halve or damp it.

    Models are chosen for the next step, where a slope hardly counts. Far ahead it counts most.
    """
    has_values = plan.experts and not np.isnan(values[-WINDOW:]).all()
    trend = steady_trend(plan.transform.apply(values[-WINDOW:])) if has_values else []
    kept = (x for x in plan.experts if x.diagnostics or x.season or x.is_brief)
    # From two cycles, a profile that allows for no growth takes the slope for part of its shape.
    kept = (x for x in kept if not x.season or x.season.growth or len(values) >= 3 * x.season.period)
    return replace(plan, experts=(*kept, *trend), main=0) if trend else plan


def _while_young(plan: Plan) -> Plan:
    """Keep the steady slope, which is the last expert, and the estimated models of a seasonal plan.

    A profile that is still gaining cycles leaves a drift, which with its growth would count the slope twice.
    """
    tried = [x for x in plan.experts if x.diagnostics]
    experts = [
        replace(x, model=Arima(ar=x.model.ar, d=x.model.d, ma=x.model.ma, variance=x.model.variance))
        if x.season and x.season.growth and x.model.d and x.model.seasonal.period == 1
        else x
        for x in (tried if any(x.season for x in tried) else ())
    ]
    return replace(plan, experts=(*experts, plan.experts[-1]))


def _roughness(plan: Plan, values: Floats) -> float:
    """Return the mean size of the second differences, and a little for rounding."""
    values = plan.transform.apply(values)
    bends = np.abs(np.diff(values, 2))
    return float(
        np.divide(np.nansum(bends), np.count_nonzero(~np.isnan(bends)))
        + 1e-9 * np.nansum(np.abs(values[-1:]))
    )


def _without_memory(plan: Plan) -> Plan:
    """Keep only each expert's profile, and its level or its drift."""
    experts = []
    for x in plan.experts:
        model, is_level = x.model, not x.model.d + x.model.seasonal.d
        mean = model.mean if is_level or model.d + model.seasonal.d == 1 else 0.0
        mean /= model.seasonal.period if model.seasonal.d else 1
        experts.append(replace(x, model=Arima(d=int(not is_level), mean=mean, variance=model.variance)))
    return replace(plan, experts=tuple(experts))
