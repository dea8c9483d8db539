"""What can be done to a series besides observing it. Each acts on the row of that number."""

import math
from collections.abc import Callable

from streamfc.engine import watchdog
from streamfc.engine.engine import Engine
from streamfc.engine.layout import ARRIVALS, STALE
from streamfc.engine.plan import Plan
from streamfc.engine.rules import Rule

# A series keeps its fitted plan under a new rule that agrees on these keys,
_MODEL_KEYS = ("model", "seasons", "transform", "step", "timezone", "inputs", "group")
# and its state as it is if the rule agrees on these too.
_STATE_KEYS = ("horizon", "levels", "lateness", "same_step", "is_calibrated", "is_damped", "history")


def delete(engine: Engine, index: int) -> None:
    engine.table.remove(index)


def reset(engine: Engine, index: int) -> None:
    """Forget the history and the models. `seq` and `version` go on, so consumers see no step back."""
    table = engine.table
    name, kept = table.names[index], ["seq", "version", "arrived", "stored"]
    values = table.rows[kept][index].item()
    table.rows["stored"][index] = 0  # Its record is overwritten, not removed: a replay of this needs it.
    table.remove(index)
    index = table.add(name)
    table.rows[kept][index] = values
    table.rows["version"][index] += 1


def refit(engine: Engine, index: int) -> None:
    if engine.table.rule_of(index).is_fitted:
        engine.table.rows["until_fit"][index] = 0
        engine.refits.ask(index)


def retune(engine: Engine, index: int) -> None:
    """Bring a series under the rule that the book now has for it, with its history."""
    table = engine.table
    old, plan, row = table.rule_of(index), table.plan_of(index), table.rows[index]
    if old.counter != table.rules[table.number_for(table.names[index])].counter:
        reset(engine, index)  # Readings are no history of rates, nor rates of readings.
        return
    row["rule"], row["changed"] = table.number_for(table.names[index]), True
    table.coupling.forget()
    new, compiled = table.rule_of(index), table.arrays.rules[row["rule"]]
    if not new.stale:
        row["firing"] &= 0xFF ^ 1 << STALE
    same_model = _agree(old, new, _MODEL_KEYS)
    if same_model and _agree(old, new, _STATE_KEYS):
        return
    row["epoch"] += 1
    if not _agree(old, new, ("step", "timezone")):
        row["young"], row["arrivals"], row["held_time"] = False, 0, math.nan
        if new.step != "auto" or row["unit"] == ARRIVALS:
            row["step"], row["unit"] = compiled["step"], compiled["unit"]
            row["time"] = row["time"] if row["settled"] >= 0 and row["step"] > 0 else math.nan
    table.set_capacity(index, table.capacity(index))
    table.install(index, plan if same_model else Plan.first(new), keep_limits=False)
    if not same_model:
        row["version"] += 1
        row["unfit"], row["fit_asked"], row["until_fit"] = False, False, watchdog.FIRST_FIT
        if row["n"] >= watchdog.FIRST_FIT:
            refit(engine, index)


def make_room(engine: Engine, index: int, steps: int, values: int) -> None:
    """Ready a series for more `values` of a history that is being loaded; no fit starts meanwhile."""
    table, row = engine.table, engine.table.rows[index]
    table.set_capacity(index, max(steps, table.capacity(index)))
    row["epoch"] += 1
    row["fit_asked"], row["until_fit"], row["since_fit"] = False, values + watchdog.FIRST_FIT, -values


def mark_stale(engine: Engine, index: int, now: float) -> None:
    row = engine.table.rows[index]
    row["firing"] |= 1 << STALE
    row["since"][STALE], row["changed"] = now, True


def _agree(old: Rule, new: Rule, keys: tuple[str, ...]) -> bool:
    return all(getattr(old, key) == getattr(new, key) for key in keys)


COMMANDS: dict[str, Callable[[Engine, int], None]] = {
    "delete": delete,
    "reset": reset,
    "refit": refit,
    "retune": retune,
}
