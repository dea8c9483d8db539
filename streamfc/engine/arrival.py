"""What an arriving observation does to its series."""

import math

from streamfc._jit import inlined, kernel, kernel_entry
from streamfc._span import span
from streamfc._types import Floats, Ints, Record, Records
from streamfc.engine import alerts, block, context, grid, history, placing, predictor, timeline, watchdog
from streamfc.engine.layout import (
    ALERT,
    ALERTS,
    ARRIVALS,
    BUSINESS_DAYS,
    DAYS,
    FIT_DUE,
    HELD,
    MEAN,
    NOT_A_STEP,
    OUT_OF_DOMAIN,
    OUT_OF_ORDER,
    RECENT,
    STALE,
    SUM,
    TOO_LATE,
    UNCONFIRMED,
    Output,
    Tables,
    spans,
)
from streamfc.engine.zones import offset, to_utc

# The most forecasts, or notices, that one observation can bring.
ROOM = 16
# An "observation" at this time says that no more will come. Nothing will then bear out a held one,
# but if it is no more than NEAR_AT_END steps ahead it is used all the same.
END, NEAR_AT_END = math.inf, 1000
# A linked series takes an observation into its history alone. One at this time then brings its state up to
# date and publishes it; the value is how many steps the origin moved, or -1 if only other series did.
REFRESH = -math.inf


@kernel_entry
def take(
    tables: Tables, rows: Ints, observations: Records, done: int, now: float, pause: bool, out: Output
) -> int:
    """Apply the observations after the first `done`, and return how many are done then.

    It stops early when the output or the spare pages run short, and with `pause` when a fit falls due.
    `now` is the wall clock, or NaN.
    """
    t = spans(tables)
    while done < len(observations) and t.spare[0] >= history.RESERVE:
        if out.counts[0] + ROOM > len(out.heads) or out.counts[1] + ROOM > len(out.notices):
            break
        o = observations[done]
        index = rows[o.series]
        if index >= 0:
            row = t.rows[index]
            asked, firing = row.fit_asked, row.firing
            _arrive(t, index, o, done, now, out)
            for kind in range(len(ALERTS) if row.firing != firing else 0):
                if (row.firing ^ firing) >> kind & 1:
                    if alerts.is_firing(row, kind):
                        row.since[kind] = row.time if math.isnan(now) else now
                    _notify(out, ALERT, done, index, row.time, float(kind))
            if row.fit_asked and not asked:
                _notify(out, FIT_DUE, done, index, row.time, 0.0)
            # An alert's message is made from the row, so the row must not move on first.
            if row.firing != firing or (pause and row.fit_asked and not asked):
                return done + 1
        done += 1
    return done


@inlined
def _arrive(t: Tables, index: int, o: Record, position: int, now: float, out: Output) -> None:
    row = t.rows[index]
    rule = t.rules[row.rule]
    if o.time == REFRESH:
        timeline.catch_up(t, rule, row)
        row.changed = True
        _accept(t, rule, index, int(o.value), out)
        return
    time = to_utc(t.zones, rule, o.time, row.time) if o.local else o.time
    time = now if rule.stamp and math.isnan(time) else time
    reading, published = (row.reading[0], row.reading[1]), out.counts[0]
    # An earlier reading than this may be the series' own clock being put right.
    recent = time == reading[0] or -rule.lateness - 1 < (time - row.time) / row.step <= 0.5
    repeated = rule.counter and time <= reading[0] and recent
    value = _rate(row, time, o.value) if rule.counter and not repeated and time != END else o.value
    if time == END:
        _resolve_held(t, index, row.held_time - row.time <= NEAR_AT_END * row.step, out)
    elif repeated:
        _notify(out, OUT_OF_ORDER, position, index, time, 0.0)
    elif value <= rule.least_value:
        _notify(out, OUT_OF_DOMAIN, position, index, time, value)
    elif math.isnan(time) or row.unit == ARRIVALS:
        if row.unit != ARRIVALS:
            if not math.isnan(row.time):
                time = grid.time_after(t.zones, rule, row.unit, row.step, row.time, 1)
            row.arrivals, row.young = 0, False
        row.time = time
        _close_step(t, rule, row, out)
        _append(t, rule, row, value)
        _accept(t, rule, index, 1, out)
    else:
        _arrive_timed(t, index, time, value, position, now, out)
    if time < reading[0] and out.counts[0] == published:
        row.reading[0], row.reading[1] = reading
    row.arrived, row.changed, row.firing = now, True, row.firing & ~(1 << STALE)


