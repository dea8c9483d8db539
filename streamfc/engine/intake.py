"""Running batches through the kernels, with the work in between that only Python can do."""

import math
from collections.abc import Callable, Container, Iterator

import numpy as np

from streamfc._compiled import direct, in_python
from streamfc._types import Ints, Records
from streamfc.engine.alerts.messages import alert_message
from streamfc.engine.alerts.state import set_firing
from streamfc.engine.arrival import END_INPUT, OBSERVE, REFRESH, REFRESH_NEW_STEP, REFRESH_SAME_STEP, act
from streamfc.engine.batch import OBSERVATION, Batch
from streamfc.engine.fits import Fits
from streamfc.engine.memory import history
from streamfc.engine.outcome import Forecasts, Outcome
from streamfc.engine.output import ALERT, FIT_DUE, MOST_NOTICES, ROOM, Counts, Head, Notice, Output
from streamfc.engine.population import Population
from streamfc.engine.refits import schedule
from streamfc.engine.refits.jobs import Job, Verdict
from streamfc.engine.rejections import HELD, explain

Fitter = Callable[[Job], Verdict]
# The most numbers in one piece of output, whatever the length of the batch. It stays in the cache.
OUTPUT_SIZE = 1 << 15
_NO_OBSERVATIONS = np.zeros(0, OBSERVATION)
_act = direct(act)


