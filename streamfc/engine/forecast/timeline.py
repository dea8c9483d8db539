"""Keeping a series' state in step with its history: moving on, going back for a late value, starting afresh.

Beside the live state, a series with times keeps a settled copy that lags by more than `lateness`
steps. A late value is written to the history, and the steps since the settled copy are run again,
which gives exactly what arrival in order would have given.

To keep up, the settled copy would have to run every step a second time. So it is left `behind`, and now and
then becomes a copy of the live state that was put aside in the `stash`. It runs only if it is needed first.
That changes no result while running a step again gives what it gave live. Once it may not, because the grid
has shifted or the history has lost what the step read, the series `runs_twice` until its live state is made
again.

After a gap, the settled copy waits where the gap begins, for up to RUN_IN steps, in case a backlog follows.
If it has moved on by the time one comes, the state is made again from the history, as it is for a new plan.
"""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, long_entry, shared, span
from streamfc._types import Floats
from streamfc.engine.clock.state import ARRIVALS, SECONDS, SUM
from streamfc.engine.clock.writing import is_empty
from streamfc.engine.forecast import (
    block,
    effects,
    group_buffer,
    input_errors,
    publishing,
    regression,
    restoring,
    starting,
    stash,
    updating,
)
from streamfc.engine.forecast.regression_block import regression_of
from streamfc.engine.forecast.state import Backlog, ForecastRow, ForecastSettings, ForecastState
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import size_of
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.vectors import copy
from streamfc.method import RUN_IN

# A longer gap starts the filters afresh, which is what they tend to, in bounded time.
LONGEST_GAP = 4096
# Values are settled this many steps at a time,
STRIDE = 16
# and twice as many while catching up after a wait.
LONGEST_STRIDE = 2 * STRIDE
# The live state is put aside once in this many steps. The settled copy runs if it falls so far behind.
STASH_EVERY, MOST_BEHIND = 128, 192
# With more lateness than this, a history that is shortened might lose the steps that have yet to be run.
MOST_LATENESS = 128
# A shift of the grid by less than this share of a step matches no step with another of an input's.
SLIGHT_SHIFT = 0.01
# A block's place is multiplied by this odd number, to scatter the series' turns.
SCATTER = 40503
# A sum that has had a second value in a step is expected to come in parts for this many more.
GATHERING = 16


@inlined
def advance(t: Tables, rule: ForecastSettings, row: ForecastRow, value: float) -> None:
    """Take the one step that the history has just gained."""
    f = row.forecast
    f.value = value
    if rule.grouped:
        return
    if f.effects.size:
        value = _take_inputs(t, rule, row, value)
    value = math.nan if f.is_unfinished else value
    f.residual = updating.advance(t, rule, row, block.whole(t, row).live, row.history.n, value)
    if f.effects.size:
        f.residual = effects.restored_error(t, row, f.residual)
    if f.settled >= 0 and row.history.n - f.settled > rule.lateness + STRIDE:
        _settle(t, rule, row, LONGEST_STRIDE, _slack(rule, row))
    # Each series has its own turn, so that few are in the stash at once.
    if f.settled >= 0 and (row.history.n + (f.block.at * SCATTER >> 10)) % STASH_EVERY == 0:
        _put_aside(t, rule, row)


@kernel
def _take_inputs(t: Tables, rule: ForecastSettings, row: ForecastRow, value: float) -> float:
    """Return the origin's value as the experts see it, and keep their state in case its inputs change."""
    n, r = row.history.n, regression_of(t, row)
    regression.work_out(t, rule, row, n + rule.horizon, n - 1)
    input_errors.score(t, rule, row)
    input_errors.keep_assumed(t, rule, row)
    restoring.expect_origin(t, rule, row)
    effects.head(t, row).was_negative |= value < 0
    copy(block.whole(t, row).live, r.before)
    row.forecast.saved = n - 1
    return effects.adjusted(t, row, n, value)


