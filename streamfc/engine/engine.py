"""The engine that the daemon, a Kafka worker, `replay`, `backtest` and `Forecaster` all drive."""

import math
import warnings
from collections import deque
from collections.abc import Container, Iterable, Iterator, KeysView, Sequence
from functools import cache
from glob import escape
from itertools import chain
from typing import Any

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.engine.batch import EVERYTHING, OWN_SERIES, Batch, Scope
from streamfc.engine.clock.events import Event
from streamfc.engine.commands import merging
from streamfc.engine.commands.commands import Commands
from streamfc.engine.derived_series import DerivedSeries
from streamfc.engine.forecast.state import STATUSES
from streamfc.engine.jobs.queue import JobQueue
from streamfc.engine.pipeline.batch_driver import BatchDriver, Fitter, OutlookRunner
from streamfc.engine.pipeline.deriving import Deriving, Staged
from streamfc.engine.pipeline.outcome import Forecasts, Outcome
from streamfc.engine.queries import status
from streamfc.engine.queries.accuracy import Scorecards
from streamfc.engine.queries.forecasts import heads_of, numbers_of
from streamfc.engine.queries.series_copy import SeriesCopy
from streamfc.engine.queries.status import AlertingSeries, Breaches, SeriesStatus
from streamfc.engine.queries.views import IdleSeries, SeriesView, StatusSnapshot
from streamfc.engine.series.costs import MemoryCosts
from streamfc.engine.series.labels import Labels
from streamfc.engine.series.registry import Registry
from streamfc.engine.series.rows import SeriesTable
from streamfc.engine.stored.archive import Archive, Exported
from streamfc.rules import Rule, RuleBook


