"""From a series' history to the experts that should forecast it."""

import math
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from streamfc._times import DAY, WEEK
from streamfc._types import Floats
from streamfc.arima.diagnostics import whiteness
from streamfc.arima.estimation import Fit, fit_order
from streamfc.arima.identify import seasonal_strength
from streamfc.arima.model import Arima
from streamfc.arima.order import Order
from streamfc.arima.sample import fill_gaps
from streamfc.arima.selection import BUDGET, Selection, select
from streamfc.arima.transform import choose_transform
from streamfc.engine import Expert, FitJob, Plan, Season
from streamfc.fitting import inputs, linked, periods
from streamfc.fitting.cleaning import clean, without_wild_readings
from streamfc.fitting.random_walk import is_random_walk
from streamfc.fitting.season_search import find_seasons
from streamfc.fitting.seasonal_variance import find_rhythms
from streamfc.fitting.seasons import FoundSeason, readable_steps, tame_range
from streamfc.fitting.standard_experts import (
    LONG_WINDOW,
    RECENT_CYCLES,
    SHORT,
    beating_cycles,
    long_autoregression,
    profile_level,
    recent_profile,
    recent_slope,
    simple_methods,
    untried_profile,
)
from streamfc.rules import Rule

# Models are fitted to this many of the last steps: older ones say less about the present.
WINDOW = 1024
# A longer period goes in a profile alone, and never in a lag polynomial.
LONGEST_LAG_PERIOD, SHORT_LAG_PERIOD = 24, 12
MOST_PROFILES = 2
LONGEST_CYCLE = 60
# With more steps than this to a cycle, the last cycle alone says little about the next few steps.
LONGEST_UNTRIED = 340
CLEARLY_BETTER = 0.97  # as a ratio of σ
# A companion with this many times the main expert's σ is left out.
HOPELESS = 3.0
# A model whose σ is this share of the values is right to rounding, and needs no companion.
EXACT = 1e-12
# The most candidates that are fitted: in a thorough search for what a profile leaves, and in any quick one.
PROFILE_BUDGET, QUICK_BUDGET = 16, 6
# A quick fit draws lines across gaps, if no more than this share of the steps is missing.
FEW_MISSING = 0.05
# Orders are kept if the Ljung-Box p-value is at least this many times the square of the last one.
WHITENESS = 0.05

Fitted: TypeAlias = tuple[Expert, Selection | None]


class Reasoning(NamedTuple):
    """A plan, and how each of its experts was arrived at (None if by no search)."""

    plan: Plan
    selections: list[Selection | None]


def make_plan(job: FitJob, is_thorough: bool = False) -> Reasoning:
    """A thorough fit takes the whole history through the whole Box-Jenkins cycle. Others take short cuts."""
    return _plan_with_inputs(job, is_thorough) if inputs.has_inputs(job) else plan_alone(job, is_thorough)


def plan_alone(job: FitJob, is_thorough: bool) -> Reasoning:
    """Make a plan that takes no effect of inputs or holidays out of the series."""
    job, rule = without_wild_readings(job), job.rule
    window = len(job.values) if is_thorough else WINDOW
    stated = periods.stated_periods(rule, job.grid)
    calendar = periods.calendar_periods(job.grid) if rule.seasons == "auto" else stated
    transform = Plan.first(rule).transform
    if rule.power is None:
        transform = choose_transform(job.values[-2 * window :], calendar[0] if calendar else 1)
    z = transform.apply(job.values)
    if rule.group and (joint := linked.joint_expert(job, len(z[-window:]))):
        return Reasoning(Plan((joint,), transform), [None])
    if rule.group:  # The others have yet to come, so for now the series stands alone.
        alone = {"group": None, "seasons": [p for p in stated if p <= LONGEST_LAG_PERIOD]}
        plain = make_plan(
            job._replace(rule=Rule.parse(rule.to_dict() | alone | {"transform": rule.power}), others={}),
            is_thorough,
        )
        return Reasoning(Plan(plain.plan.experts[:1], transform), plain.selections[:1])
    found = find_seasons(job, transform, z, calendar, window) if stated or rule.model == "auto" else []
    if rule.model == "auto":
        fitted, main = _automatic_experts(job, z, is_thorough, found, calendar, stated)
    else:
        profile, main = found[0] if found else None, 0
        fitted = [_stated_expert(job, profile.remainder(z[-window:]) if profile else z[-window:], profile)]
    experts = tuple(expert for expert, _ in fitted)
    tried = tuple(x for x in experts if x.diagnostics or rule.given)
    plan = Plan(experts, transform, main, find_rhythms(job, z, tried, calendar))
    return Reasoning(plan, [selection for _, selection in fitted])


