"""From a series' history to the experts that should forecast it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamfc._times import DAY
from streamfc._types import Floats
from streamfc.arima.diagnostics import check
from streamfc.arima.estimation import Fit, fit_order
from streamfc.arima.identify import seasonal_strength
from streamfc.arima.model import Arima
from streamfc.arima.order import Order
from streamfc.arima.selection import Selection, select
from streamfc.arima.transform import BoxCox, choose_transform
from streamfc.engine import Expert, Job, Plan, Season, Trial
from streamfc.fitting import linked, periods
from streamfc.fitting.cleaning import clean
from streamfc.fitting.seasons import Found, try_season
from streamfc.rules import Rule

# Models are fitted to this many of the last steps: older ones say less about the present.
WINDOW = 1024
# A longer period goes in a profile alone, and never in a lag polynomial.
LONGEST_LAG_PERIOD = 24
MOST_PROFILES = 2
LONGEST_CYCLE = 60
CLEARLY_BETTER = 0.97  # as a ratio of σ
# The search for a profile's errors fits at most this many candidates.
PROFILE_BUDGET = 16


class Reasoning(NamedTuple):
    """A plan, and how each of its experts was arrived at (None for a given model)."""

    plan: Plan
    selections: list[Selection | None]


def make_plan(job: Job, window: int = WINDOW) -> Reasoning:
    rule, recent = job.rule, job.values[-window:]
    stated = periods.stated_periods(rule, job.grid)
    calendar = periods.calendar_periods(job.grid) if rule.seasons == "auto" else stated
    transform = Plan.first(rule).transform
    if rule.power is None:
        transform = choose_transform(job.values[-2 * window :], calendar[0] if calendar else 1)
    z = transform.apply(job.values)
    if rule.linked_names and (chosen := _linked_expert(job, z[-window:], calendar, bool(stated))):
        return Reasoning(Plan((chosen[0],), transform), [chosen[1]])
    if rule.linked_names:  # The others have yet to come, so for now the series stands alone.
        alone = {"inputs": [], "group": None, "seasons": [p for p in stated if p <= LONGEST_LAG_PERIOD]}
        plain = make_plan(
            job._replace(rule=Rule.parse(rule.to_dict() | alone | {"transform": rule.power}), others={}),
            window,
        )
        return Reasoning(Plan(plain.plan.experts[:1], transform), plain.selections[:1])
    found = _find_seasons(job, transform, z, calendar, window) if stated or rule.model == "auto" else []
    if rule.model != "auto":
        profile = found[0] if found else None
        fitted = [_stated_expert(job, z[-window:] - (profile.values[-window:] if profile else 0), profile)]
    else:
        period = _lag_period(
            job, z[-window:], stated or [f.season.period for f in found] + calendar, bool(stated)
        )
        fitted = [_expert(select(_prepare(job, z[-window:], period), period), None)]
        for profile in [f for f in found if f.useful][:MOST_PROFILES]:
            rest = _prepare(job, z[-len(recent) :] - profile.values[-len(recent) :], 1)
            expert, selection = _expert(select(rest, budget=PROFILE_BUDGET), profile.season)
            # A cycle that no calendar has, if short or seldom seen, may be only an autoregression's.
            length = profile.season.period
            plausible = length in calendar or LONGEST_CYCLE < length <= len(z) / 5
            if plausible or expert.sigma < CLEARLY_BETTER * fitted[0][0].sigma:
                fitted.append((expert, selection))
    experts = tuple(expert for expert, _ in fitted)
    main = min(range(len(experts)), key=lambda k: experts[k].sigma * (1 if k else CLEARLY_BETTER))
    return Reasoning(Plan(experts, transform, main), [selection for _, selection in fitted])


def _linked_expert(
    job: Job, z: Floats, calendar: list[int], stated: bool
) -> tuple[Expert, Selection | None] | None:
    if job.rule.group:
        expert = linked.joint_expert(job, len(z))
        return (expert, None) if expert else None
    found = linked.transfer_expert(job, z, _lag_period(job, z, calendar, stated))
    if found is None:
        return None
    expert, selection = _expert(Selection(found[1].noise, [found[1].noise]), None)
    errors = {"input_standard_errors": [errors.tolist() for errors in found[1].standard_errors]}
    return replace(expert, link=found[0], diagnostics=expert.diagnostics | errors), selection


def _find_seasons(job: Job, transform: BoxCox, z: Floats, candidates: list[int], window: int) -> list[Found]:
    """Return the profiles that could be tried, best first."""
    peaks: list[int] = []
    if job.rule.seasons == "auto":
        peaks = periods.peak_periods(z)
        # A peak beside a calendar period is that period, seen through noise.
        peaks = [p for p in peaks if all(abs(p - c) > c // 30 for c in candidates)]
        candidates = candidates + peaks
    if not candidates:
        return []
    trial = Trial(job, Plan((), transform) if not job.rule.given else job.plan)
    tried = (try_season(trial, job.rule, z, period, window) for period in candidates if 2 * period <= len(z))
    ranked = sorted((found for found in tried if found), key=lambda found: found.unexplained)
    return [
        f for f in ranked if f.season.period not in peaks or not any(_echoes(f, other) for other in ranked)
    ]


def _echoes(found: Found, other: Found) -> bool:
    """Whether a season is only several cycles of another, and no better for being longer."""
    cycles = round(found.season.period / other.season.period)
    multiple = cycles > 1 and abs(found.season.period - cycles * other.season.period) <= cycles // 3
    return multiple and found.unexplained > 0.85 * other.unexplained


def _lag_period(job: Job, z: Floats, candidates: list[int], stated: bool) -> int:
    """Choose the period of the plain expert's seasonal factors."""
    uneven = job.grid.has_uneven_days
    short = [p for p in candidates if p <= LONGEST_LAG_PERIOD and not (uneven and p * job.grid.step == DAY)]
    if not short:
        return 1
    strengths = {period: seasonal_strength(z, period) for period in short}
    best = max(short, key=lambda period: strengths[period] - 0.002 * period)
    return best if stated or strengths[best] > 0.1 + 2 / math.sqrt(len(z)) else 1


def _prepare(job: Job, z: Floats, period: int) -> Floats:
    return clean(z, period) if job.rule.is_damped else z


def _stated_expert(job: Job, z: Floats, profile: Found | None) -> tuple[Expert, Selection | None]:
    model, season = job.rule.model, profile.season if profile else None
    if isinstance(model, Arima):
        return Expert(model, math.sqrt(model.variance), season), None
    assert isinstance(model, Order)
    fit = fit_order(_prepare(job, z, model.period), model)
    return _expert(Selection(fit, [fit]), season)


def _expert(selection: Selection, season: Season | None) -> tuple[Expert, Selection | None]:
    fit = selection.best
    fit.model.require_stable()
    return Expert(fit.model, fit.sigma, season, _diagnostics(fit)), selection


def _diagnostics(fit: Fit) -> dict[str, Any]:
    def rounded(number: float) -> float | None:
        return float(f"{number:.5g}") if np.isfinite(number) else None

    checked = check(fit)
    return {
        "n": fit.count,
        "aicc": rounded(fit.aicc),
        "ljung_box_p": rounded(checked.ljung_box.p_value),
        "standard_errors": dict(zip(fit.order.names, map(rounded, fit.standard_errors), strict=True)),
    }
