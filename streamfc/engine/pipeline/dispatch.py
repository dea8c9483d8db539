"""The kernels' entry: what becomes of each arriving observation. `update` has what a taken one then does."""

import math

from streamfc._compiled import inlined, kernel, kernel_entry, prefetch
from streamfc._types import Floats, Ints, Records
from streamfc.engine.alerts import stale, trail
from streamfc.engine.alerts.state import ALERTS, is_firing, note_start
from streamfc.engine.batch import EXCLUDED_RISE, LOCAL
from streamfc.engine.clock import admission, announcing, counters, grid, writing
from streamfc.engine.clock.rejections import INVALID, OUT_OF_DOMAIN, TAKEN, TOO_LATE, UNCONFIRMED, WRONG_CLOCK
from streamfc.engine.forecast import timeline
from streamfc.engine.linked import notifying
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.pipeline import update
from streamfc.engine.pipeline.output import (
    ALERT,
    EARLIER,
    FIT_DUE,
    NEEDS_GRID,
    NEEDS_HISTORY,
    NEEDS_HORIZON,
    NEEDS_STEP,
    NOT_TAKEN,
    OUTLOOK_DUE,
    PILED_UP,
    WENT_BACK,
    Output,
    Writer,
    add_notice,
    add_trace,
    has_room,
    writer,
)
from streamfc.engine.schedule import refits
from streamfc.engine.scorecard import scoring
from streamfc.engine.series.rows import Row, Settings

# What `act` can do. They share one entry, since each entry compiles all that lies below it again.
OBSERVE = 0
# No more observations will come, so nothing can confirm the one that a series holds.
END_INPUT = 1
# A member of a group takes an observation into its history alone. It is then brought up to date and
# published: after a new step, a second value for its origin, or a value of its backlog. The last is for any
# series that another's value bears on.
REFRESH_NEW_STEP, REFRESH_SAME_STEP, REFRESH_BACKLOG, REFRESH = 2, 3, 4, 5
# The origin's step is over, though no later observation has said so.
COMPLETE = 6
# With more rows than this, up to so many numbers of a coming block are fetched ahead, a line at a time.
LARGE_FLEET, FETCHED, CACHE_LINE = 64, 2048, 8


@kernel_entry
def act(
    tables: Tables,
    action: int,
    rows: Ints,
    observations: Records,
    done: int,
    now: float,
    pause: bool,
    room: int,
    output: Output,
) -> int:
    """Go on after the first `done` items, and return how many are done then.

    To OBSERVE, the items are `observations`, and `rows` has the row of each series that they name, or -1 to
    skip it. For the other actions the items are `rows`. It stops early when the output or the spare pages
    run short, before a series whose alerts have changed comes again, when one needs a new grid, horizon or
    length of history, and with `pause` when a fit or an outlook falls due. `now` is the wall clock, or NaN.
    Before each item, the series that the last one was an input of are published again, if they need to be.
    A series that waits for a fit may ask for up to `room` steps of history.
    """
    t, out = spans(tables), writer(output)
    while history.has_reserve(t) and has_room(out):
        index, asked_for = notifying.next_due(t), action
        is_dependant = index != notifying.NONE
        if not is_dependant:
            if done == (len(observations) if action == OBSERVE else len(rows)):
                break
            index, done = rows[observations[done].series if action == OBSERVE else done], done + 1
        if index < 0:
            continue
        row: Row = t.rows[index]
        if row.is_unread:  # An alert's message is made from the row, so the row must not move on first.
            done, row.is_unread = done - (not is_dependant), False
            break
        rule: Settings = t.rules[row.rule]
        asked, looking, firing, before = row.refit.asked, row.renewal.asked, row.alerts.firing, row.history.n
        if is_dependant:
            asked_for = REFRESH
            _refresh(t, rule, index, REFRESH, out)
        elif action == OBSERVE:
            o = observations[done - 1]
            _fetch_ahead(t, rows, observations, done, out)
            time = admission.unix_time(t, rule, row.clock, o.time, o.local & LOCAL, now)
            need = _need_of(t, rule, row, time, room)
            if need:
                add_notice(out, need, 0, EARLIER, index, time, 0.0)
                done -= 1
                break
            _observe(t, rule, index, time, o.value, (o.local & EXCLUDED_RISE) != 0, done - 1, now, out)
            if rule.at_step_end:
                _note_rest_of_step(rule, row, time, now)
            if rule.stamp and math.isnan(o.time) and writing.piles_up(t, rule, row, row.history.n - before):
                add_notice(out, PILED_UP, 0, EARLIER, index, time, 0.0)
        elif action == END_INPUT:
            _release_held(t, rule, index, admission.weigh_held_at_end(t, rule, row.clock), out)
        elif action == COMPLETE:
            update.complete_step(t, rule, index, out)
        else:
            _refresh(t, rule, index, action, out)
        row.changed = True
        if row.forecast.offer.size:
            notifying.tell_dependants(t, rule, index, before, asked_for == OBSERVE and not rule.grouped)
        if asked_for in (OBSERVE, END_INPUT):
            row.arrived = now
            stale.resolve(row.alerts)
        if trail.take_reading(row.alerts.trail) or row.alerts.firing != firing:
            add_trace(t, out, index)
        if row.alerts.firing != firing:
            _announce_alerts(row, index, firing, now, out)
        is_due = _announce_work(row, index, asked, looking, out)
        needs_horizon = rule.has_timed_horizon and row.clock.step > 0 and row.clock.step != row.horizon_step
        if needs_horizon:
            add_notice(out, NEEDS_HORIZON, 0, EARLIER, index, math.nan, 0.0)
        if needs_horizon or (pause and is_due):
            break
    for k in range(out.counts.notices):
        t.rows[out.notices[k].row].is_unread = False
    return done