def inputs_help(job: FitJob) -> bool:
    return _adjusted(job, False).link is not None


def _adjusted(job: FitJob, is_thorough: bool) -> inputs.Adjusted:
    stated = periods.stated_periods(job.rule, job.grid)
    calendar = periods.calendar_periods(job.grid) if job.rule.seasons == "auto" else stated
    return inputs.adjust(job, is_thorough, _lag_period(job, job.values[-WINDOW:], calendar, bool(stated)))


def _plan_with_inputs(job: FitJob, is_thorough: bool) -> Reasoning:
    adjusted, link, fit = _adjusted(job, is_thorough)
    plan, selections = plan_alone(adjusted, is_thorough)
    if link and not link.regression:
        plan = replace(plan, transform=Plan.first(job.rule).transform)
    if fit:
        main, experts = plan.experts[plan.main], list(plan.experts)
        errors = {"input_standard_errors": [errors.tolist() for errors in fit.standard_errors]}
        experts[plan.main] = replace(main, diagnostics=main.diagnostics | errors)
        plan = replace(plan, experts=tuple(experts))
    return Reasoning(plan.with_link(link), selections)


def _automatic_experts(
    job: FitJob,
    z: Floats,
    is_thorough: bool,
    found: list[FoundSeason],
    calendar: list[int],
    stated: list[int],
) -> tuple[list[Fitted], int]:
    """Return the experts of a blend, and which of them names it."""
    recent, profiles = z if is_thorough else z[-WINDOW:], [f for f in found if f.useful][:MOST_PROFILES]
    cleaned = cache(lambda steps, period: _prepare(job, z[-steps:], period))
    # A series that has been constant, and takes no value for an outlier, is best forecast by its last value.
    is_waiting = not job.rule.is_damped and np.nanmin(recent) == np.nanmax(recent)
    if not stated and not profiles and (is_waiting or is_random_walk(z)):
        walk = fit_order(cleaned(len(recent), 1), Order(d=1))
        return [_expert(Selection(walk, [walk]), None)], 0
    period = _lag_period(job, recent, stated or [f.season.period for f in found] + calendar, bool(stated))
    # Long seasonal factors are slow to estimate, and a profile does their work.
    is_covered = (
        not is_thorough and period > SHORT_LAG_PERIOD and any(f.season.period % period == 0 for f in profiles)
    )
    own_period, long = 1 if is_covered else period, min(len(z), LONG_WINDOW)
    fitted, kept = (
        [_searched_expert(job, cleaned(len(recent), own_period), own_period, None, is_thorough)],
        [],
    )
    for profile in profiles:
        rest, length = profile.remainder(recent), profile.season.period
        inner = _lag_period(job, rest, [p for p in calendar if p < length and is_thorough], False)
        expert, selection = _searched_expert(
            job, _prepare(job, rest, inner), inner, profile.season, is_thorough
        )
        # A short or seldom repeated period that is no day, week or year may be only an AR cycle, so it must
        # fit clearly better.
        plausible = length in calendar or LONGEST_CYCLE < length <= len(z) / 5
        if plausible or expert.sigma < CLEARLY_BETTER * fitted[0][0].sigma:
            fitted.append((expert, selection))
            kept.append(profile)
    main = min(range(len(fitted)), key=lambda k: fitted[k][0].sigma * (1 if k else CLEARLY_BETTER))
    if fitted[main][0].sigma <= EXACT * np.nanmax(np.abs(recent)):
        return fitted, main
    period = period if is_covered else fitted[0][0].model.seasonal.period
    companions = simple_methods(cleaned(len(z), period), period) if len(z) <= SHORT else []
    rests: list[tuple[Floats, Season | None]]
    rests = [(_prepare(job, profile.remainder(z[-long:]), 1), profile.season) for profile in kept]
    for rest, own in rests or [(cleaned(long, 1), None)]:
        companions += long_autoregression(rest, own, calendar)
    if cycles := [each.season.period for each in profiles if each.season.period not in calendar]:
        beating = beating_cycles(cleaned(long, 1), min(cycles))
        companions += [x for x in beating if x.sigma < CLEARLY_BETTER * fitted[0][0].sigma]
    companions = [x for x in companions if x.sigma < HOPELESS * fitted[main][0].sigma]
    companions += [profile_level(profile.remainder(recent), profile.season) for profile in kept]
    companions += _brief_experts(job, cleaned(len(recent), 1), kept, fitted[main][0].sigma)
    longest = max((profile.season.period for profile in kept), default=0)
    for season in () if is_thorough or stated else _untried_seasons(job, z, longest):
        companions += untried_profile(season, fitted[main][0].sigma)
    return fitted + [(x, None) for x in companions], main


