"""The engine that the daemon, `replay`, `backtest` and `Forecaster` all drive."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamfc._jit import direct
from streamfc._types import Ints, Records
from streamfc.arima.model import Arima
from streamfc.arima.transfer import Transfer
from streamfc.arima.var import Var
from streamfc.engine import arrival, history
from streamfc.engine.alert_messages import Alert, alert_message
from streamfc.engine.batch import OBSERVATION, Batch, Rejection
from streamfc.engine.grid import lead_times
from streamfc.engine.layout import ALERT, FIT_DUE, HELD, Forecasts, Output
from streamfc.engine.refits import Job, Refits, Swap, Verdict
from streamfc.engine.rejections import explain
from streamfc.engine.rules import Rule
from streamfc.engine.table import SeriesTable

# The most numbers in one piece of output, whatever the length of the batch. It stays in the cache.
OUTPUT_SIZE = 1 << 15
_take = direct(arrival.take)


class Outcome(NamedTuple):
    forecasts: Forecasts
    rejections: list[Rejection]
    held: list[int]  # observations of the batch that wait for another to bear out their time
    swaps: list[Swap]
    alerts: list[Alert]


class Engine:
    """With a `fitter`, a fit happens as soon as it is due. Without, it waits in `refits` for a worker."""

    def __init__(self, rules: Sequence[Rule], fitter: Callable[[Job], Verdict] | None = None) -> None:
        self.table = SeriesTable(rules)
        self.refits = Refits(self.table)
        self._fitter = fitter
        self._last = 0, list[str](), np.zeros(0, np.int64)
        self.judged = self.covered = 0  # values compared with their lead-1 limits, and found within them

    def process(self, batch: Batch, now: float = math.nan, skip: Container[str] = ()) -> Iterator[Outcome]:
        """Apply a batch as the pieces of its outcome are taken. `now` is the wall clock, if any."""
        table, rows = self.table, self._rows_of(batch.names, skip)
        start, count = 0, len(batch.observations)
        if table.coupling.users:
            coupled = np.array([row >= 0 and table.coupling.involves(row) for row in rows.tolist()], bool)
            for at in np.flatnonzero(coupled[batch.observations["series"]]).tolist():
                yield from self._take(rows, batch.observations, start, at, now)
                yield from self._take_coupled(rows, batch.observations, at, now)
                start = at + 1
        yield from self._take(rows, batch.observations, start, count, now)

    def _rows_of(self, names: list[str], skip: Container[str]) -> Ints:
        """A heavy feed names the same series batch after batch, and comparing is quicker than looking up."""
        table, known = self.table, self.table.index
        if skip != ():
            return np.array(
                [-1 if n in skip else known[n] if n in known else table.add(n) for n in names], np.int64
            )
        if self._last[:2] != (table.removals, names):
            found = list(map(known.get, names))
            if None in found:
                found = [known[name] if name in known else table.add(name) for name in names]
            self._last = table.removals, names.copy(), np.array(found, np.int64)
        return self._last[2]

    def _take(self, rows: Ints, observations: Records, done: int, end: int, now: float) -> Iterator[Outcome]:
        while done < end:
            done, outcome = self._run(
                rows, observations if end == len(observations) else observations[:end], done, now
            )
            yield outcome
            if self._fitter and len(self.refits):
                yield from self._fit_now()

    def _run(self, rows: Ints, observations: Records, done: int, now: float) -> tuple[int, Outcome]:
        table = self.table
        history.add_pages(table.arrays, history.RESERVE)
        out = Output.with_room(
            min(len(observations) - done, OUTPUT_SIZE // table.width) + arrival.ROOM, table.width
        )
        done = _take(
            table.arrays, rows, np.ascontiguousarray(observations), done, now, bool(self._fitter), out
        )
        return done, self._outcome(out)

    def _take_coupled(self, rows: Ints, observations: Records, at: int, now: float) -> Iterator[Outcome]:
        """Apply one observation of a series that links or is linked to, and refresh those that it helps."""
        table, index = self.table, int(rows[observations["series"][at]])
        before = int(table.rows["n"][index])
        _, outcome = self._run(rows, observations[: at + 1], at, now)
        accepted, n = len(outcome.forecasts.heads), int(table.rows["n"][index])
        if table.rule_of(index).linked_names:
            yield outcome._replace(forecasts=table.current([]))
            yield from (self._refresh(index, n - before if k == 0 else -1, now) for k in range(accepted))
        else:
            yield outcome
        step = n if n > before else n - table.rule_of(index).lateness  # A late value may be any of these.
        yield from (
            self._refresh(row, -1, now)
            for row in (table.coupling.to_refresh(index, step) if accepted else ())
        )
        yield from self._fit_now()

    def _refresh(self, index: int, steps: int, now: float) -> Outcome:
        n, settled = self.table.rows[["n", "settled"]][index].item()
        with self.table.linked(index, n - settled):
            return self._run(
                np.array([index]), np.array([(arrival.REFRESH, steps, 0, 0)], OBSERVATION), 0, now
            )[1]

    def _fit_now(self) -> Iterator[Outcome]:
        while self._fitter and (job := self.refits.next_job()):
            if swaps := self.refits.apply(self._fitter(job)):
                yield Outcome(self.table.current([]), [], [], swaps, [])

    def finish(self) -> Iterator[Outcome]:
        """Settle the observations that are held, once no more will come."""
        held = np.flatnonzero(~np.isnan(self.table.rows["held_time"]) & (self.table.rows["seq"] > 0))
        ends = np.array([(arrival.END, math.nan, k, 0) for k in range(len(held))], OBSERVATION)
        yield from self.process(Batch([self.table.names[index] for index in held], ends))

    def _outcome(self, out: Output) -> Outcome:
        count, notices, judged, covered = out.counts.tolist()
        self.judged, self.covered = self.judged + judged, self.covered + covered
        outcome = Outcome(Forecasts(out.heads[:count], out.numbers[:count]), [], [], [], [])
        for kind, position, index, time, amount in out.notices[:notices].tolist() if notices else ():
            if kind == FIT_DUE:
                self.refits.ask(index)
            elif kind == ALERT:
                outcome.alerts.append(alert_message(self.table, index, int(amount)))
            elif kind == HELD:
                outcome.held.append(position)
            else:
                name, rule = self.table.names[index], self.table.rule_of(index)
                outcome.rejections.append(explain(kind, position, name, rule, time, amount))
        return outcome


def warm_up() -> None:
    """Load or compile the kernels that serving needs, so that no observation waits for that."""
    engine = Engine([Rule(model=Arima())])
    list(engine.process(Batch(["warm"], np.zeros(1, OBSERVATION))))
    engine.table.retrace(0, 1)
    engine.table.outlook(0)
    Transfer().respond(np.zeros(1))
    Var(np.zeros((1, 1, 1)), np.zeros(1), np.ones((1, 1)), (0,)).forecast([[0]], 1)
    engine.table.load(0, engine.table.values(0))
    lead_times(engine.table.arrays, 0, 0, 1.0, 0.0, 1, engine.table.current([0]).numbers[0])
