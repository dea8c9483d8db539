"""Running batches through the kernels, with the work in between that only Python can do."""

import math
from collections.abc import Callable, Container, Iterable, Iterator
from itertools import chain

import numpy as np

from streamfc._compiled import direct, in_python
from streamfc._types import Ints, Records
from streamfc.engine.alerts.judging import Coverage
from streamfc.engine.alerts.messages import alert_message
from streamfc.engine.alerts.state import TRAIL, unchanged
from streamfc.engine.alerts.trail import COLUMNS, Trace
from streamfc.engine.batch import DECLARED_SHIFT, OBSERVATION, Batch
from streamfc.engine.clock import events
from streamfc.engine.clock.rejections import HELD, explain
from streamfc.engine.commands.commands import Commands
from streamfc.engine.forecast import timeline
from streamfc.engine.forecast.offers import SOURCE
from streamfc.engine.jobs.fit_job import FitJob, FitResult
from streamfc.engine.jobs.outlook_job import OutlookJob, OutlookResult
from streamfc.engine.jobs.queue import FIT, OUTLOOK, JobQueue
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import view
from streamfc.engine.pipeline.dispatch import (
    COMPLETE,
    END_INPUT,
    OBSERVE,
    REFRESH,
    REFRESH_BACKLOG,
    REFRESH_NEW_STEP,
    REFRESH_SAME_STEP,
    act,
)
from streamfc.engine.pipeline.outcome import ForecastLookup, Forecasts, Outcome
from streamfc.engine.pipeline.output import (
    ALERT,
    FIT_DUE,
    LEFT_OUT,
    MOST_NOTICES,
    NEEDS_GRID,
    NEEDS_HISTORY,
    NEEDS_HORIZON,
    NEEDS_STEP,
    OUTLOOK_DUE,
    PILED_UP,
    ROOM,
    TRACE,
    WENT_BACK,
    Counts,
    Head,
    Notice,
    Output,
)
from streamfc.engine.pipeline.runs import LINKED, cut_into_runs
from streamfc.engine.schedule import refits
from streamfc.engine.series.registry import Registry

Fitter = Callable[[FitJob], FitResult]
OutlookRunner = Callable[[OutlookJob], OutlookResult]
# By default, the most numbers in one outcome, whatever the length of the batch, and in a `stretch` of them.
OUTPUT_SIZE, STRETCH_SIZE = 1 << 17, 1 << 19
_NO_OBSERVATIONS = np.zeros(0, OBSERVATION)
_ONE_FORECAST_ALONE = [1, 0]  # and no notice
_act = direct(act)


