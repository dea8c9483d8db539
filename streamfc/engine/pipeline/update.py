"""What an observation that is taken does to its series: clock, then forecast, then alerts.

Each part decides about its own state, and tells the next through here. Only the usual case, a value for the
very next step, is compiled into the entry. The rest share one copy of the same code, which keeps the first
compilation short.
"""

import math

from streamfc._compiled import inlined, kernel
from streamfc.engine.alerts import judging
from streamfc.engine.clock import admission, closures, counter_gaps, grid, imputation, regridding, writing
from streamfc.engine.clock.state import SUM
from streamfc.engine.forecast import effects, group_buffer, input_changes, publishing, regression, timeline
from streamfc.engine.linked.notifying import NOT_DUE
from streamfc.engine.memory.state import Tables
from streamfc.engine.pipeline.output import (
    EARLIER,
    LEFT_OUT,
    Writer,
    add_forecast,
    add_notice,
    next_numbers,
)
from streamfc.engine.rollups import downsampling
from streamfc.engine.schedule import outlooks, refits
from streamfc.engine.scorecard import scoring
from streamfc.engine.series.rows import Row, Settings


@inlined
def take_next(
    t: Tables, rule: Settings, index: int, time: float, reading: float, timed: bool, out: Writer
) -> None:
    """Use a reading for the step after the origin."""
    row: Row = t.rows[index]
    _leave_origin(t, rule, index, 1, out)
    if not timed:
        grid.count_on(t, rule, row.clock, time)
    elif math.isnan(row.clock.time):
        timeline.begin_settling(t, row)
        grid.begin(t, rule, row, time)
        if row.forecast.effects.size:
            regression.forget(t, row, row.history.n)
    elif row.clock.step > 0:
        _move_clock(t, rule, row, 1, time)
    value = _add_step(t, rule, row, time, reading)
    if timed:
        _review_grid(t, rule, index, 1, time, value, out)
    _judge_and_publish(t, rule, index, True, True, out)


@kernel
def take(t: Tables, rule: Settings, index: int, steps: int, time: float, reading: float, out: Writer) -> None:
    """Use a reading that lies any number of steps after the origin, on a grid that has been laid."""
    row: Row = t.rows[index]
    if steps <= 0:
        _take_late(t, rule, index, steps, time, reading, out)
        return
    _leave_origin(t, rule, index, steps, out)
    _cross_gap(t, rule, row, steps, time, out)
    _review_grid(t, rule, index, steps, time, _add_step(t, rule, row, time, reading), out)
    publish(t, rule, index, True, True, out)


@kernel
def go_back(t: Tables, rule: Settings, index: int, steps: int) -> None:
    """Drop the last steps, so that a value `steps` after the origin can be the next."""
    row: Row = t.rows[index]
    admission.go_back(t, rule, row, steps)
    downsampling.go_back(row)
    _follow_new_grid(t, rule, row)
    publishing.foresee_nothing(row.forecast)


@inlined
def _leave_origin(t: Tables, rule: Settings, index: int, steps: int, out: Writer) -> None:
    row: Row = t.rows[index]
    if rule.at_step_end or row.is_held_back or row.forecast.is_unfinished:
        complete_step(t, rule, index, out)
    if row.forecast.effects.size and input_changes.follow_all(t, rule, row):
        _foresee(t, rule, row, out)
    if row.forecast.backlog.values or row.forecast.backlog.outdated:
        _end_backlog(t, rule, row, out)
    if rule.fills_up and not rule.at_step_end:  # It is low until it is complete, so it is judged only now.
        _judge_complete_step(t, rule, row, out)
    downsampling.before_steps(t, rule, row, steps)


@kernel
def complete_step(t: Tables, rule: Settings, index: int, out: Writer) -> None:
    """The origin's step is over: a later one begins, its time has passed, or no more input will come."""
    row: Row = t.rows[index]
    f = row.forecast
    if f.is_complete or not row.history.n:
        return
    was_unfinished = f.is_unfinished
    timeline.complete(t, rule, row)
    if row.is_held_back or (rule.at_step_end and out.counts.is_loading):
        _judge_and_send(t, rule, index, out)
    elif was_unfinished or rule.at_step_end:
        _foresee(t, rule, row, out)