@inlined
def _rate(row: Record, time: float, reading: float) -> float:
    """Return a counter's rise a second, or a step without times. Across a reset it is unknown."""
    if math.isnan(reading):
        return math.nan
    elapsed = 1.0 if math.isnan(time) and math.isnan(row.reading[0]) else time - row.reading[0]
    rate = (reading - row.reading[1]) / elapsed
    row.reading[0], row.reading[1] = time, reading
    return float(rate) if elapsed > 0 and 0 <= rate <= 1e300 else math.nan


@inlined
def _arrive_timed(
    t: Tables, index: int, time: float, value: float, position: int, now: float, out: Output
) -> None:
    row = t.rows[index]
    rule = t.rules[row.rule]
    if not math.isnan(row.held_time):
        borne_out = time >= row.held_time - (rule.lateness + 0.5) * row.step
        _resolve_held(t, index, borne_out, out)
    steps = _steps_ahead(t, rule, row, time)
    if math.isnan(steps):
        _notify(out, NOT_A_STEP, position, index, time, 0.0)
        return
    if steps > placing.longest_leap(rule):
        # The wall clock vouches for an outage: about that long has really passed.
        if not 2 * (now - row.arrived) > time - row.time:
            row.held_time, row.held_value = time, value
            _notify(out, HELD, position, index, time, steps)
            return
        row.before_jump = math.nan
    elif -steps > (
        rule.lateness if row.young else min(rule.lateness, row.n - max(row.grid_start, row.settled + 1))
    ):
        if not _was_clock_wrong(rule, row, time, now):
            _notify(out, TOO_LATE, position, index, time, -steps)
            return
        row.time, steps, row.arrivals, row.young = math.nan, 1.0, 0, False
    _place(t, rule, index, int(steps), time, value, out)


@kernel
def _resolve_held(t: Tables, index: int, use: bool, out: Output) -> None:
    """Apply or reject the observation that series `index` holds."""
    row = t.rows[index]
    rule, time = t.rules[row.rule], row.held_time
    steps, row.held_time = grid.steps_to(t, rule, row, time), math.nan
    if use and steps > 0:
        row.before_jump, row.since_jump = row.time, 0
        _place(t, rule, index, int(steps), time, row.held_value, out)
    else:
        _notify(out, UNCONFIRMED, -1, index, time, steps)


@inlined
def _steps_ahead(t: Tables, rule: Record, row: Record, time: float) -> float:
    if math.isnan(row.time):
        weekend = rule.unit == BUSINESS_DAYS and grid.is_weekend(time + offset(t.zones, rule, time))
        return math.nan if weekend else 1.0
    if math.isnan(row.step):
        return 0.0 if time == row.time else 1.0
    steps = grid.steps_to(t, rule, row, time)
    if math.isnan(steps) and math.isnan(rule.step):  # Weekends were only guessed to be no steps.
        row.unit = DAYS
        return grid.steps_to(t, rule, row, time)
    return steps


@inlined
def _was_clock_wrong(rule: Record, row: Record, time: float, now: float) -> bool:
    """Whether observations that are too late have shown the series' own time to be the wrong one.

    They have when they fill the gap of its last jump and outnumber those since, or when the wall
    clock sides with them against a time in the future.
    """
    ahead = row.time - now
    vouched = ahead > rule.lateness * row.step and 2 * abs(time - now) < ahead
    row.strays = row.strays + 1 if vouched or time > row.before_jump + row.step / 2 else 0
    if row.strays <= (min(2, row.since_jump) if vouched else row.since_jump):
        return False
    row.before_jump = math.nan
    return True


