"""Keeping a series' state in step with its inputs, whose values may come late or be revised.

A change is only noted at first, so that many cost no more than one. It is followed before the series is next
published or read. Steps within `lateness` are run again then. Older ones wait for the series' own next value,
since its state must then be made again from the history.
"""

from streamfc._compiled import inlined, kernel, kernel_entry
from streamfc.engine.forecast import effects, regression, timeline
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.state import ENDLESS_STEP, Tables, spans

# An input that is always later than `lateness` has the state made again only once in this many steps.
LEAST_APART = 64


@inlined
def note(t: Tables, rule: ForecastSettings, row: ForecastRow, step: int, is_backlog: bool) -> None:
    """An input has changed from this step on. A value of a backlog changes nothing as yet."""
    own, settled = effects.head(t, row), max(row.history.n - rule.lateness - 1, 0)
    if max(step, 1) <= settled or is_backlog:
        own.outdated_from = min(own.outdated_from, step)
    if is_backlog:
        own.redone = -ENDLESS_STEP
        return
    own.valid = min(own.valid, max(step - 1, settled))
    if step <= settled:
        regression.forget(t, row, settled)


@kernel
def follow(t: Tables, rule: ForecastSettings, row: ForecastRow) -> bool:
    """Bring the effects, and the state, up to date. Return whether the state has changed."""
    n, f = row.history.n, row.forecast
    if effects.head(t, row).valid >= n + rule.horizon:
        return False
    changed = regression.work_out(t, rule, row, n + rule.horizon, n)
    if changed == n and f.saved == n - 1 and f.settled < n:
        timeline.take_origin_again(t, rule, row)
    elif changed <= n:
        timeline.note_change(row, changed)
        timeline.catch_up(t, rule, row)
    return changed <= n


@inlined
def follow_all(t: Tables, rule: ForecastSettings, row: ForecastRow) -> bool:
    """The same before a new step, when old changes may have their turn too."""
    own, n = effects.head(t, row), row.history.n
    # This comes first in any case, since it would have if a batch had just ended.
    has_changed = own.valid < n and follow(t, rule, row)
    if own.outdated_from < ENDLESS_STEP and n >= own.redone + LEAST_APART:
        regression.forget(t, row, max(own.outdated_from - 1, 0))
        own.outdated_from, own.redone = ENDLESS_STEP, n
        has_changed |= follow(t, rule, row)
    return has_changed


@kernel_entry
def follow_for_reading(tables: Tables, index: int) -> None:
    t = spans(tables)
    follow(t, t.rules[t.rows[index].rule], t.rows[index])