@kernel
def _judge_and_send(t: Tables, rule: Settings, index: int, out: Writer) -> None:
    _send(t, rule, index, True, True, out)
    out.counts.held_back -= 1


@kernel
def _hold_back(t: Tables, rule: Settings, row: Row, out: Writer) -> None:
    """No message goes before the step's end, but those that draw on this series need its forecast."""
    out.counts.held_back += 1
    row.is_held_back = not (row.forecast.is_complete or out.counts.is_loading)
    publishing.update_status(t, rule, row)
    if row.forecast.effects.size or row.forecast.offer.size or row.forecast.is_complete:
        _foresee(t, rule, row, out)
    if row.forecast.effects.size:
        effects.head(t, row).is_due = NOT_DUE


@inlined
def _move_clock(t: Tables, rule: Settings, row: Row, steps: int, time: float) -> None:
    shifted = grid.move_on(t, rule, row.clock, steps, time)
    if shifted != row.clock.time:
        timeline.before_shift(t, rule, row, shifted - row.clock.time)
        grid.shift(row.clock, shifted)


@inlined
def _add_step(t: Tables, rule: Settings, row: Row, time: float, reading: float) -> float:
    """Return the reading as a value: for a counter its rate, and for an angle its unwound form."""
    value, elapsed = (
        (reading, 0.0) if rule.plain else writing.measure(t, rule, row, row.history.n + 1, time, reading)
    )
    publishing.expect_next(row.forecast)
    timeline.open_step(rule, row.forecast)
    timeline.advance(t, rule, row, writing.add_step(t, rule, row, value, elapsed))
    if rule.fitted:
        refits.observe(t, rule, row)
    if rule.looks_ahead:
        outlooks.observe(row)
    return value


@kernel
def _cross_gap(t: Tables, rule: Settings, row: Row, steps: int, time: float, out: Writer) -> None:
    """Add the steps before one that lies `steps` ahead, and work out the limits that it is judged by."""
    skipped = steps - 1
    if skipped >= closures.LEAST_STEPS:
        closures.note(row.clock, time)
    writing.keep_open(t, rule, row)
    _move_clock(t, rule, row, steps, time)
    if skipped > timeline.LONGEST_GAP:
        kept = imputation.REMEMBERED if rule.imputation else 0
        writing.pass_over(t, row, skipped - kept)
        timeline.restart_after_gap(t, rule, row)
        skipped = kept
    if skipped:
        timeline.await_gap(rule, row, skipped)
    for _ in range(skipped):
        timeline.advance(t, rule, row, writing.add_imputed_step(t, rule, row))
        if rule.fitted and rule.imputation:
            refits.observe(t, rule, row)
    _foresee(t, rule, row, out)


@kernel
def _take_late(
    t: Tables, rule: Settings, index: int, steps: int, time: float, reading: float, out: Writer
) -> None:
    """Use a reading for the origin or an earlier step, and publish."""
    row: Row = t.rows[index]
    step, is_backlog = row.history.n + steps, -steps > (0 if rule.ahead else rule.lateness)
    was_empty, in_gap = writing.is_empty(t, rule, row, step), rule.counter and time < row.counter.time
    if in_gap:
        counter_gaps.split(t, rule, row, step, time, reading)
        regridding.fix_grid(row.clock)
        value = math.nan
    else:
        value, elapsed = writing.measure(t, rule, row, step, time, reading)
        if step >= row.clock.grid_start:
            writing.revise(t, rule, row, step, time, value, elapsed)
    if step >= row.clock.grid_start:
        if not steps and rule.same_step == SUM and not was_empty and not rule.is_derived:
            timeline.note_part(row.forecast)
        timeline.note_change(row, step)
        timeline.note_late_sign(t, rule, row, value)
        if was_empty and not writing.is_empty(t, rule, row, step) and not rule.imputation:
            refits.count_late_value(row.refit)
        if not is_backlog or (not rule.ahead and timeline.is_worth_catching_up(t, rule, row, step)):
            timeline.catch_up(t, rule, row)
    if row.clock.young or not (is_backlog or in_gap):
        _review_grid(t, rule, index, steps, time, value, out)
    if is_backlog:
        publish_unjudged(t, rule, index, out)
    else:
        publish(t, rule, index, False, steps == 0, out)


