"""A refit: make a plan, and say how much history to hold and when to look again."""

import math

import numpy as np

from streamfc._times import DAY, HOUR, WEEK
from streamfc._types import Floats
from streamfc.arima.identify import seasonal_strength
from streamfc.arima.sample import fill_gaps, ranks, sample_acf, standardise
from streamfc.engine import FitJob, FitResult, Plan
from streamfc.fitting import periods
from streamfc.fitting.input_sample import steps_for
from streamfc.fitting.planning import WINDOW, inputs_help, make_plan
from streamfc.fitting.refinements import dated_spans
from streamfc.method import FIRST_FIT, FIRST_HISTORY, JUDGED_LEAD, RUN_IN

# A series is refitted when its age has trebled, or after this many values while its plan keeps its seasons.
LONGEST_WAIT = 8 * WINDOW
# The weather moves on to where a regression has not been, so inputs are fitted or tried again after so many
# days, but no fewer or more values than these.
INPUT_DAYS, LEAST_INPUT_WAIT, LONGEST_INPUT_WAIT = 14, 128, 2048
# A fit is put off to the age at which a season could show, if that is at most so many times its own. Two such
# ages within the second ratio share a fit.
WAITS_FOR_SEASON, TOGETHER = 1.5, 1.1
# A season can be found once the history holds this many cycles, and shows in the rollups after so many.
CYCLES_TO_FIND, CYCLES_TO_SHOW = 2.3, 2.6
# Without times, seasons are looked for as if the step were a minute.
UNTIMED_STEP, UNTIMED_PERIODS = 60, [1440, 10080]
# The hourly rollups show a season if it explains this share of their variance.
SHOWN = 0.3
# A plain series has no value this many standard deviations from its mean. The variance of the means of so
# many stretches is under so many times that of an AR(1) series, with a coefficient of at most this.
SPIKE, STRETCHES, WANDERING, PERSISTENT = 5.0, 8, 3.5, 0.9
# Nor has it an autocorrelation this large at the length of a stretch or beyond.
ECHO = 0.45


def refit(job: FitJob) -> FitResult:
    """Never raises: a fit that fails leaves the series as it is, and is tried again later.

    The new plan is not tried against the old: the network weighs its experts by their errors.
    """
    known = np.count_nonzero(~np.isnan(job.values[-WINDOW:]))
    if not job.rule.group and (job.rule.horizon != JUDGED_LEAD or job.rule.horizon_seconds):
        # The plan must not depend on the horizon.
        job = job._replace(rule=job.rule.with_horizon(JUDGED_LEAD))
    plan, failure = job.plan, ""
    with np.errstate(all="ignore"):
        try:
            if job.only_inputs and not inputs_help(job):
                return FitResult(job.series, job.epoch, None, 0, 0, next_try=_wait_for_inputs(job))
            plan = make_plan(job).plan if known >= FIRST_FIT // 2 else plan
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
        history, next_fit = _needs(job, plan, int(known), failure)
    may_help = job.rule.adding_inputs or (job.rule.learns_holidays and job.grid.has_every_day)
    next_try = _wait_for_inputs(job) if may_help and not plan.inputs else 0
    changed = None if plan == job.plan else plan
    return FitResult(job.series, job.epoch, changed, history, next_fit, failure, job.age, next_try)


