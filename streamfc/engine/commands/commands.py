"""What can be done to a series besides observing it."""

import math

from streamfc._compiled import in_python
from streamfc.engine.alerts import breach, feedback, stale
from streamfc.engine.clock import announcing, resampling
from streamfc.engine.clock import settings as clock
from streamfc.engine.clock.erasing import erase_period
from streamfc.engine.clock.plain_grid import grid_of
from streamfc.engine.derived import packing
from streamfc.engine.forecast.models import NO_LESSONS
from streamfc.engine.jobs.queue import FIT, JobQueue
from streamfc.engine.plans.plan import Plan
from streamfc.engine.rollups import access as rollups
from streamfc.engine.schedule import outlooks, refits
from streamfc.engine.series.registry import Registry
from streamfc.method import FIRST_FIT
from streamfc.rules import Rule

# A series keeps its grid under a new rule that agrees on these keys,
_GRID_KEYS = ("step", "timezone", "hours", "holidays")
# and its plan, with all that it has learned, if the rule agrees on these too.
_MODEL_KEYS = (*_GRID_KEYS, "model", "seasons", "transform", "inputs", "group", "circular")
_WATCH_KEYS = ("breach_above", "breach_below", "breach_by", "breach_within", "breach_chance")
# A change of any of these calls for a new outlook.
_OUTLOOK_KEYS = (*_MODEL_KEYS, *_WATCH_KEYS, "horizon", "levels", "same_step", "minimum", "maximum")