@kernel
def _end_backlog(t: Tables, rule: Settings, row: Row, out: Writer) -> None:
    """A live value has come, and is to be judged by the forecast that the whole backlog gives."""
    timeline.end_backlog(row.forecast.backlog)
    if row.forecast.backlog.outdated:
        timeline.catch_up(t, rule, row)
        _foresee(t, rule, row, out)


@kernel
def _foresee(t: Tables, rule: Settings, row: Row, out: Writer) -> None:
    """Work out the forecast of the next step, without publishing it."""
    if rule.grouped:
        publishing.foresee_nothing(row.forecast)
    else:
        if row.forecast.effects.size:
            input_changes.follow(t, rule, row)
        _write_next(t, rule, row, out)


@kernel
def _write_next(t: Tables, rule: Settings, row: Row, out: Writer) -> None:
    publishing.publish(t, rule, row, next_numbers(out))


@inlined
def _count_message(t: Tables, rule: Settings, row: Row) -> None:
    row.seq += 1
    if row.forecast.effects.size:
        input_changes.follow(t, rule, row)
        effects.head(t, row).is_due = NOT_DUE
    publishing.update_status(t, rule, row)


@inlined
def _review_grid(
    t: Tables, rule: Settings, index: int, steps: int, time: float, value: float, out: Writer
) -> None:
    row: Row = t.rows[index]
    unplaced = row.clock.unplaced
    admission.note_taken(rule, row.clock, steps)
    if regridding.review(
        t, rule, row, time, value, steps <= 0 and row.history.n + steps < row.clock.grid_start
    ):
        _follow_new_grid(t, rule, row)
        if row.clock.unplaced > unplaced:
            add_notice(out, LEFT_OUT, 0, EARLIER, index, time, float(row.clock.unplaced))


@kernel
def _follow_new_grid(t: Tables, rule: Settings, row: Row) -> None:
    refits.void_fit(row.refit)
    outlooks.start_again(row.renewal)
    timeline.rebuild(t, rule, row)
    publishing.expect_nothing(row.forecast)


@kernel
def _judge_complete_step(t: Tables, rule: Settings, row: Row, out: Writer) -> None:
    judging.judge_value(t, rule, row, row.history.n > 0, out.counts)


@kernel
def publish(t: Tables, rule: Settings, index: int, new_step: bool, at_origin: bool, out: Writer) -> None:
    _judge_and_publish(t, rule, index, new_step, at_origin, out)


@inlined
def _judge_and_publish(
    t: Tables, rule: Settings, index: int, new_step: bool, at_origin: bool, out: Writer
) -> None:
    """`at_origin` says that the origin's value has just been set."""
    if rule.at_step_end:
        _hold_back(t, rule, t.rows[index], out)
    else:
        _send(t, rule, index, new_step, at_origin, out)


@inlined
def _send(t: Tables, rule: Settings, index: int, new_step: bool, at_origin: bool, out: Writer) -> None:
    row: Row = t.rows[index]
    row.is_held_back = False
    if not group_buffer.is_awaited(t, rule):  # If it is, the bare head tells Python to refresh the series.
        _count_message(t, rule, row)
        if at_origin and (rule.at_step_end or not rule.fills_up):
            judging.judge_value(t, rule, row, new_step, out.counts)
        numbers = next_numbers(out)
        publishing.publish(t, rule, row, numbers)
        judging.judge_forecast(rule, row, numbers, new_step)
        _keep_score(t, rule, row, out)
    add_forecast(out, index, rule, row)


@kernel
def publish_unjudged(t: Tables, rule: Settings, index: int, out: Writer) -> None:
    """Publish for a value of a backlog, which changes no alert."""
    row: Row = t.rows[index]
    if rule.at_step_end:
        _hold_back(t, rule, row, out)
        return
    if not group_buffer.is_awaited(t, rule):
        _count_message(t, rule, row)
        _write_next(t, rule, row, out)
        _keep_score(t, rule, row, out)
    add_forecast(out, index, rule, row)


@inlined
def _keep_score(t: Tables, rule: Settings, row: Row, out: Writer) -> None:
    if rule.scored and not out.counts.is_loading:
        scoring.note(t, rule, row, next_numbers(out))