class Engine:
    """With a `fitter` and an `outlook_runner`, a fit or an outlook is done as soon as it is due.

    Without, it waits in `jobs` for a worker.
    """

    def __init__(
        self, rules: Sequence[Rule], fitter: Fitter | None = None, outlook_runner: OutlookRunner | None = None
    ) -> None:
        self._registry = Registry(rules)
        self._table = self._registry.table
        self.jobs = JobQueue(self._registry)
        self.commands = Commands(self._registry, self.jobs)
        self.archive = Archive(self._registry)
        self.scorecards = Scorecards(self._table)
        self.costs = MemoryCosts(self._registry)
        self.labels, self._deriving = Labels(self._table), Deriving(self._registry)
        self.derived = DerivedSeries(self._registry, self._deriving)
        self._driver = BatchDriver(self._registry, self.jobs, self.commands, fitter, outlook_runner)

    def work_in_calls(self, fitter: Fitter | None, outlook_runner: OutlookRunner | None) -> None:
        """From now on, do fits and outlooks within the call that makes them due."""
        self._driver.fitter, self._driver.outlook_runner = fitter, outlook_runner

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the series as a store does, so a later release can read it."""
        exported = self.archive.export(list(self.names))
        return {
            "book": [rule.to_dict() for rule in self.book.rules],
            "series": [each._asdict() | {"rule": each.rule.key} for each in exported],
            "workers": (self._driver.fitter, self._driver.outlook_runner),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        rule_of = cache(Rule.from_key)
        series = [Exported(**each | {"rule": rule_of(each["rule"])}) for each in state["series"]]
        book = map(Rule.parse, state["book"]) if "book" in state else _without_globs(state["rules"], series)
        Engine.__init__(self, list(book), *state["workers"])
        self.archive.restore([series])
        self.jobs.resume()

    def process(
        self,
        batch: Batch,
        now: float = math.nan,
        skip: Container[str] = (),
        room: int = 0,
        scope: Scope = EVERYTHING,
    ) -> Iterator[Outcome]:
        """Apply a batch as the pieces of its outcome are taken. `now` is the wall clock, if any.

        Only a fit says how much history a series needs, so one that waits for it may keep `room` steps.
        """
        if not self._is_staged(scope):
            return self._driver.process(batch, now, skip, room)
        staged = self._deriving.take(batch, now, skip, scope, is_past=False)
        return self._as_sent(staged, self._driver.process(staged.batch, now, skip, room))

    def _is_staged(self, scope: Scope) -> bool:
        return self.derived.routing.is_needed and scope.outputs != OWN_SERIES.outputs

    def _as_sent(self, staged: Staged, outcomes: Iterator[Outcome]) -> Iterator[Outcome]:
        yield from map(staged.as_sent, outcomes)
        if staged.rejections or staged.held:
            yield Outcome.of(self.current([]))._replace(rejections=staged.rejections, held=staged.held)

    def gather_up_to(self, numbers: int) -> None:
        """Let an outcome hold this many numbers, for a caller that has nothing else to do meanwhile."""
        self._driver.output_size = self._driver.stretch_size = numbers

    def process_one(self, batch: Batch) -> Iterable[Outcome]:
        """Process a batch of one observation, more quickly. The next call may write over its forecasts."""
        return self._driver.process_one(batch)

    def load(
        self, batch: Batch, now: float, room: int, skip: Container[str] = (), scope: Scope = EVERYTHING
    ) -> Iterator[Outcome]:
        """Process past data. Each series may hold `room` steps, no alert changes, and no fit starts."""
        if not self._is_staged(scope):
            return self._driver.load(batch, now, room, skip)
        staged = self._deriving.take(batch, now, skip, scope, is_past=True)
        return self._as_sent(staged, self._driver.load(staged.batch, now, room, skip))

    def merge(self, batch: Batch, now: float, room: int) -> list[Event]:
        """Give one series, live or not, the past that it lacks, and ask for its fit. Times must rise.

        It may then hold `room` steps. No forecast is published, nothing is rejected, and no alert changes.
        Return the event, if the past shows a young series to have another step.
        """
        (name,), registry, table = batch.names, self._registry, self._table
        is_new = name not in table.index
        index = registry.add(name) if is_new else table.index[name]
        had_ended = is_new or table.row(index).alerts.retired
        observations = merging.usable(table, index, batch.observations)
        newer = Batch([name], merging.newer(table, index, observations, now))
        deque(self._driver.load(newer, now, room, ()), 0)
        if tree := registry.forest.by_row.get(index):
            registry.forest.output(tree).lacks_past = False
        rule, latest = table.rule_of(index), observations[-merging.TAKEN_SINGLY :]
        stand_in = self._apart(merging.stand_in_rule(rule), Batch([name], observations), room)
        rehearsal = self._apart(merging.rehearsal_rule(rule), Batch([name], latest), 0)
        events = merging.take_from(registry, index, stand_in, rehearsal)
        self.commands.refit(name)
        if had_ended and merging.has_ended(table, index, now):
            self.commands.retire(name)
        return events

    @classmethod
    def _apart(cls, rule: Rule, batch: Batch, room: int) -> SeriesTable:
        """Load a batch into an engine of its own."""
        engine = cls([rule])
        deque(chain(engine.load(batch, math.nan, room), engine.finish()), 0)
        return engine._table

    def load_dispatch(self) -> None:
        """Load or compile the kernel that takes observations, and no other."""
        self._driver.act_on_nothing()

    def finish(self) -> Iterator[Outcome]:
        """Settle the observations that are held, once no more will come."""
        if self._registry.forest.by_row:
            staged = self._deriving.finish()
            yield from self._as_sent(staged, self._driver.process(staged.batch, math.nan, ()))
        yield from self._driver.finish()

    def complete(self, names: Sequence[str], now: float) -> Iterator[Outcome]:
        """Take these series' last steps to be over, and publish those that wait for that."""
        return self._driver.complete(np.array([self._table.index[name] for name in names], np.int64), now)

    def overdue(self, now: float, listening_since: float, most: int) -> list[str]:
        """Return series that publish at a step's end, and whose step has ended without a later value."""
        return status.overdue(self._table, now, listening_since, most)

    @property
    def held_back(self) -> int:
        """How many more observations have been taken than messages sent, for the sake of steps' ends."""
        return self._driver.held_back

    def add(self, name: str, capacity: int = 0) -> SeriesView:
        """Start a series before its first observation, with room for at least this many steps."""
        index = self._registry.add(name)
        self._registry.set_capacity(index, max(capacity, self._table.capacity(index)))
        return self.series(name)

    @property
    def book(self) -> RuleBook:
        return self._registry.book

    def set_rules(self, rules: Sequence[Rule]) -> None:
        """Use these rules for new series. An old one comes under them by `commands.retune`."""
        self._registry.set_book(rules)

    def under_old_rules(self, names: Iterable[str]) -> list[str]:
        """Return those of these series that have yet to come under the present rules."""
        known, rules, registry = self._table.index, self._table.columns["rule"], self._registry
        return [
            name
            for name in names
            if name in known and registry.as_stated(int(rules[known[name]])) != registry.number_for(name)
        ]

    @property
    def names(self) -> KeysView[str]:
        return self._table.index.keys()

    def knows_all(self, names: list[str], scope: Scope = EVERYTHING) -> bool:
        """Whether observations of these would add no series and no member."""
        if self._is_staged(scope):
            return self._deriving.knows_all(names, scope.partition)
        return self._registry.last_batch.rows_of(names) is not None

    def series(self, name: str) -> SeriesView:
        return SeriesView(self._registry, name)

    def copy_of(self, name: str) -> SeriesCopy:
        """Return a copy of one series, which another thread may read."""
        return SeriesCopy(self._registry, name)

    def current(self, names: Iterable[str]) -> Forecasts:
        """Return these series' present forecasts."""
        rows = [self._table.index[name] for name in names]
        return Forecasts(
            heads_of(self._registry, rows), numbers_of(self._registry, rows), self._driver.lookup
        )

    def summaries(self, names: Sequence[str]) -> list[dict[str, Any]]:
        """Return the fields of these series' messages that need no forecasting."""
        rows, labels = [self._table.index[name] for name in names], self._registry.models.labels
        fields = ["status", "version", "seq", "n", "time", "step", "value"]
        return [
            {
                "series": name,
                "model": labels[row],
                "status": STATUSES[state],
                **dict(zip(fields[1:], rest, strict=True)),
            }
            for name, row, (state, *rest) in zip(
                names, rows, heads_of(self._registry, rows)[fields].tolist(), strict=True
            )
        ]

    @property
    def places(self) -> int:
        """The length of a whole status snapshot."""
        return len(self._table.names)

    def status_snapshot(self, start: int = 0, stop: int | None = None) -> StatusSnapshot:
        return StatusSnapshot.of(self._table, slice(start, stop))

    def last_readings(self, names: Sequence[str]) -> Floats:
        """Return when each of these series last had a reading, by its own times if it has any; or -∞."""
        rows = np.array([self._table.index.get(name, -1) for name in names], np.int64)
        counter, held, origin, arrived = (
            self._table.columns[field][rows[rows >= 0]]
            for field in ("counter.time", "clock.held_time", "clock.time", "arrived")
        )
        times, own = (
            np.full(len(names), -math.inf),
            np.fmax(np.where(np.isnan(counter), origin, counter), held),
        )
        times[rows >= 0] = np.where(np.isnan(own), np.nan_to_num(arrived, nan=-math.inf), own)
        return times

    def alerting_series(self) -> AlertingSeries:
        return AlertingSeries.of(self._table)

    def moves(
        self, spans: Sequence[tuple[float, float]], margin: int, most: int
    ) -> list[tuple[str, float, float, float]]:
        return status.moves(self._table, spans, margin, most)

    def rules_followed(self) -> tuple[list[str], Ints, Ints, list[Rule]]:
        """Return each place's series, or "", its rule's number and its `declared`; and the stated rules."""
        rules = [rule.with_leads(None) if rule.horizon_seconds else rule for rule in self._table.rules]
        columns = self._table.columns
        return list(self._table.names), columns["rule"].copy(), columns["declared"].copy(), rules

    def recorded(self, names: Sequence[str]) -> list[str]:
        """Return those of these series whose rule has `record`."""
        table = self._table
        has_record = np.array([bool(rule.record) for rule in table.rules])[table.columns["rule"]]
        return [name for name in names if has_record[table.index[name]]] if has_record.any() else []

    def breaches(self) -> Breaches:
        return Breaches.of(self._table)

    def status_of(self, names: Sequence[str]) -> SeriesStatus:
        return SeriesStatus.of(self._table, np.array([self._table.index[name] for name in names], np.int64))

    def idle(self, start: int, stop: int, now: float, listening_since: float) -> IdleSeries:
        """Look for quiet series at these places. Time before `listening_since` does not count."""
        return IdleSeries.of(self._table, slice(start, stop), now, listening_since)

    def rationed(self, rationed: bool, most: int) -> list[str]:
        """Return some of the series whose rollups are rationed, or are not."""
        columns = self._table.columns
        places = np.flatnonzero((columns["rollups.rationed"] == rationed) & columns["in_use"])
        return [self._table.names[place] for place in places[:most].tolist()]

    @property
    def width(self) -> int:
        """The most numbers in one forecast."""
        return self._registry.width

    @property
    def history_reserved(self) -> int:
        """The steps of history that all the series together may hold."""
        return self._table.reserved

    @property
    def judged(self) -> int:
        """How many values have been compared with their widest lead-1 limits."""
        return self._driver.coverage.judged

    @property
    def covered(self) -> int:
        """How many of those lay within them."""
        return self._driver.coverage.covered


def _without_globs(keys: list[str], series: list[Exported]) -> list[Rule]:
    """Return the rules of a pickle that did not keep their `match`. Each series keeps its own."""
    last = Rule.from_key(keys[-1])
    if len(keys) == 1:
        return [last]
    warnings.warn(
        "this pickle is from an earlier streamfc, which did not keep its rules' match. Each series that it "
        "holds keeps its rule, but any new one gets the defaults. To have the rules again, save the fleet, "
        "and load it with Fleet.load(path, config=...)",
        stacklevel=3,
    )
    stated = (
        (each.name, each.rule.with_leads(None) if each.rule.horizon_seconds else each.rule) for each in series
    )
    return [
        *(rule.model_copy(update={"match": escape(name)}) for name, rule in stated if rule.key != last.key),
        last,
    ]