@kernel
def _place(t: Tables, rule: Record, index: int, steps: int, time: float, value: float, out: Output) -> None:
    row = t.rows[index]
    if steps > 0:
        _close_step(t, rule, row, out)
    if math.isnan(row.time):
        if row.settled < 0:
            timeline.begin_settling(t, row)
        row.young = math.isnan(row.step) or not row.n
        row.time, row.grid_start = grid.start_of_step(t.zones, rule, row, time), row.n + 1
    elif steps > 0 and row.step > 0:
        if steps > 1:
            timeline.skip(t, rule, row, steps - 1)
            if rule.linked:
                row.next[0] = math.nan
            else:
                _publish(t, rule, row, span(out.numbers[out.counts[0]]))  # For the limits after the gap.
        placing.move_time(t, rule, row, steps, time)
    early = row.n + steps < row.grid_start if steps <= 0 else False
    if steps > 0:
        _append(t, rule, row, value)
    elif not early:
        placing.merge(t, rule, row, row.n + steps, value)
        timeline.rerun(t, rule, row)
    row.alone, row.strays, row.since_jump = steps > 0, 0, min(row.since_jump + 1, 1 << 30)
    placing.remember(row, time, value)
    if early or (math.isnan(rule.step) and (row.young or math.isnan(row.step) or row.arrivals % RECENT == 0)):
        epoch = row.epoch
        placing.review_step(t, rule, row, early)
        if row.epoch != epoch:
            row.expected[0] = math.nan
    _accept(t, rule, index, steps, out)


@inlined
def _close_step(t: Tables, rule: Record, row: Record, out: Output) -> None:
    if rule.same_step == SUM:  # A sum is low until it is complete.
        alerts.judge_value(t, rule, row, row.n > 0, out)


@inlined
def _append(t: Tables, rule: Record, row: Record, value: float) -> None:
    for k in range(3):
        row.expected[k] = row.next[k]
    timeline.append(t, rule, row, value)
    if rule.same_step == MEAN:
        t.heap[placing.tally(rule, row, row.n)] = 1.0
    if rule.fitted:
        watchdog.observe(t, row)


@inlined
def _accept(t: Tables, rule: Record, index: int, steps: int, out: Output) -> None:
    row, numbers = t.rows[index], span(out.numbers[out.counts[0]])
    if rule.linked and not t.context[context.IS_SET]:
        _write_head(t, index, out)
        return
    row.seq += 1
    timeline.update_status(t, rule, row)
    if steps >= 0 and rule.same_step != SUM:
        alerts.judge_value(t, rule, row, steps > 0, out)
    _publish(t, rule, row, numbers)
    alerts.judge_forecast(rule, row, numbers, steps > 0)
    _write_head(t, index, out)


@inlined
def _publish(t: Tables, rule: Record, row: Record, numbers: Floats) -> None:
    predictor.publish(t, row, block.live(row), row.n, numbers)
    if rule.levels and (row.next[0] == row.next[0] or row.value == row.value):  # Not before the first value.
        row.next[0] = numbers[0]
        row.next[1] = numbers[(2 * rule.widest + 1) * rule.horizon]
        row.next[2] = numbers[(2 * rule.widest + 2) * rule.horizon]


@kernel_entry
def report_all(tables: Tables, rows: Ints, out: Output) -> None:
    t = spans(tables)
    for index in rows:
        row = t.rows[index]
        predictor.publish(t, row, block.live(row), row.n, span(out.numbers[out.counts[0]]))
        _write_head(t, index, out)


@inlined
def _write_head(t: Tables, index: int, out: Output) -> None:
    row, head = t.rows[index], out.heads[out.counts[0]]
    head.row, head.seq, head.n, head.time, head.step = index, row.seq, row.n, row.time, row.step
    head.value, head.residual, head.status, head.version = row.value, row.residual, row.status, row.version
    head.unit, head.rule = row.unit, row.rule
    out.counts[0] += 1


@kernel
def _notify(out: Output, kind: int, position: int, index: int, time: float, amount: float) -> None:
    notice = out.notices[out.counts[1]]
    notice.kind, notice.index, notice.row, notice.time, notice.amount = kind, position, index, time, amount
    out.counts[1] += 1


@kernel_entry
def next_sigma(tables: Tables, index: int) -> float:
    """Return the standard error of series `index`'s next value, once transformed."""
    t = spans(tables)
    row = t.rows[index]
    rule, state = t.rules[row.rule], block.live(row)
    if not rule.given:
        return float(t.heap[state + block.SLOW_SCALE] * math.sqrt(math.pi / 2))
    return float(block.member(t.heap, rule, row, state, 0).head[block.SIGMA])
