"""The queue of series that are due for a fit, and what passes to and from whoever fits them."""

from collections import deque
from typing import Any, NamedTuple, Self

from streamfc._types import Floats
from streamfc.engine import watchdog
from streamfc.engine.plan import Plan
from streamfc.engine.rules import Rule
from streamfc.engine.table import FIRST_HISTORY, SeriesTable

LONGEST_PATIENCE = 16 * watchdog.WINDOW


class Job(NamedTuple):
    """All that a fit needs, so that it can run in another process."""

    series: str
    epoch: int
    rule: Rule
    values: Floats
    age: int  # steps since the history began, held or not
    time: float
    step: float
    unit: int
    plan: Plan
    others: dict[str, Floats]  # the series that it links to, at the steps of `values`


class Verdict(NamedTuple):
    series: str
    epoch: int
    plan: Plan | None  # None keeps the present one
    history: int  # steps to hold
    next_fit: int  # values until then
    failure: str = ""

    @classmethod
    def failed(cls, job: Job, failure: str) -> Self:
        return cls(
            job.series, job.epoch, None, max(len(job.values), FIRST_HISTORY), watchdog.FIRST_FIT, failure
        )

    def to_data(self) -> list[Any]:
        return [*self[:2], self.plan and self.plan.to_data(), *self[3:]]

    @classmethod
    def from_data(cls, data: list[Any]) -> Self:
        series, epoch, plan, *rest = data
        return cls(series, epoch, plan and Plan.from_data(plan), *rest)


class Swap(NamedTuple):
    series: str
    version: int
    n: int
    plan: Plan

    def describe(self) -> dict[str, Any]:
        return {"series": self.series, "version": self.version, "n": self.n} | self.plan.describe()


class Refits:
    """A series waits at most once. First fits and refits take turns, so neither starves the other."""

    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        self._queues: deque[deque[int]] = deque([deque(), deque()])
        self._first, self._later = self._queues
        self._waiting: set[int] = set()

    def __len__(self) -> int:
        return len(self._waiting)

    def ask(self, index: int) -> None:
        self._table.arrays.rows["fit_asked"][index] = self._table.arrays.rows["changed"][index] = True
        if index not in self._waiting:
            self._waiting.add(index)
            (self._later if self._table.plans[index] else self._first).append(index)

    def next_job(self) -> Job | None:
        while self._waiting:
            self._queues.rotate()
            if self._queues[0]:
                index = self._queues[0].popleft()
                self._waiting.remove(index)
                if self._table.arrays.rows["fit_asked"][index]:
                    return self.job(index)
        return None

    def job(self, index: int) -> Job:
        table, row = self._table, self._table.arrays.rows[index]
        rule, values, read = table.rule_of(index), table.values(index), table.coupling.reader(index)
        others = {
            name: read(name, len(values) + rule.horizon, False).values[: len(values)]
            for name in rule.linked_names
        }
        return Job(
            table.names[index],
            int(row["epoch"]),
            rule,
            values,
            int(row["n"] - row["first"] + 1),
            float(row["time"]),
            float(row["step"]),
            int(row["unit"]),
            table.plan_of(index),
            others,
        )

    def is_current(self, verdict: Verdict) -> bool:
        """Whether the series is still the one that was fitted. If it has started again, it waits anew."""
        index, rows = self._table.index.get(verdict.series), self._table.arrays.rows
        if index is not None and rows["epoch"][index] != verdict.epoch and rows["fit_asked"][index]:
            self.ask(index)
        return index is not None and rows["epoch"][index] == verdict.epoch

    def apply(self, verdict: Verdict) -> list[Swap]:
        """A group's model goes to all its members."""
        table, plan, verdicts = self._table, verdict.plan, [verdict]
        group = table.rule_of(table.index[verdict.series]).group
        if group and plan and plan.members[0].link:
            members = (
                n for n in group.series if n in table.index and table.rule_of(table.index[n]).group == group
            )
            verdicts = [verdict._replace(series=name, plan=plan.for_member(name)) for name in members]
            for each in verdicts:
                table.rows["epoch"][table.index[each.series]] += (
                    1  # Its own fit, if under way, is not needed.
                )
        return list(filter(None, map(self._apply, verdicts)))

    def _apply(self, verdict: Verdict) -> Swap | None:
        table = self._table
        index = table.index[verdict.series]
        row = table.arrays.rows[index]
        row["changed"] = True
        # A refit that bad residuals asked for makes the next such wait longer.
        early = row["until_fit"] > 0
        patience = min(2 * row["patience"], LONGEST_PATIENCE) if early else row["patience"] // 2
        row["patience"], row["fit_asked"], row["since_fit"] = max(patience, watchdog.WINDOW), False, 0
        row["until_fit"], row["unfit"] = verdict.next_fit, bool(verdict.failure)
        table.set_capacity(index, verdict.history)
        if verdict.plan is None:
            return None
        table.install(index, verdict.plan)
        row["version"] += 1
        return Swap(verdict.series, int(row["version"]), int(row["n"]), verdict.plan)
