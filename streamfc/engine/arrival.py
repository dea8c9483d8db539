"""What an arriving observation does to its series: clock, then forecast, then alerts.

This is the one place where the parts meet. Each decides about its own state, and tells the next through here.
"""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, prefetch
from streamfc._types import Ints, Records
from streamfc.engine.alerts import judging, stale
from streamfc.engine.alerts.state import ALERTS, note_start
from streamfc.engine.clock import admission, counters, grid, regridding, same_step
from streamfc.engine.clock.state import SUM
from streamfc.engine.forecast import outside, publishing, timeline
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.output import (
    ALERT,
    EARLIER,
    FIT_DUE,
    NOT_TAKEN,
    Output,
    Writer,
    add_forecast,
    add_notice,
    has_room,
    next_numbers,
    writer,
)
from streamfc.engine.refits import schedule
from streamfc.engine.rejections import OUT_OF_DOMAIN, OUT_OF_ORDER, TAKEN, UNCONFIRMED
from streamfc.engine.rows import Row, Settings

# What `act` can do. They share one entry, since each entry compiles all that lies below it again.
OBSERVE = 0
# No more observations will come, so nothing can bear out the one that a series holds.
END_INPUT = 1
# A linked series takes an observation into its history alone. It is then brought up to date and published:
# after a new step of its own, after a second value for its origin, or after any other value that bears on it.
REFRESH_NEW_STEP, REFRESH_SAME_STEP, REFRESH = 2, 3, 4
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
    run short, when an alert changes, and with `pause` when a fit falls due. `now` is the wall clock, or NaN.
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
            _observe(
                t,
                rule,
                index,
                admission.unix_time(t, rule, row.clock, o.time, o.local, now),
                o.value,
                done - 1,
                now,
                out,
            )
        elif action == END_INPUT:
            _release_held(t, rule, index, admission.is_near(row.clock), out)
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
    t: Tables, rule: Settings, index: int, time: float, value: float, position: int, now: float, out: Writer
) -> None:
    row: Row = t.rows[index]
    last_time, last_reading, published = row.counter.time, row.counter.reading, out.counts.forecasts
    fate, amount, timed = TAKEN, 1.0, grid.is_placed_by(row.clock, time)
    if rule.counter and counters.is_out_of_order(rule, row, time):
        fate = OUT_OF_ORDER
    elif rule.counter:
        value = counters.rate(row.counter, time, value)
    if fate == TAKEN and value <= rule.least_value:
        fate, amount = OUT_OF_DOMAIN, value
    elif fate == TAKEN and timed:
        if not math.isnan(row.clock.held_time):
            _release_held(t, rule, index, admission.bears_out(rule, row.clock, time), out)
        fate, amount = admission.admit(t, rule, row, time, value, now, row.forecast.settled)
    if fate == TAKEN:
        _take(t, rule, index, int(amount), time, value, timed, out)
    else:
        add_notice(out, NOT_TAKEN, fate, position, index, time, amount)
    if time < last_time and out.counts.forecasts == published:
        counters.go_back(row.counter, last_time, last_reading)


@kernel
def _release_held(t: Tables, rule: Settings, index: int, believed: bool, out: Writer) -> None:
    row: Row = t.rows[index]
    time = row.clock.held_time
    taken, steps = admission.release(t, rule, row.clock, believed)
    if taken:
        _take(t, rule, index, int(steps), time, row.clock.held_value, True, out)
    else:
        add_notice(out, NOT_TAKEN, UNCONFIRMED, EARLIER, index, time, steps)


@kernel
def _refresh(t: Tables, rule: Settings, index: int, action: int, out: Writer) -> None:
    timeline.catch_up(t, rule, t.rows[index])
    _publish(t, rule, index, action == REFRESH_NEW_STEP, action != REFRESH, out)


@inlined
def _take(
    t: Tables, rule: Settings, index: int, steps: int, time: float, value: float, timed: bool, out: Writer
) -> None:
    """Use a value that lies `steps` after the origin."""
    row: Row = t.rows[index]
    if steps > 0 and rule.same_step == SUM:  # A sum is low until it is complete, so it is judged only now.
        _judge_sum(t, rule, row, out)
    if not timed:
        grid.count_on(t, rule, row.clock, time)
    elif math.isnan(row.clock.time):
        timeline.begin_settling(t, row)
        grid.begin(t, rule, row, time)
    elif steps > 0 and row.clock.step > 0:
        if steps > 1:
            _skip(t, rule, row, steps - 1, out)
        grid.move_on(t, rule, row.clock, steps, time)
    before_start = steps <= 0 and row.history.n + steps < row.clock.grid_start
    if steps > 0:
        publishing.expect_next(row.forecast)
        _add_step(t, rule, row, value)
        same_step.open_step(t, rule, row)
        if rule.fitted:
            schedule.observe(t, rule, row)
    elif not before_start:
        same_step.merge(t, rule, row, row.history.n + steps, value)
        timeline.rerun(t, rule, row)
    if timed:
        admission.note_taken(row.clock, steps)
        change = regridding.review(t, rule, row, time, value, before_start)
        if change != regridding.KEPT:
            _follow_new_grid(t, rule, row, change == regridding.NEW_RATE)
    _publish(t, rule, index, steps > 0, steps >= 0, out)


@inlined
def _add_step(t: Tables, rule: Settings, row: Row, value: float) -> None:
    history.extend(t, row, 1)
    history.write(t, row, row.history.n, value)
    timeline.advance(t, rule, row, value)


@kernel
def _skip(t: Tables, rule: Settings, row: Row, steps: int, out: Writer) -> None:
    """Add missing steps, and work out the limits by which the value after them is judged."""
    if steps > timeline.LONGEST_GAP:
        history.extend(t, row, steps)
        timeline.restart_after_gap(t, rule, row)
    else:
        for _ in range(steps):
            _add_step(t, rule, row, math.nan)
    if rule.linked:
        publishing.foresee_nothing(row.forecast)
    else:
        publishing.publish(t, rule, row, next_numbers(out))


@kernel
def _follow_new_grid(t: Tables, rule: Settings, row: Row, new_rate: bool) -> None:
    if new_rate:  # The plan belongs to the old step.
        timeline.drop_plan(t, rule, row)
        schedule.start_again(row.refit)
    schedule.void_fit(row.refit)
    timeline.rebuild(t, rule, row)
    publishing.expect_nothing(row.forecast)


@kernel
def _judge_sum(t: Tables, rule: Settings, row: Row, out: Writer) -> None:
    judging.judge_value(t, rule, row, row.history.n > 0, out.counts)


@inlined
def _publish(t: Tables, rule: Settings, index: int, new_step: bool, at_origin: bool, out: Writer) -> None:
    """`at_origin` says that the origin's value has just been set."""
    row: Row = t.rows[index]
    if not outside.is_awaited(t, rule):  # If it is, the bare head tells Python to refresh the series.
        row.seq += 1
        publishing.update_status(t, rule, row)
        if at_origin and rule.same_step != SUM:
            judging.judge_value(t, rule, row, new_step, out.counts)
        numbers = next_numbers(out)
        publishing.publish(t, rule, row, numbers)
        judging.judge_forecast(rule, row, numbers, new_step)
    add_forecast(out, index, row)


@kernel
def _announce_alerts(row: Row, index: int, before: int, now: float, out: Writer) -> None:
    for kind in range(len(ALERTS)):
        if (row.alerts.firing ^ before) >> kind & 1:
            note_start(row.alerts, kind, row.clock.time if math.isnan(now) else now)
            add_notice(out, ALERT, kind, EARLIER, index, math.nan, 0.0)