@inlined
def take_origin_again(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Only the origin's effect has changed, as when an input comes just after the series' own value."""
    f, n, live = row.forecast, row.history.n, block.whole(t, row).live
    f.stashed.step = 0 if f.stashed.step == n else f.stashed.step
    copy(regression_of(t, row).before, live)
    f.residual = _run(t, rule, row, live, n - 1, n)


@inlined
def _slack(rule: ForecastSettings, row: ForecastRow) -> int:
    """Return how far the settled copy may be left behind. The history must still hold what it will read."""
    f, unit = row.forecast, row.clock.unit
    has_room = history.capacity(row) - f.reach - 2 * rule.lateness >= 2 * MOST_BEHIND
    repeats = not f.runs_twice and (unit in (SECONDS, ARRIVALS) or not f.reads_times)
    return (
        MOST_BEHIND if has_room and repeats and rule.lateness <= MOST_LATENESS and not f.backlog.first else 0
    )


@kernel
def _put_aside(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    f = row.forecast
    if _slack(rule, row) and not (f.stashed.step or f.backlog.outdated):
        stash.put(t, f.stashed, block.whole(t, row).live, row.history.n)


@inlined
def before_shift(t: Tables, rule: ForecastSettings, row: ForecastRow, seconds: float) -> None:
    """The grid is about to shift, and with it the times of past steps."""
    f = row.forecast
    if f.effects.size and abs(seconds) > SLIGHT_SHIFT * row.clock.step:
        regression.forget_coming_times(t, row)
    if f.reads_times and not f.runs_twice:
        _run_twice(row)
        _catch_up_settled(t, rule, row, 0)


@inlined
def _run_twice(row: ForecastRow) -> None:
    """A step may no longer give what it gave live, so a copy of the live state will not do."""
    row.forecast.runs_twice, row.forecast.stashed.step = True, 0


@kernel
def begin_settling(t: Tables, row: ForecastRow) -> None:
    """Make the settled copy, if there is none."""
    if row.forecast.settled < 0:
        copy(block.whole(t, row).live, block.whole(t, row).settled)
        row.forecast.settled = row.history.n


@inlined
def await_gap(rule: ForecastSettings, row: ForecastRow, steps: int) -> None:
    """This many steps after the origin are about to be skipped. Wait before them, or before a longer gap."""
    backlog = row.forecast.backlog
    is_longest = not backlog.first or steps > backlog.last - backlog.first
    if rule.backfill and not rule.grouped and is_longest:
        backlog.first, backlog.last = row.history.n + 1, row.history.n + steps


@inlined
def note_change(row: ForecastRow, step: int) -> None:
    """The history has changed from `step` on, so the live state is out of date until `catch_up`."""
    f = row.forecast
    f.backlog.outdated, f.saved = True, -1
    f.backlog.too_old |= step <= f.settled
    f.stashed.step = 0 if step <= f.stashed.step else f.stashed.step
    if not f.backlog.first <= step <= f.backlog.last:  # Revisions must stay cheap, so wait no longer.
        f.backlog.first = 0


@inlined
def open_step(rule: ForecastSettings, f: ForecastState) -> None:
    """A step begins. If the last ones came in parts, its first value is not the whole sum."""
    f.is_complete = False
    if f.gathering:
        f.gathering, f.is_unfinished = f.gathering - 1, rule.same_step == SUM and f.settled >= 0


@inlined
def note_part(f: ForecastState) -> None:
    """The origin's sum has had another value."""
    f.gathering, f.is_unfinished = GATHERING, not f.is_complete


@kernel
def complete(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """The origin's step is over, so its value counts."""
    if row.forecast.is_unfinished:
        note_change(row, row.history.n)
    row.forecast.is_complete, row.forecast.is_unfinished = True, False
    if row.forecast.backlog.outdated:
        catch_up(t, rule, row)


@inlined
def note_late_sign(t: Tables, rule: ForecastSettings, row: ForecastRow, value: float) -> None:
    """A value of a backlog may be older than any step that will be run again."""
    if row.forecast.effects.size:
        effects.head(t, row).was_negative |= value < 0
    if rule.learns and value < 0:
        block.learned(t, rule, row, block.whole(t, row).live).lessons.sign.was_negative = True


@inlined
def is_worth_catching_up(t: Tables, rule: ForecastSettings, row: ForecastRow, step: int) -> bool:
    """Count a value of a backlog, and say whether to run the state again before the next live one.

    It is worth it when the value closes a gap, unless that was done less than half the backlog ago. So n
    values cost at most log₂ n runs.
    """
    backlog = row.forecast.backlog
    backlog.values += 1
    is_open = (step > history.oldest(row) and is_empty(t, rule, row, step - 1)) or is_empty(
        t, rule, row, step + 1
    )
    if is_open or backlog.values < 2 * backlog.values_run:
        return False
    backlog.values_run = backlog.values
    return True


@inlined
def end_backlog(backlog: Backlog) -> None:
    backlog.values = backlog.values_run = 0


@kernel
def catch_up(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Make the live state again from the history as it now is."""
    if group_buffer.is_awaited(t, rule):
        row.forecast.value = history.read(t, row, row.history.n)
    elif row.forecast.backlog.too_old:
        _restart(t, rule, row, _run_in_start(t, rule, row) if rule.learns else _last_forgotten(t, rule, row))
    else:
        _settle(t, rule, row, row.history.n, 0)
        _rerun(t, rule, row)


@kernel
def restart_after_gap(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Start afresh, after more than LONGEST_GAP missing steps."""
    if row.forecast.effects.size:
        input_errors.forget_assumed(t, row)
        regression.work_out(t, rule, row, row.history.n + rule.horizon, 0)
    _restart(t, rule, row, row.history.n - rule.lateness - 1)


@kernel
def work_out_effects(t: Tables, rule: ForecastSettings, row: ForecastRow, after: int) -> None:
    """Work out a series' effects after this step afresh, if it has any. Its state is left as it is."""
    if row.forecast.effects.size:
        regression.forget(t, row, after)
        input_errors.forget_assumed(t, row)
        regression.work_out(t, rule, row, row.history.n + rule.horizon, row.history.n)


@kernel_entry
def carry_effects(tables: Tables, index: int) -> None:
    """Series `index` has a new block for its regression, and keeps the effects of its past."""
    t = spans(tables)
    work_out_effects(t, t.rules[t.rows[index].rule], t.rows[index], t.rows[index].history.n)


@kernel
def rebuild(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Make the state from the history alone, whose steps may have been renumbered."""
    sign = block.whole(t, row).live[: size_of(block.Sign) if rule.learns and not row.clock.young else 0]
    work_out_effects(t, rule, row, 0)
    _start_again(t, rule, row, _run_in_start(t, rule, row), sign, True)


@kernel_entry
def install(tables: Tables, index: int, lessons: Floats, run_in: int) -> float:
    """Make series `index`'s state for a new plan, from at least `run_in` steps. Return its errors' size."""
    t = spans(tables)
    row: ForecastRow = t.rows[index]
    rule, f = t.rules[row.rule], row.forecast
    published, timed = f.residual, f.settled >= 0 or f.effects.size > 0
    work_out_effects(t, rule, row, 0)
    _start_again(t, rule, row, min(_run_in_start(t, rule, row), row.history.n - run_in), span(lessons), True)
    publishing.update_status(t, rule, row)
    f.residual, f.settled = published, f.settled if timed or rule.grouped else -1
    return block.usual_error(block.learned(t, rule, row, block.whole(t, row).live)) if rule.learns else 0.0


@long_entry
def retrace(tables: Tables, index: int, last: int, spare_state: Floats, out: Floats) -> None:
    """Run the present plan on `spare_state` up to step `last`, and write its last `len(out)` forecasts."""
    t, state = spans(tables), span(spare_state)
    row: ForecastRow = t.rows[index]
    rule, first = t.rules[row.rule], last - len(out) + 1
    after = _start(t, rule, row, state, min(_run_in_start(t, rule, row), first - 1), first)
    if rule.learns:
        starting.note_negatives(t, rule, row, state, after)
    for step in range(after + 1, last + 1):
        _run(t, rule, row, state, step - 1, step)
        if step >= first:
            publishing.write(t, rule, row, state, step, True, span(out[step - first]))


@inlined
def _run_in_start(t: Tables, rule: ForecastSettings, row: ForecastRow) -> int:
    n = row.history.n
    steps = max(RUN_IN, int(block.head(t, row).memory)) if rule.learns else n
    return max(n - steps - rule.lateness - 1, history.oldest(row) - 1)


@kernel
def _last_forgotten(t: Tables, rule: ForecastSettings, row: ForecastRow) -> int:
    """Return a step such that no earlier value shows in a given model's settled state, beyond rounding."""
    step, values = row.history.n - rule.lateness - 1, 0
    while step >= history.oldest(row) and values < max(rule.remembered_values, RUN_IN):
        step, values = step - 1, values + (not math.isnan(history.read(t, row, step)))
    return step


@kernel
def _restart(t: Tables, rule: ForecastSettings, row: ForecastRow, after: int) -> None:
    """Make the state from the steps after `after`, but keep its lessons."""
    sizes = block.learned_sizes(rule, row.forecast, block.planned(t, row))
    lessons = block.whole(t, row).live[: size_of(block.Lessons, sizes) if rule.learns else 0]
    _start_again(t, rule, row, after, lessons, False)


@shared
def _start_again(
    t: Tables, rule: ForecastSettings, row: ForecastRow, after: int, lessons: Floats, is_new_history: bool
) -> None:
    """Make both copies by running the plan over the steps after `after`.

    `lessons` are the start of `block.Lessons`. They have seen those steps. Only the unsettled ones count
    again, and not for the calibration. A history that may be new to them is searched for a negative value.
    """
    f, settled = row.forecast, block.whole(t, row).settled
    f.backlog.too_old, f.backlog.first, f.behind, f.stashed.step, f.saved = False, 0, 0, 0, -1
    f.settled = _start(t, rule, row, settled, after, row.history.n - rule.lateness)
    copy(lessons, settled)
    if len(lessons) > size_of(block.Sign):  # The limits are calibrated, so only the last few will be scored.
        needed = row.history.n - rule.lateness - rule.leads - 2
        block.learned(t, rule, row, settled).now.unblended = max(needed - f.settled, 0)
    _settle(t, rule, row, row.history.n, 0)
    copy(lessons, settled)
    if len(lessons) > size_of(block.Sign):
        block.learned(t, rule, row, settled).now.counted = min(row.history.n - f.settled, RUN_IN)
    if rule.learns and is_new_history:
        starting.note_negatives(t, rule, row, settled, f.settled)
    _rerun(t, rule, row)


@shared
def _start(
    t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, after: int, latest: int
) -> int:
    """Start a state after the first sound step from `after` on, and before `latest`. Return that step."""
    after = max(after, history.oldest(row) - 1)
    if rule.blended and rule.damped:
        after = starting.past_wild_values(t, row, after, latest)
    starting.start(t, rule, row, state, after)
    return after


@kernel
def _rerun(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Make the live state again from the settled one."""
    f, states = row.forecast, block.whole(t, row)
    copy(states.settled, states.live)
    f.residual = _run(t, rule, row, states.live, f.settled, row.history.n)
    f.value, f.backlog.outdated, f.runs_twice = history.read(t, row, row.history.n), False, False


@kernel
def _settle(t: Tables, rule: ForecastSettings, row: ForecastRow, most: int, slack: int) -> None:
    """Settle up to `most` more steps, but none of a gap whose backlog is awaited.

    The settled copy is left no more than `slack` steps behind those.
    """
    f, backlog, n = row.forecast, row.forecast.backlog, row.history.n
    if group_buffer.is_awaited(t, rule):
        return
    until = min(n - rule.lateness - 1, f.settled + most)
    if backlog.first:
        while backlog.first <= min(backlog.last, n) and not is_empty(t, rule, row, backlog.first):
            backlog.first += 1
        waits = f.settled < backlog.first <= backlog.last
        if waits and n - backlog.first < min(RUN_IN, history.capacity(row)) - STRIDE:
            until = min(until, backlog.first - 1)
        else:
            backlog.first = 0
    if f.reach and history.oldest(row) > max(row.history.first, f.settled - f.reach):
        _run_twice(row)
        slack = 0
    if until > f.settled:
        f.settled, f.behind = until, f.behind + until - f.settled
    state, stashed = block.whole(t, row).settled, f.stashed.step
    if 0 < stashed <= f.settled and stash.take(t, f.stashed, state):
        f.behind = f.settled - stashed
    _catch_up_settled(t, rule, row, slack)


@kernel
def _catch_up_settled(t: Tables, rule: ForecastSettings, row: ForecastRow, slack: int) -> None:
    f = row.forecast
    if f.behind > slack:
        _run(t, rule, row, block.whole(t, row).settled, f.settled - f.behind, f.settled - slack)
        f.behind = slack


@shared
def _run(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, after: int, until: int) -> float:
    """Return the residual of the last step, or the origin's if no step is run."""
    residual = row.forecast.residual
    for step in range(after + 1, after if group_buffer.is_awaited(t, rule) else until + 1):
        is_unfinished = row.forecast.is_unfinished and step == row.history.n
        value = effects.read(t, row, step)
        residual = updating.advance(t, rule, row, state, step, math.nan if is_unfinished else value)
        if row.forecast.effects.size and step == row.history.n:
            residual = effects.restored_error(t, row, residual)
    return residual