@inlined
def _note_rest_of_step(rule: Settings, row: Row, time: float, now: float) -> None:
    """A value for another step says nothing of when the origin's ends."""
    rest = row.clock.time + row.clock.step * (1.0 if rule.buckets else 0.5) - time
    if not (rest < 0 or rest > 1.001 * row.clock.step):
        row.last_in_step, row.rest_of_step = now, rest


@inlined
def _need_of(t: Tables, rule: Settings, row: Row, time: float, room: int) -> int:
    """Return the kind of notice for what Python must do before an observation can be placed, or 0."""
    if admission.needs_new_grid(t, rule, row.clock, time):
        return NEEDS_GRID
    if rule.ahead:
        return NEEDS_STEP * announcing.lacks_step(t.calendars, rule, row, time)
    return NEEDS_HISTORY * refits.needs_more_history(rule, row, time, room)


@inlined
def _announce_work(row: Row, index: int, had_asked_fit: bool, had_asked_outlook: bool, out: Writer) -> bool:
    fit, outlook = row.refit.asked and not had_asked_fit, row.renewal.asked and not had_asked_outlook
    if fit:
        add_notice(out, FIT_DUE, 0, EARLIER, index, math.nan, 0.0)
    if outlook:
        add_notice(out, OUTLOOK_DUE, 0, EARLIER, index, math.nan, 0.0)
    return fit or outlook


@inlined
def _fetch_ahead(t: Tables, rows: Ints, observations: Records, at: int, out: Writer) -> None:
    """A large fleet does not fit in the cache, so start fetching what the coming observations will touch.

    A row says where its block and its ring lie, and the ring where its page does, so each comes in turn.
    """
    if len(t.rows) <= LARGE_FLEET or at + 3 >= len(observations):
        return
    near, later = rows[observations[at].series], rows[observations[at + 1].series]
    if near >= 0:
        history.fetch(t, t.rows[near], t.rows[near].history.n + 1)
        scoring.fetch_season(t, t.rows[near])
    prefetch(t.rows, rows[observations[at + 3].series])
    prefetch(out.heads, out.counts.forecasts + 2)
    _fetch(out.numbers, (out.counts.forecasts + 2) * out.width, out.width)
    if later >= 0:
        row: Row = t.rows[later]
        history.fetch_ring(t, row, row.history.n + 1)
        _fetch(t.heap, row.forecast.block.at, row.forecast.constants_size + row.forecast.state_size)
        _fetch(t.heap, row.scorecard.at, row.scorecard.size)
        if row.alerts.windows.size:
            _fetch(t.heap, row.alerts.windows.at, row.alerts.windows.size)


@inlined
def _fetch(numbers: Floats, start: int, count: int) -> None:
    for line in range(min(count, FETCHED) // CACHE_LINE + 2):
        prefetch(numbers, start + line * CACHE_LINE)


@inlined
def _observe(
    t: Tables,
    rule: Settings,
    index: int,
    time: float,
    reading: float,
    excludes_rise: bool,
    position: int,
    now: float,
    out: Writer,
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
        fate, amount = admission.admit(t, rule, row, time, reading, now)
    if excludes_rise:
        counters.exclude_rise(row.counter, time)
    if fate == WRONG_CLOCK:
        add_notice(out, WENT_BACK, 0, EARLIER, index, time, row.clock.time)
    # A late member may give a derived series an earlier first step. Its later ones then come again.
    if fate == WRONG_CLOCK or (fate == TOO_LATE and rule.is_derived and -amount <= rule.lateness):
        update.go_back(t, rule, index, int(amount))
        fate, amount = TAKEN, 1.0
    if fate == TAKEN and amount == 1:
        update.take_next(t, rule, index, time, reading, timed, out)
    elif fate == TAKEN:
        update.take(t, rule, index, int(amount), time, reading, out)
    else:
        add_notice(out, NOT_TAKEN, fate, position, index, time, amount)


@kernel
def _release_held(t: Tables, rule: Settings, index: int, verdict: int, out: Writer) -> None:
    row: Row = t.rows[index]
    time = row.clock.held_time
    if verdict != admission.UNDECIDED:
        taken, steps = admission.release(t, rule, row.clock, verdict == admission.CONFIRMED)
        if taken:
            update.take(t, rule, index, int(steps), time, row.clock.held_value, out)
        else:
            add_notice(out, NOT_TAKEN, UNCONFIRMED, EARLIER, index, time, steps)


@kernel
def _refresh(t: Tables, rule: Settings, index: int, action: int, out: Writer) -> None:
    if action == REFRESH_BACKLOG:
        update.publish_unjudged(t, rule, index, out)
    else:
        if rule.grouped or t.rows[index].forecast.backlog.outdated:
            timeline.catch_up(t, rule, t.rows[index])
        update.publish(t, rule, index, action == REFRESH_NEW_STEP, action != REFRESH, out)


@kernel
def _announce_alerts(row: Row, index: int, before: int, now: float, out: Writer) -> None:
    row.is_unread = True
    for kind in range(len(ALERTS)):
        if (row.alerts.firing ^ before) >> kind & 1:
            note_start(row.alerts, kind, row.clock.time if math.isnan(now) else now)
            add_notice(out, ALERT, kind, EARLIER, index, math.nan, 0.0)
            if is_firing(row.alerts, kind):
                trail.start_reading(row.alerts.trail)