def _brief_experts(job: FitJob, z: Floats, profiles: list[FoundSeason], sigma: float) -> list[Expert]:
    """Return those with short memories, which the network turns to when a slope or a timing changes."""
    seasons = [
        profile.season for profile in profiles if len(job.values) > RECENT_CYCLES * profile.season.period
    ]
    shortest = min(seasons, key=lambda season: season.period, default=None)
    return recent_slope(z) + (recent_profile(shortest, sigma) if shortest else [])


def _untried_seasons(job: FitJob, z: Floats, longest: int) -> list[Season]:
    """Return the day, or else the week, if it is too soon to judge it, but one will pass by the next fit.

    `longest` is the longest period that the plan has already.
    """
    if job.rule.seasons != "auto" or not job.grid.step > 0:
        return []
    period = job.grid.steps_in(WEEK if longest >= job.grid.steps_in(DAY) else DAY)
    if not len(z) / 2 < period < min(3 * len(z), LONGEST_UNTRIED, readable_steps(job.rule) // 3):
        return []
    low, high = tame_range(z, 1) if job.rule.is_damped else (0.0, 0.0)
    return [Season(period, 3, max(job.grid.steps_in(DAY) // 48, 1), low=low, high=high)]


def _searched_expert(job: FitJob, z: Floats, period: int, season: Season | None, is_thorough: bool) -> Fitted:
    """Estimate the orders in hand again, and search for others only if the checks fail."""
    cycle = season and season.period
    if is_thorough:
        return _expert(select(z, period, budget=PROFILE_BUDGET if season else BUDGET), season)
    z = z[np.argmax(~np.isnan(z)) :]
    z, budget = fill_gaps(z) if np.isnan(z).mean() <= FEW_MISSING else z, QUICK_BUDGET
    held = next(
        (x for x in job.plan.experts if x.diagnostics and (x.season and x.season.period) == cycle), None
    )
    if not held:
        return _expert(select(z, period, budget=budget), season)
    # Real residuals are seldom quite white, so they need only be about as white as they were.
    least_p = WHITENESS * (held.diagnostics["ljung_box_p"] or 0.0) ** 2
    return _expert(select(z, period, budget=budget, held=order_of(held.model), least_p=least_p), season)


def order_of(model: Arima) -> Order:
    seasonal = model.seasonal
    sizes = {"p": len(model.ar), "q": len(model.ma), "P": len(seasonal.ar), "Q": len(seasonal.ma)}
    return Order(
        **sizes,
        d=model.d,
        D=seasonal.d,
        period=seasonal.period,
        mean=bool(model.mean) or not model.d + seasonal.d,
    )


def _lag_period(job: FitJob, z: Floats, candidates: list[int], stated: bool) -> int:
    """Choose the period of the plain expert's seasonal factors."""
    uneven = job.grid.has_uneven_days
    short = [p for p in candidates if p <= LONGEST_LAG_PERIOD and not (uneven and p * job.grid.step == DAY)]
    # Seasonal factors would forecast a holiday from the working day a season before.
    knows_holidays = job.rule.holidays and job.grid.has_every_day and not job.rule.group
    if not short or knows_holidays:
        return 1
    strengths = {period: seasonal_strength(z, period) for period in short}
    best = max(short, key=lambda period: strengths[period] - 0.002 * period)
    return best if stated or strengths[best] > 0.1 + 2 / math.sqrt(len(z)) else 1


def _prepare(job: FitJob, z: Floats, period: int) -> Floats:
    return clean(z, period) if job.rule.is_damped else z


def _stated_expert(job: FitJob, z: Floats, profile: FoundSeason | None) -> Fitted:
    model, season = job.rule.model, profile.season if profile else None
    if isinstance(model, Arima):
        return Expert(model, math.sqrt(model.variance), season), None
    assert isinstance(model, Order)
    fit = fit_order(_prepare(job, z, model.period), model)
    return _expert(Selection(fit, [fit]), season)


def _expert(selection: Selection, season: Season | None) -> Fitted:
    fit = selection.best
    fit.model.require_stable()
    return Expert(fit.model, fit.sigma, season, _diagnostics(fit)), selection


def _diagnostics(fit: Fit) -> dict[str, Any]:
    def rounded(number: float) -> float | None:
        return float(f"{number:.5g}") if np.isfinite(number) else None

    return {
        "n": fit.count,
        "aicc": rounded(fit.aicc),
        "ljung_box_p": rounded(whiteness(fit).p_value),
        "standard_errors": dict(zip(fit.order.names, map(rounded, fit.standard_errors), strict=True)),
    }