def _needs(job: FitJob, plan: Plan, known: int, failure: str) -> tuple[int, int]:
    """Return how many steps to hold, and after how many values to fit again."""
    rule, seasons = job.rule, [expert.season for expert in plan.experts if expert.season]
    sought = held = periods.stated_periods(rule, job.grid)
    if rule.seasons == "auto" and rule.model == "auto" and not rule.group:
        sought = periods.calendar_periods(job.grid) if job.grid.step > 0 else UNTIMED_PERIODS
        held = [period for period in sought if _is_worth_holding(job, plan, period)]
    held = [period for period in held if 2 * period <= rule.history]
    needs = [season.period * season.cycles + RUN_IN for season in seasons] + [3 * period for period in held]
    holds = not failure and _form(plan) == _form(job.plan) and known > WINDOW // 2
    next_fit = max(FIRST_FIT, min(2 * job.age, LONGEST_WAIT) if holds else min(2 * known, WINDOW))
    if plan.inputs and not rule.given:
        needs.append(steps_for(job.grid))
        next_fit = min(next_fit, _wait_for_inputs(job))
    for period in () if seasons else held:  # History that is held for a season is soon searched again.
        next_fit = min(next_fit, 2 * period) if 3 * period > FIRST_HISTORY else next_fit
    waits = [
        int(CYCLES_TO_FIND * period) - len(job.values)
        if period in held
        else int(CYCLES_TO_SHOW * period) + FIRST_HISTORY - job.age  # They have what has left the history.
        for period in sought
    ]
    if any(s.period * job.grid.step == DAY for s in seasons):
        waits.append(job.grid.steps_in(WEEK + DAY) - job.age)  # By then it has seen its days off.
    if seasons or job.grid.step == DAY:
        needs += [steps + steps // 4 for steps in dated_spans(job.grid).values()]
    soonest = min((wait for wait in waits if wait > 0), default=math.inf)
    if job.age + soonest <= WAITS_FOR_SEASON * (job.age + next_fit):
        next_fit = max(wait for wait in waits if job.age + wait <= TOGETHER * (job.age + soonest))
    return max([FIRST_HISTORY, *needs]), max(next_fit, FIRST_FIT)


def _wait_for_inputs(job: FitJob) -> int:
    steps = job.grid.steps_in(INPUT_DAYS * DAY) or WINDOW // 2
    return min(max(job.age // 2, FIRST_FIT), max(steps, LEAST_INPUT_WAIT), LONGEST_INPUT_WAIT)


def _form(plan: Plan) -> tuple[bool, set[int]]:
    return bool(plan.link), {x.season.period if x.season else 0 for x in plan.experts}


def _is_worth_holding(job: FitJob, plan: Plan, period: int) -> bool:
    """Whether to hold three cycles of a period, in which to find its season."""
    step, seasons = (
        job.grid.step if job.grid.step > 0 else UNTIMED_STEP,
        [x.season for x in (*plan.experts, *job.plan.experts) if x.season],  # One fit may miss a season.
    )
    if 3 * period <= FIRST_HISTORY or step >= HOUR or any(7 * season.period >= period for season in seasons):
        return True
    hours = 24 if period < job.grid.steps_in(WEEK) or period == UNTIMED_PERIODS[0] else 168
    if hours == 24 and job.age < 3 * period and not _is_plain(job.values):
        return True
    return any(_shows_season(each, hours) for each in job.hours)


def _is_plain(values: Floats) -> bool:
    """Whether it has no spike and no cycle, and wanders no more than an AR(1) series would."""
    if np.count_nonzero(~np.isnan(values)) < 2 * STRETCHES:
        return False
    z = standardise(fill_gaps(values))[0]
    stretches, acf = z[len(z) % STRETCHES :].reshape(STRETCHES, -1), sample_acf(z, len(z) // 2)
    persistence, length = min(acf[1], PERSISTENT), stretches.shape[1]
    wandering = stretches.mean(axis=1).var(ddof=1) * length * (1 - persistence) / (1 + persistence)
    return bool(wandering < WANDERING and np.abs(z).max() < SPIKE and np.abs(acf[length:]).max() < ECHO)


def _shows_season(hourly: Floats, period: int) -> bool:
    """By their ranks, so that no incident decides; or as they are, which shows a nightly peak better."""
    if np.count_nonzero(~np.isnan(hourly)) < 2 * period:
        return False
    ranked = np.where(np.isnan(hourly), np.nan, ranks(hourly))
    return max(seasonal_strength(ranked, period), seasonal_strength(hourly, period)) > SHOWN