class Commands:
    """Each acts on the series of that name, which must exist."""

    def __init__(self, registry: Registry, jobs: JobQueue) -> None:
        self._registry, self._table, self._jobs = registry, registry.table, jobs

    def delete(self, name: str) -> None:
        self._registry.remove(self._table.index[name])

    def reset(self, name: str) -> None:
        """Forget the history and the plan. `seq` and `version` go on, so consumers see no step back."""
        old = self._table.row(self._table.index[name])
        seq, arrived, stored, version = old.seq, old.arrived, old.stored, old.forecast.version
        old.stored = 0  # Its record is overwritten, not removed, since replaying this reset needs it.
        declared = old.declared
        self.delete(name)
        index = self._registry.add(name, declared)
        new = self._table.row(index)
        new.seq, new.arrived, new.stored = seq, arrived, stored
        self._registry.models.go_on_from(index, version)

    def refit(self, name: str) -> None:
        index = self._table.index[name]
        if self._table.rule_of(index).is_fitted:
            refits.make_due(self._table.row(index).refit)
            self._jobs.put(FIT, index)

    def adopt(self, name: str, plan: Plan) -> None:
        """Follow a plan that was made elsewhere, with limits that learn from all the history held."""
        index = self._table.index[name]
        self._registry.install(index, plan, run_in=self._table.steps_held(index))
        self._registry.models.count_version(index)

    def mark_stale(self, name: str, now: float) -> None:
        row = self._table.row(self._table.index[name])
        stale.fire(row.alerts, now)
        row.changed = True

    def retire(self, name: str) -> None:
        """Take it that a feed has ended. Its next observation, if there is one, undoes that."""
        row = self._table.row(self._table.index[name])
        stale.retire(row.alerts)
        self._registry.forest.fell(self._table.index[name])
        row.changed = True

    def end_anomaly(self, name: str, *, is_intended: bool) -> None:
        """Resolve it, if one is firing, and take the present level for the usual one."""
        index = self._table.index[name]
        feedback.end_anomaly(self._table, index, feedback.INTENDED if is_intended else feedback.FALSE)
        self._table.row(index).changed = True

    def set_least_score(self, name: str, score: float) -> None:
        """Have an anomaly need this score, if that is more than its rule asks."""
        row = self._table.row(self._table.index[name])
        feedback.set_least_score(row.alerts, score)
        row.changed = True

    def ration(self, name: str, rationed: bool = True) -> None:
        """Say whether a series' rollups must do with the memory that they have."""
        rollups.ration(self._table, index := self._table.index[name], rationed)
        self._table.row(index).changed = True

    def erase(self, name: str, start: float, end: float) -> int:
        """Make the values from `start` until before `end` missing, learn again, and return how many went."""
        registry, table, index = self._registry, self._table, self._table.index[name]
        table.row(index).changed = True
        if count := erase_period(table, index, start, end):
            in_python(refits.void_fit)(table.row(index).refit)
            in_python(outlooks.start_again)(table.row(index).renewal)
            plan = registry.models.plan_of(index)
            registry.install(index, plan, registry.models.lessons_for(index, plan))
            if table.steps_held(index) >= FIRST_FIT:
                self.refit(name)
        return count

    def retune(self, name: str) -> None:
        """Bring a series under the rule that the book now has for it, with its history."""
        registry, index, number = self._registry, self._table.index[name], self._registry.number_for(name)
        old, new = self._table.rule_of(index), self._table.rules[number]
        if _is_replaced(old, new):
            self.delete(name)
            return
        tree = (
            packing.pack(registry.forest, index) if new.derived and index in registry.forest.by_row else b""
        )
        registry.forest.fell(index)
        self._follow(name, number)
        if tree:
            packing.unpack(registry.forest, index, new, tree)
        elif old.derived and not new.derived:  # It gets no more values, and that is no fault.
            self.retire(name)

    def fit_horizon(self, name: str) -> None:
        """Give a series the leads that its horizon, which is a duration, has on its present grid."""
        registry, index = self._registry, self._table.index[name]
        row, plan = self._table.row(index), registry.models.plan_of(index)
        if row.clock.young:  # Its few steps are run again more quickly than its state is carried over.
            registry.set_rule(index, self._for_grid(index, row.rule))
            registry.install(index, plan)
        else:
            self._follow(name, row.rule)

    def _for_grid(self, index: int, number: int) -> int:
        self._table.row(index).horizon_step = self._table.row(index).clock.step
        return self._registry.for_grid(number, grid_of(self._table, index))

    def _follow(self, name: str, number: int) -> None:
        table, index = self._table, self._table.index[name]
        row, number = table.row(index), self._for_grid(index, number)
        old, new = table.rule_of(index), table.rules[number]
        if old.counter != new.counter:
            self.reset(name)  # Readings are no history of rates, nor rates of readings.
            return
        with self._registry.inputs.to(index, 0):  # Its inputs' last changes are followed under the old rule.
            pass
        in_python(refits.void_fit)(row.refit)  # And with it any outlook that is under way.
        if old.circular != new.circular or (old.same_step == "sum") != (new.same_step == "sum"):
            rollups.clear(table, index)
        elif not _agree(old, new, _GRID_KEYS):
            self._leave_grid(index)
        if not _agree(old, new, _WATCH_KEYS):
            breach.expire_outlooks(row.alerts, old, new)
        if not _agree(old, new, _OUTLOOK_KEYS):
            in_python(outlooks.start_again)(row.renewal)
        if not new.stale:
            in_python(stale.resolve)(row.alerts)
        if max(old.levels, default=0) != max(new.levels, default=0):
            self._registry.models.forget_limits(index)
        if _agree(old, new, _MODEL_KEYS):
            self._keep_model(index, number)
        else:
            self._change_model(index, number)
            self._await_new_plan(name)

    def _keep_model(self, index: int, number: int) -> None:
        """Follow the rule of that number, and change no forecast for a lead that the series already has."""
        registry, table = self._registry, self._table
        old, was = table.row(index).rule, table.settings_of(index)
        registry.set_rule(index, number)
        clock.keep_blocks(table, index, was)
        if was.plain:
            resampling.note_last_value(table, index)
        if was.learns != table.settings_of(index).learns:
            registry.install(index, registry.models.plan_of(index))
        else:
            with registry.inputs.to(index, math.inf, registry.models.plan_of(index)):
                registry.models.resize(index, old)
            registry.inputs.renew_offer(index)
        registry.set_capacity(index, table.capacity(index))
        registry.models.note_shorter_history(index)

    def _change_model(self, index: int, number: int) -> None:
        registry, table = self._registry, self._table
        row, old, new = table.row(index), table.rule_of(index), table.rules[number]
        same_grid, sign = _agree(old, new, _GRID_KEYS), registry.models.sign_of(index)
        timed = not same_grid and not math.isnan(row.clock.time) and row.forecast.settled >= 0
        before = resampling.timed_history(table, index) if timed else None
        was = table.settings_of(index)
        registry.set_rule(index, number)
        registry.models.set_far(index, 0, ())
        if not same_grid:
            resampling.follow_new_rule(table, index, before)
        if old.circular != new.circular:
            resampling.rewind(table, index, old.circular)
        if not same_grid or old.circular != new.circular:
            registry.models.forget_steps(index)
            clock.clear_blocks(table, index)
        else:
            clock.keep_blocks(table, index, was)
        resampling.note_last_value(table, index)
        registry.set_capacity(index, table.capacity(index))
        registry.install(index, Plan.first(new), NO_LESSONS if old.circular else sign)

    def resample(self, name: str) -> None:
        """Put a series on the grid that it has asked for. Its plan belonged to the old one."""
        registry, table, index = self._registry, self._table, self._table.index[name]
        had_plan = bool(registry.models.texts[index])
        resampling.round_step(table, index)
        self._leave_grid(index)
        resampling.adopt_new_step(table, index)
        registry.models.forget_steps(index)
        in_python(refits.void_fit)(table.row(index).refit)
        registry.install(index, Plan.first(table.rule_of(index)), registry.models.sign_of(index))
        self._await_new_plan(name, has_changed=had_plan)

    def widen(self, name: str, time: float) -> None:
        """Give a series that is `ahead` a step at this time."""
        registry, table, index = self._registry, self._table, self._table.index[name]
        step, plan = table.row(index).clock.step, registry.models.plan_of(index)
        self._leave_grid(index)
        announcing.widen(table, index, time)
        clock.clear_blocks(table, index)
        registry.models.forget_steps(index)
        in_python(refits.void_fit)(table.row(index).refit)
        is_finer = step != table.row(index).clock.step
        first = Plan.first(table.rule_of(index))
        registry.install(index, first if is_finer else plan, registry.models.sign_of(index))
        if is_finer:
            self._await_new_plan(name, has_changed=plan != first)

    def _leave_grid(self, index: int) -> None:
        """The history is about to be put on another grid, which may have no room for all of it."""
        rollups.before_cutting(self._table, index, 0)
        rollups.forget_steps(self._table, index)
        self._registry.models.set_far(index, 0, ())
        in_python(outlooks.start_again)(self._table.row(index).renewal)

    def _await_new_plan(self, name: str, has_changed: bool = True) -> None:
        index, models = self._table.index[name], self._registry.models
        if has_changed:
            models.count_version(index)
        models.mark_unfit(index, False)
        refits.start_again(self._table.row(index).refit)
        if self._table.row(index).history.n >= FIRST_FIT:
            self.refit(name)


def _is_replaced(old: Rule, new: Rule) -> bool:
    return not new.forecast or bool(
        old.derived and new.derived and not old.derived.is_same_quantity(new.derived)
    )


def _agree(old: Rule, new: Rule, keys: tuple[str, ...]) -> bool:
    return all(getattr(old, key) == getattr(new, key) for key in keys)


def loss_between(old: Rule, new: Rule) -> str | None:
    """Say what a series loses if it goes from one rule to another."""
    if _is_replaced(old, new):
        return f"all its history, since {'its definition changes' if new.forecast else 'it is not forecast'}"
    if old.counter != new.counter:
        return "all its history, since counter changes"
    losses = {
        "values that do not fit its new steps": old.step != new.step
        or old.hours != new.hours
        or (bool(new.hours) and not _agree(old, new, _GRID_KEYS)),
        "its hourly and daily rollups": old.circular != new.circular
        or (old.same_step == "sum") != (new.same_step == "sum"),
        f"any history beyond {new.history:,} steps": new.history < old.history,
        "all of it, if its feed is quiet for as long as expire": (new.expire or math.inf)
        < (old.expire or math.inf),
    }
    return "; ".join(loss for loss, is_lost in losses.items() if is_lost) or None
