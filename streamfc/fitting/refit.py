"""A refit: make a plan, judge it against the present one, and say when to look again."""

from dataclasses import replace

import numpy as np

from streamfc._times import DAY, WEEK
from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps, standardise
from streamfc.engine import FitJob, FitResult, Plan, Trial
from streamfc.fitting import periods
from streamfc.fitting.cleaning import without_wild_readings
from streamfc.fitting.planning import WINDOW, make_plan
from streamfc.fitting.refinements import dated_spans
from streamfc.method import FIRST_FIT, FIRST_HISTORY, JUDGED_LEAD, RUN_IN

# Plans are compared on this many of the last steps, or on the longest season.
COMPARED = 512
# A plan with fewer experts wins with up to this many times the errors. Otherwise the extra experts that a
# short series gets would never be dropped.
LEANER = 1.03
# A season can be found once the history holds this many cycles.
CYCLES_TO_FIND = 2.3
# Without times, seasons are looked for as if the step were a minute.
UNTIMED_PERIODS = [1440, 10080]


def refit(job: FitJob) -> FitResult:
    """Never raises: a fit that fails leaves the series as it is, and is tried again later."""
    known = np.count_nonzero(~np.isnan(job.values[-WINDOW:]))
    if not job.rule.linked_names and (job.rule.horizon != JUDGED_LEAD or job.rule.horizon_seconds):
        # The plan must not depend on the horizon.
        job = job._replace(rule=job.rule.with_horizon(JUDGED_LEAD))
    plan, failure = None, ""
    try:
        if known >= FIRST_FIT // 2:
            with np.errstate(all="ignore"):
                plan = make_plan(job).plan
                if not is_better(job, plan):  # The experts stay, but their limits may have more to learn.
                    plan = replace(job.plan, rhythms=plan.rhythms, corrects=plan.corrects)
                    plan = plan if plan != job.plan else None
    except Exception as error:
        plan, failure = None, f"{type(error).__name__}: {error}"
    history, next_fit = _needs(job, plan or job.plan, int(known))
    return FitResult(job.series, job.epoch, plan, history, next_fit, failure, job.age)


def is_better(job: FitJob, plan: Plan) -> bool:
    """Whether a plan is sound, and its recent errors at a near and a far lead are no larger.

    A random walk is accepted without comparing, since it has passed its own test, and a model's edge on a few
    hundred steps is luck. A degraded plan's errors are the fallback's, so any plan that is not degraded beats
    it.
    """
    if plan == job.plan:
        return False
    job = without_wild_readings(job)
    steps = max([COMPARED, *(expert.season.period for expert in plan.experts if expert.season)])
    tried = Trial(job, plan)
    new = _errors(job, tried, steps)
    newly_linked = plan.link and not job.plan.link
    if not job.plan.experts or job.rule.given or newly_linked or plan.is_random_walk:
        return True
    present = Trial(job, job.plan)
    if tried.is_degraded != present.is_degraded:
        return present.is_degraded
    old = _errors(job, present, steps)
    ratios = [a / b if b else 1.0 if a == b else np.inf for a, b in zip(new, old, strict=True)]
    return bool(np.mean(ratios) <= (LEANER if len(plan.experts) < len(job.plan.experts) else 1))


def _errors(job: FitJob, trial: Trial, steps: int) -> list[float]:
    published = trial.retrace(steps)
    if not np.isfinite(published).all():
        raise ArithmeticError("the new model's forecasts are not finite")
    # The first steps of a short history are the start-up of both plans.
    published = published[-min(len(published), len(job.values) * 2 // 3) :]
    values = job.values[-len(published) :]
    leads = {1, min(job.rule.horizon, JUDGED_LEAD, len(values) // 2)}
    errors = (np.abs(values[lead:] - published[:-lead, lead - 1]) for lead in sorted(leads))
    return [np.nan if np.isnan(each).all() else float(np.nanmean(each)) for each in errors]


def _needs(job: FitJob, plan: Plan, known: int) -> tuple[int, int]:
    """Return how many steps to hold, and after how many values to fit again."""
    rule, seasons = job.rule, [expert.season for expert in plan.experts if expert.season]
    sought = periods.stated_periods(rule, job.grid)
    if rule.seasons == "auto" and rule.model == "auto" and not rule.linked_names:
        sought = periods.calendar_periods(job.grid) if job.grid.step > 0 else UNTIMED_PERIODS
        # Three weeks of short steps take much memory, so they are held only for a series that has a daily
        # season, or is young and has a wandering level.
        longest = max(job.grid.steps_in(WEEK), 1) if job.grid.step > 0 else UNTIMED_PERIODS[-1]
        hopeful = any(7 * s.period >= longest for s in seasons) or (
            job.age < 3 * longest and _wanders(job.values)
        )
        sought = [period for period in sought if period < max(longest, WINDOW) or hopeful]
    sought = [period for period in sought if 2 * period <= rule.history]
    needs = [season.period * season.cycles + RUN_IN for season in seasons] + [3 * period for period in sought]
    next_fit = max(FIRST_FIT, min(known, WINDOW))
    waits = [int(CYCLES_TO_FIND * period) - len(job.values) for period in sought]
    if any(s.period * job.grid.step == DAY for s in seasons):
        waits.append(job.grid.steps_in(WEEK + DAY) - job.age)  # By then it has seen its days off.
    if seasons or job.grid.step == DAY:
        needs += [steps + steps // 4 for steps in dated_spans(job.grid).values()]
    return max([FIRST_HISTORY, *needs]), min(
        [next_fit, *(max(wait, FIRST_FIT) for wait in waits if wait > 0)]
    )


def _wanders(values: Floats) -> bool:
    """Whether the means of eight stretches differ by far more than noise would make them."""
    if np.count_nonzero(~np.isnan(values)) < 16:
        return True
    z = standardise(fill_gaps(values))[0]
    stretches = z[len(z) % 8 :].reshape(8, -1)
    return bool(stretches.mean(axis=1).var(ddof=1) * stretches.shape[1] > 5 * np.diff(z).var() / 2)
