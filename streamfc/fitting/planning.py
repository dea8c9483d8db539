"""From a series' history to the members that should forecast it."""

import math
from dataclasses import replace
from glob import escape
from typing import Any, NamedTuple

import numpy as np

from streamfc._types import Floats
from streamfc.arima.diagnostics import check
from streamfc.arima.estimation import Fit, fit_order
from streamfc.arima.identify import seasonal_strength
from streamfc.arima.model import Arima
from streamfc.arima.order import Order
from streamfc.arima.selection import Selection, select
from streamfc.arima.transform import BoxCox, choose_transform
from streamfc.engine.layout import SECONDS
from streamfc.engine.plan import Part, Plan, Season
from streamfc.engine.refits import Job
from streamfc.engine.rules import Rule
from streamfc.engine.table import SeriesTable
from streamfc.engine.zones import DAY, zone_table
from streamfc.fitting import linked, periods
from streamfc.fitting.cleaning import clean
from streamfc.fitting.seasons import Found, try_season

# Models are fitted to this many of the last steps: older ones say less about the present.
WINDOW = 1024
# A longer period goes in a profile alone, and never in a lag polynomial.
LONGEST_LAG_PERIOD = 24
MOST_PROFILES = 2
LONGEST_CYCLE = 60
CLEARLY_BETTER = 0.97  # as a ratio of σ
# The search for a profile's errors fits at most this many candidates.
PROFILE_BUDGET = 16
_LAST_VALUE = Rule(model=Arima(d=1), history=1 << 30)


class Reasoning(NamedTuple):
    """A plan, and how each of its members was arrived at (None for a given model)."""

    plan: Plan
    selections: list[Selection | None]


def sandbox(job: Job, plan: Plan) -> SeriesTable:
    """Return a table whose first series is the job's, following `plan`."""
    own = job.rule.model_copy(update={"match": escape(job.series)})
    table = SeriesTable([own, _LAST_VALUE] if job.others else [job.rule])
    for name, values in ({job.series: job.values} | job.others).items():
        index = table.add(name)
        table.set_capacity(index, len(values))
        table.rows[["n", "time", "step", "unit"]][index] = len(values), job.time, job.step, job.unit
        table.load(index, values)
    for index in range(len(table.names) - 1, -1, -1):
        table.install(index, Plan.first(_LAST_VALUE) if index else plan)
    return table


def make_plan(job: Job, window: int = WINDOW) -> Reasoning:
    rule, recent = job.rule, job.values[-window:]
    stated = periods.stated_periods(rule, job.step, job.unit)
    calendar = periods.calendar_periods(job.step, job.unit) if rule.seasons == "auto" else stated
    transform = Plan.first(rule).transform
    if rule.power is None:
        transform = choose_transform(job.values[-2 * window :], calendar[0] if calendar else 1)
    z = transform.apply(job.values)
    if rule.linked_names and (member := _linked_member(job, z[-window:], calendar, bool(stated))):
        return Reasoning(Plan((member[0],), transform), [member[1]])
    if rule.linked_names:  # The others have yet to come, so for now the series stands alone.
        alone = {"inputs": [], "group": None, "seasons": [p for p in stated if p <= LONGEST_LAG_PERIOD]}
        plain = make_plan(
            job._replace(rule=Rule.parse(rule.to_dict() | alone | {"transform": rule.power}), others={}),
            window,
        )
        return Reasoning(Plan(plain.plan.members[:1], transform), plain.selections[:1])
    found = _find_seasons(job, transform, z, calendar, window) if stated or rule.model == "auto" else []
    if rule.model != "auto":
        profile = found[0] if found else None
        members = [_stated_member(job, z[-window:] - (profile.values[-window:] if profile else 0), profile)]
    else:
        period = _lag_period(
            job, z[-window:], stated or [f.season.period for f in found] + calendar, bool(stated)
        )
        members = [_member(select(_prepare(job, z[-window:], period), period), None)]
        for profile in [f for f in found if f.useful][:MOST_PROFILES]:
            rest = _prepare(job, z[-len(recent) :] - profile.values[-len(recent) :], 1)
            part, selection = _member(select(rest, budget=PROFILE_BUDGET), profile.season)
            # A cycle that no calendar has, if short or seldom seen, may be only an autoregression's.
            length = profile.season.period
            plausible = length in calendar or LONGEST_CYCLE < length <= len(z) / 5
            if plausible or part.sigma < CLEARLY_BETTER * members[0][0].sigma:
                members.append((part, selection))
    parts = tuple(part for part, _ in members)
    main = min(range(len(parts)), key=lambda k: parts[k].sigma * (1 if k else CLEARLY_BETTER))
    return Reasoning(Plan(parts, transform, main), [selection for _, selection in members])


def _linked_member(
    job: Job, z: Floats, calendar: list[int], stated: bool
) -> tuple[Part, Selection | None] | None:
    if job.rule.group:
        part = linked.joint_member(job, len(z))
        return (part, None) if part else None
    found = linked.transfer_member(job, z, _lag_period(job, z, calendar, stated))
    if found is None:
        return None
    part, selection = _member(Selection(found[1].noise, [found[1].noise]), None)
    errors = {"input_standard_errors": [errors.tolist() for errors in found[1].standard_errors]}
    return replace(part, link=found[0], diagnostics=part.diagnostics | errors), selection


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
    table = sandbox(job, Plan((), transform) if not job.rule.given else job.plan)
    tried = (try_season(table, z, period, window) for period in candidates if 2 * period <= len(z))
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
    """Choose the period of the plain member's seasonal factors."""
    changes_clock = job.unit == SECONDS and len(zone_table(job.rule.timezone)) > 2
    short = [p for p in candidates if p <= LONGEST_LAG_PERIOD and not (changes_clock and p * job.step == DAY)]
    if not short:
        return 1
    strengths = {period: seasonal_strength(z, period) for period in short}
    best = max(short, key=lambda period: strengths[period] - 0.002 * period)
    return best if stated or strengths[best] > 0.1 + 2 / math.sqrt(len(z)) else 1


def _prepare(job: Job, z: Floats, period: int) -> Floats:
    return clean(z, period) if job.rule.is_damped else z


def _stated_member(job: Job, z: Floats, profile: Found | None) -> tuple[Part, Selection | None]:
    model, season = job.rule.model, profile.season if profile else None
    if isinstance(model, Arima):
        return Part(model, math.sqrt(model.variance), season), None
    assert isinstance(model, Order)
    fit = fit_order(_prepare(job, z, model.period), model)
    return _member(Selection(fit, [fit]), season)


def _member(selection: Selection, season: Season | None) -> tuple[Part, Selection | None]:
    fit = selection.best
    fit.model.require_stable()
    return Part(fit.model, fit.sigma, season, _diagnostics(fit)), selection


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
