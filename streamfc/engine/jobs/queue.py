"""The series that wait for a fit or for an outlook."""

from collections import OrderedDict, deque
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from streamfc.engine.jobs import fits, outlooks
from streamfc.engine.jobs.fit_job import FitJob, FitResult, PlanChange
from streamfc.engine.jobs.outlook_job import OutlookJob, OutlookResult
from streamfc.engine.series.registry import Registry

Job: TypeAlias = FitJob | OutlookJob
Result: TypeAlias = FitResult | OutlookResult
# Each kind of job is known by the field of a row that says that one is due.
FIT, OUTLOOK = "refit.asked", "renewal.asked"
# While both wait, a refit follows this many first fits. It may take about as long as they all do.
FIRST_FITS_A_REFIT = 7


class JobQueue:
    """A series waits at most once for each kind. The kinds take turns, and so do first fits and refits.

    A job is made when it is taken, so it has the latest values. Its result is void if the series' history or
    rule has been replaced by the time that it comes back.
    """

    def __init__(self, registry: Registry) -> None:
        self._registry, self._table = registry, registry.table
        self._first_fits, self._refits, self._outlooks = (OrderedDict[int, None]() for _ in range(3))
        self._turns = {
            FIT: deque([self._first_fits] * FIRST_FITS_A_REFIT + [self._refits]),
            OUTLOOK: deque([self._outlooks]),
        }
        self._kinds = deque([FIT, OUTLOOK])

    def __len__(self) -> int:
        return len(self._first_fits) + len(self._refits) + len(self._outlooks)

    @property
    def fits_waiting(self) -> int:
        return len(self._first_fits) + len(self._refits)

    @property
    def outlooks_waiting(self) -> int:
        return len(self._outlooks)

    def put(self, kind: str, index: int) -> None:
        columns = self._table.columns
        columns[kind][index] = columns["changed"][index] = True
        if kind == OUTLOOK:
            self._outlooks[index] = None
        elif index not in self._first_fits and index not in self._refits:
            (self._refits if self._registry.models.texts[index] else self._first_fits)[index] = None

    def resume(self, names: Iterable[str] | None = None) -> None:
        """Queue the jobs that these series, or all, were waiting for when they were stored."""
        table = self._table
        rows = (
            np.arange(len(table.names)) if names is None else np.array([table.index[n] for n in names], int)
        )
        for kind in (FIT, OUTLOOK):
            for index in rows[table.columns[kind][rows]].tolist():
                self.put(kind, index)

    def take(self) -> Job | None:
        self._kinds.rotate()
        first, second = (self.take_fit, self.take_outlook)[:: 1 if self._kinds[0] == FIT else -1]
        return first() or second()

    def take_fit(self) -> FitJob | None:
        return None if (name := self._next(FIT)) is None else self.fit_job(name)

    def take_outlook(self) -> OutlookJob | None:
        return None if (name := self._next(OUTLOOK)) is None else self.outlook_job(name)

    def fit_job(self, name: str) -> FitJob:
        """Return all that a fit of a series needs, whether or not one is due."""
        return fits.job_for(self._registry, name)

    def outlook_job(self, name: str) -> OutlookJob:
        """Return all that an outlook of a series needs, whether or not one is due."""
        return outlooks.job_for(self._registry, name)

    def is_current(self, result: Result) -> bool:
        """Whether its series is as the job found it. If not, any job that is still due is queued again."""
        if (index := self._table.index.get(result.series)) is None:
            return False
        kind, row = FIT if isinstance(result, FitResult) else OUTLOOK, self._table.columns[index]
        if row["refit.epoch"] != result.epoch and row[kind]:
            self.put(kind, index)
        return bool(row["refit.epoch"] == result.epoch)

    def apply(self, result: Result) -> list[PlanChange]:
        if isinstance(result, OutlookResult):
            outlooks.apply(self._registry, result)
            return []
        changes = []
        for own in fits.for_each_series(self._registry, result):
            index = self._table.index[own.series]
            for lane in (self._first_fits, self._refits):  # It is still there if a journal is being replayed.
                lane.pop(index, None)
            changes += fits.apply(self._registry, own)
            if self._table.row(index).refit.asked:
                self.put(FIT, index)
        return changes

    def _next(self, kind: str) -> str | None:
        turns = self._turns[kind]
        while any(turns):
            turns.rotate()
            if turns[0] and self._table.columns[kind][index := turns[0].popitem(last=False)[0]]:
                return self._table.names[index]
        return None
