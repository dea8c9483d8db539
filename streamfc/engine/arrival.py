"""What an arriving observation does to its series: clock, then forecast, then alerts.

This is the one place where the parts meet. Each decides about its own state, and tells the next through here.
"""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, prefetch
from streamfc._types import Ints, Records
from streamfc.engine.alerts import judging, stale
from streamfc.engine.alerts.state import ALERTS, note_start
from streamfc.engine.clock import admission, closures, counters, grid, regridding, silence, writing
from streamfc.engine.forecast import outside, publishing, timeline
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.output import (
    ALERT,
    EARLIER,
    FIT_DUE,
    LEFT_OUT,
    NEEDS_GRID,
    NOT_TAKEN,
    WENT_BACK,
    Output,
    Writer,
    add_forecast,
    add_notice,
    has_room,
    next_numbers,
    writer,
)
from streamfc.engine.refits import schedule
from streamfc.engine.rejections import INVALID, OUT_OF_DOMAIN, TAKEN, UNCONFIRMED, WRONG_CLOCK
from streamfc.engine.rows import Row, Settings

# What `act` can do. They share one entry, since each entry compiles all that lies below it again.
OBSERVE = 0
# No more observations will come, so nothing can bear out the one that a series holds.
END_INPUT = 1
# A linked series takes an observation into its history alone. It is then brought up to date and published:
# after a new step of its own, after a second value for its origin, after a value of its own backlog, or after
# any other value that bears on it.
REFRESH_NEW_STEP, REFRESH_SAME_STEP, REFRESH_BACKLOG, REFRESH = 2, 3, 4, 5
# With more rows than this, up to so many numbers of the next block are fetched ahead, a line at a time.
LARGE_FLEET, FETCHED, CACHE_LINE = 2048, 256, 8


@kernel_entry
def act(
    tables: Tables,
    action: int,
    rows: Ints,
    observations: Records,
    done: int,
    now: float,
    pause: bool,
    output: Output,
) -> int:
    """Go on after the first `done` items, and return how many are done then.

    To OBSERVE, the items are `observations`, and `rows` has the row of each series that they name, or -1 to
    skip it. For the other actions the items are `rows`. It stops early when the output or the spare pages
    run short, when an alert changes or a series needs a new grid, and with `pause` when a fit falls due. `now`
    is the wall clock, or NaN.
    """
    t, out = spans(tables), writer(output)
    while (
        done < (len(observations) if action == OBSERVE else len(rows))
        and history.has_reserve(t)
        and has_room(out)
    ):
        index, done = rows[observations[done].series if action == OBSERVE else done], done + 1
        if index < 0:
            continue
        row: Row = t.rows[index]
        rule: Settings = t.rules[row.rule]
        asked, firing = row.refit.asked, row.alerts.firing
        if action == OBSERVE:
            o = observations[done - 1]
            _fetch_ahead(t, rows, observations, done)
            time = admission.unix_time(t, rule, row.clock, o.time, o.local, now)
            if admission.needs_new_grid(t, rule, row.clock, time):
                add_notice(out, NEEDS_GRID, 0, EARLIER, index, math.nan, 0.0)
                return done - 1
            _observe(t, rule, index, time, o.value, done - 1, now, out)
        elif action == END_INPUT:
            _release_held(t, rule, index, admission.weigh_held_at_end(t, rule, row.clock), out)
        else:
            _refresh(t, rule, index, action, out)
        row.changed = True
        if action in (OBSERVE, END_INPUT):
            row.arrived = now
            stale.resolve(row.alerts)
        if row.alerts.firing != firing:
            _announce_alerts(row, index, firing, now, out)
        if row.refit.asked and not asked:
            add_notice(out, FIT_DUE, 0, EARLIER, index, math.nan, 0.0)
        # An alert's message is made from the row, so the row must not move on first.
        if row.alerts.firing != firing or (pause and row.refit.asked and not asked):
            break
    return done


@inlined
def _fetch_ahead(t: Tables, rows: Ints, observations: Records, at: int) -> None:
    """A large fleet does not fit in the cache, so start fetching what the coming observations will touch."""
    if len(t.rows) > LARGE_FLEET and at + 1 < len(observations):
        near, far = rows[observations[at].series], rows[observations[at + 1].series]
        if far >= 0:
            later: Row = t.rows[far]
            prefetch(t.heap, later.history.ring.at)
        if near >= 0:
            row: Row = t.rows[near]
            history.fetch_next(t, row)
            for k in range(
                0, min(row.forecast.constants_size + row.forecast.state_size, FETCHED), CACHE_LINE
            ):
                prefetch(t.heap, row.forecast.block.at + k)


