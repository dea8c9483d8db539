"""The engine that the daemon, `replay`, `backtest` and `Forecaster` all drive."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamfc.arima.model import Arima
from streamfc.engine import arrival, history
from streamfc.engine.alert_messages import Alert, alert_message
from streamfc.engine.batch import OBSERVATION, Batch, Rejection
from streamfc.engine.grid import lead_times
from streamfc.engine.layout import ALERT, FIT_DUE, HEAD, HELD, NOTICE, Forecasts, Output
from streamfc.engine.refits import Job, Refits, Swap, Verdict
from streamfc.engine.rejections import explain
from streamfc.engine.rules import Rule
from streamfc.engine.table import SeriesTable

# The most numbers in one piece of output, whatever the length of the batch.
OUTPUT_SIZE = 1 << 16
NOTICES = 256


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
        self.judged = self.covered = 0  # values compared with their lead-1 limits, and found within them

    def process(self, batch: Batch, now: float = math.nan, skip: Container[str] = ()) -> Iterator[Outcome]:
        """Apply a batch as the pieces of its outcome are taken. `now` is the wall clock, if any."""
        table, known = self.table, self.table.index
        found = [-1 if n in skip else known[n] if n in known else table.add(n) for n in batch.names]
        rows = np.array(found, np.int64)
        done, count = 0, len(batch.observations)
        while done < count:
            history.add_pages(table.arrays, history.RESERVE)
            out = self._output(min(count - done, OUTPUT_SIZE // table.width))
            done = arrival.take(table.arrays, rows, batch.observations, done, now, bool(self._fitter), out)
            yield self._outcome(out)
            while self._fitter and (job := self.refits.next_job()):
                if swap := self.refits.apply(self._fitter(job)):
                    yield self._outcome(self._output(0))._replace(swaps=[swap])

    def finish(self) -> Iterator[Outcome]:
        """Settle the observations that are held, once no more will come."""
        held = np.flatnonzero(~np.isnan(self.table.rows["held_time"]) & (self.table.rows["seq"] > 0))
        ends = np.array([(arrival.END, math.nan, k, 0) for k in range(len(held))], OBSERVATION)
        yield from self.process(Batch([self.table.names[index] for index in held], ends))

    def current(self, rows: Sequence[int]) -> Forecasts:
        out = self._output(len(rows))
        arrival.report_all(self.table.arrays, np.array(rows, np.int64), out)
        return self._outcome(out).forecasts

    def _output(self, count: int) -> Output:
        size = count + arrival.ROOM
        notices = np.empty(min(size, NOTICES), NOTICE)
        return Output(
            np.empty(size, HEAD), np.empty((size, self.table.width)), notices, np.zeros(4, np.int64)
        )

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
    engine.table.load(0, engine.table.values(0))
    lead_times(engine.table.arrays, 0, 0, 1.0, 0.0, 1, engine.current([0]).numbers[0])
