"""Finding what a series' inputs do to it, and the adjusted series that is left for the experts."""

from typing import NamedTuple

import numpy as np

from streamfc._types import Floats
from streamfc.arima.estimation import fit_order
from streamfc.arima.order import Order
from streamfc.arima.transfer_estimation import Shape, TransferFit, estimate_transfer
from streamfc.arima.transform import LEAST_POSITIVE, BoxCox
from streamfc.engine import CALENDAR_TERMS, HOLIDAYS, FitJob, Inputs, Plan, TimeIndex, moved_all, scales_of
from streamfc.fitting import periods, regression
from streamfc.fitting.input_sample import Sample, steps_for
from streamfc.rules import Input

# An input with fewer values than this is left out until the next fit.
LEAST_VALUES = 8
# A transfer function is fitted to this many of the last steps, or to all in a thorough fit.
WINDOW = 1024
# A thorough regression has this many times the steps of another.
THOROUGH_STEPS = 4
# A thorough fit of up to so many steps tries one. The regression must leave under this share of its errors.
LONGEST_TRIED, CLEARLY_BETTER = 2048, 0.95


class Adjusted(NamedTuple):
    job: FitJob  # of the adjusted series, with no inputs
    link: Inputs | None
    transfer_fit: TransferFit | None = None


def has_inputs(job: FitJob) -> bool:
    return bool(job.rule.inputs) or (job.rule.learns_holidays and job.grid.has_every_day)


def adjust(job: FitJob, is_thorough: bool, lag_period: int) -> Adjusted:
    rule, count, time_index = job.rule, len(job.values), TimeIndex(job.rule, job.grid)
    values, local_times = (
        job.values / scales_of(rule, job.others, count),
        time_index.local_times(1 - count, count),
    )
    alone = job._replace(
        rule=rule.with_keys({"inputs": []}), values=values, plan=job.plan.with_link(None), others={}
    )
    holidays = {HOLIDAYS: time_index.holidays(1 - count, count)} if rule.learns_holidays else {}
    job = job._replace(values=values, others=job.others | holidays)
    link, fit = _link_for(job, local_times, is_thorough, lag_period)
    if link is None:
        return Adjusted(alone, None)
    effect, rule = link.effect(job.others, local_times), rule.without_inputs()
    if link.regression:
        return Adjusted(
            alone._replace(rule=rule, values=moved_all(link.regression.power, values, -effect)), link
        )
    noise = Plan.first(rule).transform.apply(values) - effect  # It stays on the transform's scale.
    return Adjusted(alone._replace(rule=rule.with_keys({"transform": "none"}), values=noise), link, fit)


def _link_for(
    job: FitJob, local_times: Floats, is_thorough: bool, lag_period: int
) -> tuple[Inputs | None, TransferFit | None]:
    rule, held = job.rule, job.plan.inputs
    if rule.given:
        return Plan.first(rule).inputs, None
    usable = [
        x for x in rule.adding_inputs if np.count_nonzero(~np.isnan(job.others[x.series])) >= LEAST_VALUES
    ]
    if rule.model != "auto" or any({x.numerator, x.denominator} != {None} for x in usable):
        return _transfer_functions(job, usable, is_thorough, lag_period)
    if rule.learns_holidays and np.any(job.others[HOLIDAYS][~np.isnan(job.values)]):
        usable.append(Input(series=HOLIDAYS, delay=0))
    elif (
        held and held.names == (HOLIDAYS,) and not usable
    ):  # What the last holidays taught outlasts their history.
        return held, None
    link = regression.fit_regression(_sample(job, usable, local_times, is_thorough)) if usable else None
    if link and is_thorough and len(job.values) <= LONGEST_TRIED and rule.power in (None, 1):
        return _or_transfer_functions(job, link, local_times, lag_period)
    return link, None


def _sample(job: FitJob, usable: list[Input], local_times: Floats, is_thorough: bool) -> Sample:
    rule, recent = job.rule, slice(-steps_for(job.grid) * (THOROUGH_STEPS if is_thorough else 1), None)
    values, transforms = job.values[recent], [Plan.first(rule).transform]
    known = values[~np.isnan(values)]
    if (
        rule.power is None
        and known.min(initial=0) >= 0
        and np.count_nonzero(known) > LEAST_POSITIVE * len(known)
    ):
        transforms += [BoxCox(0.5), *[BoxCox(0.0)] * bool(known.min() > 0)]
    return Sample(
        values=values,
        transforms=transforms,
        inputs={x.series: job.others[x.series][recent] for x in usable},
        delays={x.series: x.delay for x in usable},
        local_times=local_times[recent],
        grid=job.grid,
        has_helped=bool(job.plan.inputs),
        periods=periods.stated_periods(rule, job.grid),
    )


def _transfer_functions(
    job: FitJob, usable: list[Input], is_thorough: bool, lag_period: int
) -> tuple[Inputs | None, TransferFit | None]:
    """An input that has fewer values than half the series' is left out until the next fit."""
    z = Plan.first(job.rule).transform.apply(job.values if is_thorough else job.values[-WINDOW:])
    known = {x.series: ~np.isnan(job.others[x.series][-len(z) :]) for x in usable}
    if not (usable := [x for x in usable if known[x.series].sum() >= np.sum(~np.isnan(z)) / 2]):
        return None, None
    fit = estimate_transfer(
        np.where(np.all([known[x.series] for x in usable], axis=0), z, np.nan),
        [job.others[x.series][-len(z) :] for x in usable],
        [Shape(x.delay, x.numerator, x.denominator) for x in usable],
        job.rule.model if isinstance(job.rule.model, Order) else None,
        lag_period,
    )
    return Inputs(tuple(x.series for x in usable), fit.transfers), fit


def _or_transfer_functions(
    job: FitJob, link: Inputs, local_times: Floats, lag_period: int
) -> tuple[Inputs, TransferFit | None]:
    """Prefer Box and Jenkins' transfer functions, which have few coefficients, if they do about as well."""
    assert link.regression
    usable = [x for x in job.rule.adding_inputs if x.series in link.names]
    if HOLIDAYS in link.names or any(any(term.weights[1:CALENDAR_TERMS]) for term in link.regression.terms):
        return link, None  # They know neither holidays nor hours.
    linear, fit = _transfer_functions(job, usable, True, lag_period)
    if not (linear and fit):
        return link, None
    power, effect = link.regression.power, link.effect(job.others, local_times)
    z = np.where(np.isnan(fit.noise.values), np.nan, BoxCox(power).apply(job.values) - effect)
    slope = np.exp((1 - power) * np.nanmean(np.log(job.values[job.values > 0]))) if power != 1 else 1.0
    sigma = slope * fit_order(z, fit.noise.order).sigma
    return (link, None) if sigma < CLEARLY_BETTER * fit.noise.sigma else (linear, fit)