@inlined
def _observe(
    t: Tables, rule: Settings, index: int, time: float, reading: float, position: int, now: float, out: Writer
) -> None:
    row: Row = t.rows[index]
    if writing.is_invalid(rule, row, reading):
        add_notice(out, NOT_TAKEN, INVALID, EARLIER, index, time, reading)
        reading = math.nan
    # A counter's rate is known only once its reading is placed, and of its rates only zero can be too low.
    value = (0.0 if reading == row.counter.reading else math.inf) if rule.counter else reading
    fate, amount, timed = TAKEN, 1.0, grid.is_placed_by(row.clock, time)
    if value <= rule.least_value:
        fate, amount = OUT_OF_DOMAIN, value
    elif timed:
        if not math.isnan(row.clock.held_time):
            _release_held(t, rule, index, admission.weigh_held(t, rule, row, time, now), out)
        fate, amount = admission.admit(t, rule, row, time, reading, now, row.forecast.settled)
    if fate == WRONG_CLOCK:
        _go_back(t, rule, index, int(amount), time, out)
        fate, amount = TAKEN, 1.0
    if fate == TAKEN:
        _take(t, rule, index, int(amount), time, reading, timed, out)
    else:
        add_notice(out, NOT_TAKEN, fate, position, index, time, amount)


@kernel
def _release_held(t: Tables, rule: Settings, index: int, verdict: int, out: Writer) -> None:
    row: Row = t.rows[index]
    time = row.clock.held_time
    if verdict != admission.UNDECIDED:
        taken, steps = admission.release(t, rule, row.clock, verdict == admission.BORNE_OUT)
        if taken:
            _take(t, rule, index, int(steps), time, row.clock.held_value, True, out)
        else:
            add_notice(out, NOT_TAKEN, UNCONFIRMED, EARLIER, index, time, steps)


@kernel
def _go_back(t: Tables, rule: Settings, index: int, steps: int, time: float, out: Writer) -> None:
    row: Row = t.rows[index]
    add_notice(out, WENT_BACK, 0, EARLIER, index, time, row.clock.time)
    admission.go_back(t, rule, row, steps)
    _follow_new_grid(t, rule, row)
    publishing.foresee_nothing(row.forecast)


@kernel
def _refresh(t: Tables, rule: Settings, index: int, action: int, out: Writer) -> None:
    if action == REFRESH_BACKLOG:
        _publish_unjudged(t, rule, index, out)
    else:
        timeline.catch_up(t, rule, t.rows[index])
        _publish(t, rule, index, action == REFRESH_NEW_STEP, action != REFRESH, out)


@inlined
def _take(
    t: Tables, rule: Settings, index: int, steps: int, time: float, reading: float, timed: bool, out: Writer
) -> None:
    """Use a reading that lies `steps` after the origin."""
    row: Row = t.rows[index]
    if steps <= 0:
        if _take_late(t, rule, index, steps, time, reading, out):
            return
    else:
        if row.forecast.backlog.values or row.forecast.backlog.outdated:
            _end_backlog(t, rule, row, out)
        if rule.fills_up:  # Such a step is low until it is complete, so it is judged only now.
            _judge_complete_step(t, rule, row, out)
        value = _take_new_step(t, rule, row, steps, time, reading, timed, out)
        if timed:
            _review_grid(t, rule, index, steps, time, value, out)
    _publish(t, rule, index, steps > 0, steps >= 0, out)


@inlined
def _take_new_step(
    t: Tables, rule: Settings, row: Row, steps: int, time: float, reading: float, timed: bool, out: Writer
) -> float:
    """Return the reading as a value: for a counter its rate, and for an angle its unwound form."""
    if not timed:
        grid.count_on(t, rule, row.clock, time)
    elif math.isnan(row.clock.time):
        timeline.begin_settling(t, row)
        grid.begin(t, rule, row, time)
    elif steps > 1:
        _cross_gap(t, rule, row, steps, time, out)
    elif row.clock.step > 0:
        grid.move_on(t, rule, row.clock, 1, time)
    value, elapsed = (reading, 0.0) if rule.plain else writing.measure_new(t, rule, row, steps, time, reading)
    publishing.expect_next(row.forecast)
    timeline.advance(t, rule, row, writing.add_step(t, rule, row, value, elapsed))
    if rule.fitted:
        schedule.observe(t, rule, row)
    return value


