"""Forecasts as they were published, for the series whose rule has `record`: their form, and their scores."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson

from streamfc._times import DAY, HOUR, WEEK
from streamfc._types import Floats, Ints
from streamfc.engine import Accuracy, Forecasts, accuracy_of, leads_scored, sums_of
from streamfc.method import OTHER_STEP
from streamfc.rules import Rule

# Up to this horizon every lead is kept. A longer one keeps the first so many, and some of the others.
EVERY_LEAD, FIRST_LEADS = 48, 12
# An entry's numbers start with these.
N, TIME, VALUE = range(SCALARS := 3)
MOST_POINTS = 100_000


class Entry(NamedTuple):
    series: str
    origin: float  # its time, or without one its step's number. A later entry for it replaces this one.
    expires: float  # by the wall clock
    body: bytes  # a line of JSON with the leads, the levels and the step, and then doubles


class Wanted(NamedTuple):
    """What is asked about one series. The period is that of the values."""

    series: str
    rule: Rule
    step: float
    season: int
    start: float
    end: float

    @property
    def earliest(self) -> float:
        """No origin before this bears on it, even across closed days."""
        reach = 7 * (self.season + self.rule.horizon) * self.step + WEEK
        return -math.inf if math.isnan(reach) else self.start - reach


# It yields each series with its entries' bodies, in order of origin. It runs in another process.
Reader = Callable[[Sequence[Wanted]], Iterator[tuple[Wanted, list[bytes]]]]


def leads_kept(horizon: int, step: float) -> list[int]:
    """A long horizon keeps the first, the powers of two, an hour, a day, a week, the middle and the last.

    >>> leads_kept(288, 300.0)[12:]
    [16, 32, 64, 128, 144, 256, 288]
    """
    if horizon <= EVERY_LEAD:
        return list(range(1, horizon + 1))
    spans = [round(span / step) for span in (HOUR, DAY, WEEK)] if step > 0 else []
    leads = {*range(1, FIRST_LEADS + 1), *(1 << k for k in range(32)), *spans, *leads_scored(horizon)}
    return sorted(lead for lead in leads if 0 < lead <= horizon)


@lru_cache(maxsize=256)
def _form(horizon: int, levels: tuple[float, ...], step: float | None) -> tuple[bytes, Ints]:
    """Return an entry's first line, and where its numbers lie. A series' first entry has every lead."""
    leads = list(range(1, horizon + 1)) if step is None else leads_kept(horizon, step)
    places = np.add.outer(horizon * np.arange(1 + 2 * len(levels)), leads).ravel() - 1
    return orjson.dumps([leads if len(leads) < horizon else horizon, levels, step or 0]) + b"\n", places


def entries_of(forecasts: Forecasts) -> list[Entry]:
    heads, numbers, lookup = forecasts
    present = np.flatnonzero(np.bincount(heads["rule"])).tolist()
    if not (recording := [number for number in present if lookup.rules[number].record]):
        return []
    chosen, now, found = np.flatnonzero(np.isin(heads["rule"], recording)), time.time(), list[Entry]()
    scalars = heads[["row", "rule", "step", "n", "time", "value"]][chosen].tolist()
    for k, (row, number, step, n, when, value) in zip(chosen.tolist(), scalars, strict=True):
        rule, when = lookup.rules[number], when if lookup.rules[number].step != "arrival" else math.nan
        line, places = _form(rule.horizon, rule.levels, step if step > 0 else 0.0 if n > 1 else None)
        body = line + np.append((n, when, value), numbers[k, places]).astype("<f8").tobytes()
        found.append(
            Entry(lookup.names[row], n if math.isnan(when) else when, now + (rule.record or 0), body)
        )
    return found


class Published:
    """One series' entries, under the leads and levels that its rule has now."""

    def __init__(self, wanted: Wanted, bodies: Iterable[bytes]) -> None:
        self._wanted, self.leads = wanted, leads_kept(wanted.rule.horizon, wanted.step)
        by_line = dict[bytes, tuple[list[int], list[bytes]]]()
        is_alike = lru_cache(256)(
            lambda line: not 0 < OTHER_STEP * (own := orjson.loads(line)[2]) < abs(own - wanted.step)
        )
        parts = (body.partition(b"\n") for body in bodies)
        for k, (line, _, numbers) in enumerate(part for part in parts if is_alike(part[0])):
            places, rows = by_line.setdefault(line, ([], []))
            places.append(k)
            rows.append(numbers)
        self._scalars = np.empty((sum(len(places) for places, _ in by_line.values()), SCALARS))
        self._parts = list[tuple[list[int], list[int], list[float], Floats]]()
        for line, (places, rows) in by_line.items():
            (leads, levels, _), table = (
                orjson.loads(line),
                np.frombuffer(b"".join(rows), "<f8").reshape(len(rows), -1),
            )
            self._scalars[places] = table[:, :SCALARS]
            leads = leads if isinstance(leads, list) else list(range(1, leads + 1))
            self._parts.append((places, leads, levels, table[:, SCALARS:]))
        self._steps = self._numbered()

    def _numbered(self) -> Floats:
        """Return the origins' steps. Where those have been numbered anew, a run starts far from the last."""
        n, times = self._scalars[:, N], self._scalars[:, TIME]
        moves = np.diff(n, prepend=0)
        # Closed time makes a move take longer than its steps, but nothing makes it much shorter.
        is_break = (moves < 0) | (np.diff(times, prepend=np.nan) < (0.9 * moves - 0.5) * self._wanted.step)
        return np.cumsum(np.where(is_break, 1e9, moves))

    def _back(self, steps: int, column: Floats) -> Floats:
        """Return for each entry what the last one of so many steps earlier has, or NaN."""
        places = np.searchsorted(self._steps, self._steps - steps, "right") - 1
        return np.where(self._steps[places] == self._steps - steps, column[places], np.nan)

    def at(self, lead: int) -> dict[str, Floats]:
        """Return the period's values, with the forecasts and the widest limits from so many steps before."""
        wanted, made = self._wanted, np.full((3, len(self._steps)), np.nan)
        level, values = max(wanted.rule.levels, default=None), self._scalars[:, VALUE]
        for places, leads, levels, numbers in self._parts:
            if lead in leads:
                lines = [0, *(2 * levels.index(level) + side for side in (1, 2) if level in levels)]
                made[: len(lines), places] = numbers[:, leads.index(lead) :: len(leads)][:, lines].T
        season = -(-lead // wanted.season) * wanted.season if wanted.season else 1 << 62
        found = {"steps": self._scalars[:, N], "times": self._scalars[:, TIME], "values": values}
        found |= {
            key: self._back(lead, row) for key, row in zip(("forecast", "lower", "upper"), made, strict=True)
        }
        found |= {"naive": self._back(lead, values), "seasonal_naive": self._back(season, values)}
        origins = np.where(np.isnan(found["times"]), found["steps"], found["times"])
        is_kept = (wanted.start <= origins) & (origins <= wanted.end) & ~np.isnan(values + found["forecast"])
        is_kept &= np.diff(self._steps, append=math.inf) > 0
        return {key: column[is_kept] for key, column in found.items()}

    def accuracy(self) -> Accuracy:
        name, rule, step, season, *_ = self._wanted
        sums = []
        for own in map(self.at, self.leads):
            errors, *others = (
                rule.errors(own["values"], own[x]) for x in ("forecast", "naive", "seasonal_naive")
            )
            is_covered = (own["lower"] - own["forecast"] <= errors) & (
                errors <= own["upper"] - own["forecast"]
            )
            sums.append(sums_of(errors, np.where(np.isnan(own["lower"]), np.nan, is_covered), *others))
        return accuracy_of(name, rule, step, season, self.leads, np.array(sums)) | {"source": "record"}


def score(read: Reader, wanted: Sequence[Wanted]) -> list[Accuracy]:
    return [Published(each, bodies).accuracy() for each, bodies in read(wanted)]


def extract(read: Reader, wanted: Wanted, lead: int) -> dict[str, Any]:
    """Return what was published at the kept lead that is nearest to this."""
    ((_, bodies),) = read([wanted])
    published = Published(wanted, bodies)
    lead = min(published.leads, key=lambda kept: abs(kept - lead))
    columns = published.at(lead)
    head = {"series": wanted.series, "lead": lead, "level": max(wanted.rule.levels, default=None)}
    lists = {key: column[-MOST_POINTS:].tolist() for key, column in columns.items()}
    return head | lists | {"left_out": max(len(columns["steps"]) - MOST_POINTS, 0)}