class Intake:
    def __init__(self, population: Population, fits: Fits, fitter: Fitter | None) -> None:
        self._population, self._table, self._fits, self._fitter = population, population.table, fits, fitter
        self._dependencies = population.supply.dependencies
        self._last_removals, self._last_names, self._last_rows = 0, list[str](), np.zeros(0, np.int64)
        self._notices, self._counts = (
            np.empty(MOST_NOTICES, Notice.dtype),
            np.zeros(len(Counts.kinds), np.int64),
        )
        self.judged = self.covered = 0

    def process(self, batch: Batch, now: float, skip: Container[str]) -> Iterator[Outcome]:
        """An observation of a series that links, or is linked to, is taken alone."""
        rows, observations, done = (
            self._rows_of(batch.names, skip),
            np.ascontiguousarray(batch.observations),
            0,
        )
        if self._dependencies.users:
            linked = np.array([row >= 0 and self._dependencies.involves(row) for row in rows.tolist()], bool)
            for at in np.flatnonzero(linked[observations["series"]]).tolist():
                yield from self._observe(rows, observations[:at], done, now)
                index = int(rows[observations["series"][at]])
                yield from self._act_on_linked(index, OBSERVE, rows, observations[: at + 1], at, now)
                done = at + 1
        yield from self._observe(rows, observations, done, now)

    def load(self, batch: Batch, now: float, room: int, skip: Container[str]) -> Iterator[Outcome]:
        population, table, firing = self._population, self._table, {}
        counts = np.bincount(batch.observations["series"], minlength=len(batch.names))
        for index, count in zip(self._rows_of(batch.names, skip).tolist(), counts.tolist(), strict=True):
            if index >= 0:
                population.set_capacity(index, max(room, table.capacity(index)))
                row = table.row(index)
                in_python(schedule.void_fit)(row.refit)
                schedule.put_off(row.refit, count)
                firing[index] = row.alerts.firing
        yield from (outcome._replace(alerts=[]) for outcome in self.process(batch, now, skip))
        for index, before in firing.items():
            set_firing(table.row(index).alerts, before)

    def finish(self) -> Iterator[Outcome]:
        columns = self._table.columns
        for index in np.flatnonzero(~np.isnan(columns["clock.held_time"]) & (columns["seq"] > 0)).tolist():
            arguments = END_INPUT, np.array([index]), _NO_OBSERVATIONS, 0, math.nan
            if self._dependencies.involves(index):
                yield from self._act_on_linked(index, *arguments)
            else:
                yield self._act(*arguments)[1]
                yield from self._fit_now()

    def _rows_of(self, names: list[str], skip: Container[str]) -> Ints:
        """A heavy feed names the same series batch after batch, and comparing is quicker than looking up."""
        known, add = self._table.index, self._population.add
        if skip != ():
            return np.array(
                [-1 if n in skip else known[n] if n in known else add(n) for n in names], np.int64
            )
        if self._last_removals != self._table.removals or self._last_names != names:
            found = list(map(known.get, names))
            if None in found:
                found = [known[name] if name in known else add(name) for name in names]
            self._last_removals, self._last_names = self._table.removals, names.copy()
            self._last_rows = np.array(found, np.int64)
        return self._last_rows

    def _observe(self, rows: Ints, observations: Records, done: int, now: float) -> Iterator[Outcome]:
        while done < len(observations):
            done, outcome = self._act(OBSERVE, rows, observations, done, now)
            yield outcome
            if self._fitter and self._fits:
                yield from self._fit_now()

    def _act(
        self, action: int, rows: Ints, observations: Records, done: int, now: float
    ) -> tuple[int, Outcome]:
        arrays, width = self._table.arrays, self._population.width
        history.add_pages(arrays, history.RESERVE)
        room = min(len(observations) - done, OUTPUT_SIZE // width) + ROOM
        out = Output(np.empty(room, Head.dtype), np.empty((room, width)), self._notices, self._counts)
        done = _act(arrays, action, rows, observations, done, now, self._fitter is not None, out)
        judged, covered, forecasts, notices = out.counts.tolist()
        self.judged, self.covered = self.judged + judged, self.covered + covered
        outcome = Outcome(
            Forecasts(out.heads[:forecasts], out.numbers[:forecasts], self._population.catalogue),
            [],
            [],
            [],
            [],
        )
        if notices:
            self._read_notices(out.notices[:notices], outcome)
        return done, outcome

    def _read_notices(self, notices: Records, outcome: Outcome) -> None:
        table, fields = self._table, ["kind", "detail", "position", "row", "time", "amount"]
        for kind, detail, position, index, time, amount in notices[fields].tolist():
            if kind == FIT_DUE:
                self._fits.ask(table.names[index])
            elif kind == ALERT:
                outcome.alerts.append(alert_message(table, index, detail))
            elif detail == HELD:
                outcome.held.append(position)
            else:
                outcome.rejections.append(
                    explain(detail, position, table.names[index], table.rule_of(index), time, amount)
                )

    def _act_on_linked(
        self, index: int, action: int, rows: Ints, observations: Records, done: int, now: float
    ) -> Iterator[Outcome]:
        """Act once on a series that links or is linked to, and refresh it and those that it helps."""
        rule, before = self._table.rule_of(index), self._table.row(index).history.n
        _, outcome = self._act(action, rows, observations, done, now)
        accepted, n = len(outcome.forecasts.heads), self._table.row(index).history.n
        if rule.linked_names:
            yield outcome._replace(forecasts=outcome.forecasts.select(slice(0)))
            first = REFRESH_NEW_STEP if n > before else REFRESH_SAME_STEP if n == before else REFRESH
            yield from (self._refresh(index, REFRESH if k else first, now) for k in range(accepted))
        else:
            yield outcome
        if accepted:
            step = n if n > before else n - rule.lateness  # A late value may be any of these.
            yield from (
                self._refresh(row, REFRESH, now) for row in self._population.supply.helped_by(index, step)
            )
        yield from self._fit_now()

    def _refresh(self, index: int, action: int, now: float) -> Outcome:
        row = self._table.row(index)
        with self._population.supply.to(index, row.history.n - row.forecast.settled):
            return self._act(action, np.array([index]), _NO_OBSERVATIONS, 0, now)[1]

    def _fit_now(self) -> Iterator[Outcome]:
        while self._fitter and (job := self._fits.next_job()):
            if swaps := self._fits.apply(self._fitter(job)):
                yield Outcome(self._population.current([]), [], [], swaps, [])