@kernel
def _cross_gap(t: Tables, rule: Settings, row: Row, steps: int, time: float, out: Writer) -> None:
    """Add the steps before one that lies `steps` ahead, and work out the limits by which it will be judged."""
    skipped = steps - 1
    if skipped >= closures.LEAST_STEPS:
        closures.note(row.clock, time)
    grid.move_on(t, rule, row.clock, steps, time)
    if skipped > timeline.LONGEST_GAP:
        kept = silence.REMEMBERED if rule.silence else 0
        writing.pass_over(t, row, skipped - kept)
        timeline.restart_after_gap(t, rule, row)
        skipped = kept
    timeline.await_gap(rule, row, skipped)
    for _ in range(skipped):
        timeline.advance(t, rule, row, writing.add_silent_step(t, rule, row))
        if rule.fitted and rule.silence:
            schedule.observe(t, rule, row)
    _foresee(t, rule, row, out)


@kernel
def _take_late(
    t: Tables, rule: Settings, index: int, steps: int, time: float, reading: float, out: Writer
) -> bool:
    """Use a reading for the origin or an earlier step. If it is part of a backlog, publish, and return True."""
    row: Row = t.rows[index]
    step, is_backlog = row.history.n + steps, -steps > rule.lateness
    was_empty, in_gap = writing.is_empty(t, rule, row, step), rule.counter and time < row.counter.time
    if in_gap:
        counters.fill_gap(t, rule, row, step, time, reading)
        value = math.nan
    else:
        value, elapsed = writing.measure(t, rule, row, steps, time, reading)
        if step >= row.clock.grid_start:
            writing.revise(t, rule, row, step, value, elapsed)
    if step >= row.clock.grid_start:
        timeline.note_change(row, step)
        if was_empty and not writing.is_empty(t, rule, row, step) and not rule.silence:
            schedule.count_late_value(row.refit)
        if not is_backlog or timeline.is_worth_catching_up(t, rule, row, step):
            timeline.catch_up(t, rule, row)
    if row.clock.young or not (is_backlog or in_gap):
        _review_grid(t, rule, index, steps, time, value, out)
    if is_backlog:
        _publish_unjudged(t, rule, index, out)
    return is_backlog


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
    if rule.linked:
        publishing.foresee_nothing(row.forecast)
    else:
        publishing.publish(t, rule, row, next_numbers(out))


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
    schedule.void_fit(row.refit)
    timeline.rebuild(t, rule, row)
    publishing.expect_nothing(row.forecast)


@kernel
def _judge_complete_step(t: Tables, rule: Settings, row: Row, out: Writer) -> None:
    judging.judge_value(t, rule, row, row.history.n > 0, out.counts)


@inlined
def _publish(t: Tables, rule: Settings, index: int, new_step: bool, at_origin: bool, out: Writer) -> None:
    """`at_origin` says that the origin's value has just been set."""
    row: Row = t.rows[index]
    if not outside.is_awaited(t, rule):  # If it is, the bare head tells Python to refresh the series.
        row.seq += 1
        publishing.update_status(t, rule, row)
        if at_origin and not rule.fills_up:
            judging.judge_value(t, rule, row, new_step, out.counts)
        numbers = next_numbers(out)
        publishing.publish(t, rule, row, numbers)
        judging.judge_forecast(rule, row, numbers, new_step)
    add_forecast(out, index, rule, row)


@kernel
def _publish_unjudged(t: Tables, rule: Settings, index: int, out: Writer) -> None:
    """Publish for a value of a backlog, which changes no alert."""
    row: Row = t.rows[index]
    if not outside.is_awaited(t, rule):
        row.seq += 1
        publishing.update_status(t, rule, row)
        publishing.publish(t, rule, row, next_numbers(out))
    add_forecast(out, index, rule, row)


@kernel
def _announce_alerts(row: Row, index: int, before: int, now: float, out: Writer) -> None:
    for kind in range(len(ALERTS)):
        if (row.alerts.firing ^ before) >> kind & 1:
            note_start(row.alerts, kind, row.clock.time if math.isnan(now) else now)
            add_notice(out, ALERT, kind, EARLIER, index, math.nan, 0.0)