class BatchDriver:
    def __init__(
        self,
        registry: Registry,
        jobs: JobQueue,
        commands: Commands,
        fitter: Fitter | None,
        outlook_runner: OutlookRunner | None,
    ) -> None:
        self._registry, self._table, self._jobs, self.fitter = registry, registry.table, jobs, fitter
        self._commands, self._needs_grid = commands, -1  # the row that is to be resampled
        self.outlook_runner = outlook_runner
        self._needs_horizon = list[str]()
        self._needs_step: tuple[str, float] | None = (
            None  # a series that is ahead, and the time that it lacks
        )
        self._room = 0  # the steps of history that a series may have while it waits for a fit
        self._new_width = 0  # the widest forecast of a series that has been given its leads within this batch
        self._dependencies = registry.inputs.dependencies
        self._last_batch, self.lookup = registry.last_batch, ForecastLookup(registry)
        self._notices, self._counts = (
            np.empty(MOST_NOTICES, Notice.dtype),
            np.zeros(len(Counts.kinds), np.int64),
        )
        self._traces = np.empty((MOST_NOTICES, TRAIL, COLUMNS))
        self.output_size, self.stretch_size = OUTPUT_SIZE, STRETCH_SIZE
        self._single, self._single_outcome = self._for_one()

    @property
    def coverage(self) -> Coverage:
        """Of all the values so far. The kernels keep these two counts, and start the others anew."""
        return view(Counts, self._counts)

    def process(self, batch: Batch, now: float, skip: Container[str], room: int = 0) -> Iterator[Outcome]:
        rows, observations = self._rows_of(batch, skip), np.ascontiguousarray(batch.observations)
        self._room, self._new_width, done = room, 0, 0
        self._registry.inputs.link_all()
        for end, width in cut_into_runs(self._registry, rows, observations["series"]):
            if width == LINKED:
                index = int(rows[observations["series"][done]])
                yield from self._act_on_member(index, OBSERVE, rows, observations[:end], done, now)
            else:
                yield from self._observe(rows, observations[:end], done, now, width)
            done = end
        yield from self._publish_dependants(now)

    def _publish_dependants(self, now: float) -> Iterator[Outcome]:
        """Publish the series that announced values have changed, once each."""
        while self._dependencies.has_inputs and len(rows := self._dependencies.due_at_end()):
            yield from self._act_on_each(REFRESH, rows, now, int(self._registry.widths_of(rows).max()))

    def _act_on_each(self, action: int, rows: Ints, now: float, width: int) -> Iterator[Outcome]:
        """Take an action that needs no observations, on as many rows at a time as the output has room for."""
        done = 0
        while done < len(rows):
            buffer = self._buffer(min(len(rows) - done, self.output_size // width), width)
            done, outcome = self._act(action, rows, _NO_OBSERVATIONS, done, now, buffer)
            yield outcome

    def load(self, batch: Batch, now: float, room: int, skip: Container[str]) -> Iterator[Outcome]:
        registry, table, rows = self._registry, self._table, self._rows_of(batch, skip)
        counts = np.bincount(batch.observations["series"], minlength=len(batch.names))[rows >= 0]
        rows = rows[rows >= 0]
        for index in rows.tolist():
            if room > table.capacity(index):
                registry.set_capacity(index, room)
        refits.put_off(table.columns, rows, counts)
        view(Counts, self._counts).is_loading = True
        try:
            with unchanged(table, rows):
                yield from (
                    outcome._replace(alerts=[], traces=[]) for outcome in self.process(batch, now, skip)
                )
        finally:
            view(Counts, self._counts).is_loading = False

    def finish(self) -> Iterator[Outcome]:
        columns = self._table.columns
        for index in np.flatnonzero(
            ~np.isnan(columns["clock.held_time"]) & (columns["history.n"] > 0)
        ).tolist():
            arguments = END_INPUT, np.array([index]), _NO_OBSERVATIONS, 0, math.nan
            if self._table.rule_of(index).group:
                yield from self._act_on_member(index, *arguments)
            else:
                yield self._act(*arguments, self._buffer_for(index))[1]
                yield from self._follow_up()
        yield from self._publish_dependants(math.nan)
        columns = self._table.columns
        is_open = columns["forecast.is_unfinished"] | self._table.arrays.rules["at_step_end"][columns["rule"]]
        yield from self.complete(np.flatnonzero(is_open & columns["in_use"]), math.nan)

    def complete(self, rows: Ints, now: float) -> Iterator[Outcome]:
        """Take these series' last steps to be over."""
        registry = self._registry
        width = registry.width if self._dependencies.users else int(registry.widths_of(rows).max(initial=1))
        yield from self._act_on_each(COMPLETE, rows, now, width)
        yield from self._publish_dependants(now)

    @property
    def held_back(self) -> int:
        return view(Counts, self._counts).held_back

    def act_on_nothing(self) -> None:
        self._act(END_INPUT, np.zeros(0, np.int64), _NO_OBSERVATIONS, 0, math.nan, self._buffer(0, 1))

    def _rows_of(self, batch: Batch, skip: Container[str]) -> Ints:
        if skip == () and (rows := self._last_batch.rows_of(batch.names)) is not None:
            return rows
        known, add, declared = self._table.index, self._registry.add, np.zeros(len(batch.names), np.int8)
        declared[batch.observations["series"]] = batch.observations["local"] >> DECLARED_SHIFT & 3
        pairs = zip(batch.names, declared.tolist(), strict=True)
        return np.array(
            [-1 if n in skip else known[n] if n in known else add(n, d) for n, d in pairs], np.int64
        )

    def process_one(self, batch: Batch) -> Iterable[Outcome]:
        """Take a batch of one observation, with as little work in Python as can be."""
        rows, observations, out = self._last_batch.rows_of(batch.names), batch.observations, self._single
        rows = self._rows_of(batch, ()) if rows is None else rows
        if self._dependencies.users or out.numbers.shape[1] != self._registry.width:
            self._single, self._single_outcome = self._for_one()
            return self.process(batch, math.nan, ())
        done = _act(
            self._table.arrays, OBSERVE, rows, observations, 0, math.nan, self.fitter is not None, 0, out
        )
        if out.counts.tolist()[-2:] == _ONE_FORECAST_ALONE and not self._is_work_due:
            return self._single_outcome
        rest = self._observe(rows, observations, done, math.nan, self._registry.width)
        return chain([self._outcome(out)], self._do_what_is_due(), rest)

    def _for_one(self) -> tuple[Output, list[Outcome]]:
        buffer = self._buffer(1, self._registry.width)
        out = Output(buffer.heads, buffer.numbers, self._notices, self._traces, self._counts)
        return out, [Outcome.of(buffer.select(slice(1)))]

    def _observe(
        self, rows: Ints, observations: Records, done: int, now: float, width: int
    ) -> Iterator[Outcome]:
        """Outcomes are cut one after another from a buffer, so a stretch of them needs no copy."""
        buffer, start, end, repeats = None, 0, 0, None
        while done < len(observations) or self._table.arrays.links[SOURCE]:
            width = max(width, self._new_width)
            if buffer is None or buffer.numbers.shape[1] != width or len(buffer.heads) - end <= ROOM:
                more = self._dependencies.count if self._dependencies.widths else 0
                count = min(len(observations) - done + more, self.stretch_size // width)
                buffer, start, end = self._buffer(count, width), 0, 0
            room = buffer.select(slice(end, None)) if end else buffer
            done, outcome = self._act(OBSERVE, rows, observations, done, now, room)
            end += len(outcome.forecasts.heads)
            is_due = self._is_work_due
            goes_on = not is_due and done < len(observations) and len(buffer.heads) - end > ROOM
            if goes_on and outcome.alerts:  # An alert goes before its series' next forecast.
                if repeats is None:
                    repeats = (
                        self._dependencies.has_inputs
                        or not np.diff(np.sort(rows[observations["series"]])).all()
                    )
                goes_on = not repeats
            yield outcome._replace(stretch=None if goes_on else buffer.select(slice(start, end)))
            start = start if goes_on else end
            if is_due:
                yield from self._do_what_is_due()

    @property
    def _is_work_due(self) -> bool:
        return bool(
            self._needs_grid >= 0 or self._needs_step or self._needs_horizon or (self.fitter and self._jobs)
        )

    def _do_what_is_due(self) -> Iterator[Outcome]:
        if self._needs_grid >= 0:
            yield self._resample()
        if self._needs_step:
            self._commands.widen(*self._needs_step)
            self._needs_step = None
        yield from self._follow_up()

    def _buffer(self, count: int, width: int) -> Forecasts:
        """Return room for the forecasts of this many observations."""
        heads, numbers = np.empty(count + ROOM, Head.dtype), np.empty((count + ROOM, width))
        return Forecasts(heads, numbers, self.lookup)

    def _nothing(self) -> Forecasts:
        return self._buffer(0, 1).select(slice(0))

    def _buffer_for(self, index: int) -> Forecasts:
        return self._buffer(1, self._table.rule_of(index).width)

    def _act(
        self,
        action: int,
        rows: Ints,
        observations: Records,
        done: int,
        now: float,
        buffer: Forecasts,
    ) -> tuple[int, Outcome]:
        self._registry.inputs.link_all()
        arrays = self._table.arrays
        history.add_pages(arrays, history.RESERVE)
        heads, numbers, _ = buffer
        if numbers.size > self.output_size:
            heads = heads[: self.output_size // numbers.shape[1] + ROOM]
        out = Output(heads, numbers, self._notices, self._traces, self._counts)
        done = _act(
            arrays, action, rows, observations, done, float(now), self.fitter is not None, self._room, out
        )
        return done, self._outcome(out)

    def _outcome(self, out: Output) -> Outcome:
        (*_, forecasts, notices), self._needs_grid = out.counts.tolist(), -1
        outcome = Outcome.of(Forecasts(out.heads[:forecasts], out.numbers[:forecasts], self.lookup))
        if notices:
            self._read_notices(out.notices[:notices], outcome)
        return outcome

    def _read_notices(self, notices: Records, outcome: Outcome) -> None:
        table, traces = self._table, iter(self._traces[: len(notices)][notices["kind"] == TRACE])
        for index, time, amount, position, kind, detail in notices.tolist():
            if kind in (FIT_DUE, OUTLOOK_DUE):
                self._jobs.put(FIT if kind == FIT_DUE else OUTLOOK, index)
            elif kind == NEEDS_HORIZON:
                self._needs_horizon.append(table.names[index])
            elif kind == ALERT:
                outcome.alerts.append(alert_message(table, index, detail))
            elif kind == TRACE:
                outcome.traces.append(Trace(table.names[index], next(traces)))
            elif kind == NEEDS_GRID:
                self._needs_grid = index
            elif kind == NEEDS_STEP:
                self._needs_step = table.names[index], time
            elif kind == NEEDS_HISTORY:
                self._registry.set_capacity(index, min(2 * table.capacity(index), self._room))
            elif kind == WENT_BACK:
                outcome.events.append(events.went_back(table.names[index], amount, time))
            elif kind == PILED_UP:
                outcome.events.append(events.piled_up(table.names[index]))
            elif kind == LEFT_OUT:
                outcome.events.append(events.left_out(table.names[index], int(amount)))
            elif detail == HELD:
                outcome.held.append(position)
            else:
                outcome.rejections.append(
                    explain(detail, position, table.names[index], table.rule_of(index), time, amount)
                )

    def _act_on_member(
        self, index: int, action: int, rows: Ints, observations: Records, done: int, now: float
    ) -> Iterator[Outcome]:
        """Act once on a member of a group, and refresh it and those that it helps."""
        table, rule = self._table, self._table.rule_of(index)
        while True:
            before, backlog = table.row(index).history.n, table.row(index).forecast.backlog.values
            reached, outcome = self._act(action, rows, observations, done, now, self._buffer_for(index))
            if reached > done:
                break
            yield from self._do_what_is_due()
        accepted, row = len(outcome.forecasts.heads), table.row(index)
        n, in_backlog = row.history.n, row.forecast.backlog.values > backlog
        none = outcome.forecasts.select(slice(0))
        yield outcome._replace(forecasts=none, stretch=none)
        own = REFRESH_NEW_STEP if n > before else REFRESH_SAME_STEP if n == before else REFRESH
        own = REFRESH_BACKLOG if in_backlog and n == before else own
        yield from (self._refresh(index, REFRESH if k else own, now) for k in range(accepted))
        if in_backlog:  # Those that draw on this series are made again at their next observation.
            for other in map(table.row, self._dependencies.fellow_members(index)):
                in_python(timeline.note_change)(other, 0)
                other.changed = True
        elif accepted:
            step = n if n > before else n - rule.lateness  # A late value may be any of these.
            helped = self._registry.inputs.helped_by(index, step)
            yield from (self._refresh(other, REFRESH, now) for other in helped)
        yield from self._publish_dependants(now)
        yield from self._follow_up()

    def _refresh(self, index: int, action: int, now: float) -> Outcome:
        row = self._table.row(index)
        steps = math.inf if row.forecast.backlog.too_old else row.history.n - row.forecast.settled
        with self._registry.inputs.to(index, 0 if action == REFRESH_BACKLOG else steps):
            return self._act(action, np.array([index]), _NO_OBSERVATIONS, 0, now, self._buffer_for(index))[1]

    def _resample(self) -> Outcome:
        name, clock = self._table.names[self._needs_grid], self._table.row(self._needs_grid).clock
        event = events.changed_step(name, clock.step, clock.new_step)
        self._commands.resample(name)
        return Outcome.of(self._nothing())._replace(events=[event])

    def _follow_up(self) -> Iterator[Outcome]:
        """Do what the last observation has made due, as far as that is not a worker's to do."""
        while self._needs_horizon:
            self._commands.fit_horizon(name := self._needs_horizon.pop())
            self._new_width = max(self._new_width, self._table.rule_of(self._table.index[name]).width)
        while self.fitter and (job := self._jobs.take_fit()):
            if swaps := self._jobs.apply(self.fitter(job)):
                yield Outcome.of(self._nothing())._replace(swaps=swaps)
        while self.outlook_runner and (past := self._jobs.take_outlook()):
            self._jobs.apply(self.outlook_runner(past))
