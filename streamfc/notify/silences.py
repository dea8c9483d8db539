"""Periods in which some series' alerts reach no receiver, and their values may be left unlearned."""

import math
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cached_property
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from streamfc._globs import matcher
from streamfc._schema import Duration, Schema
from streamfc._times import DAY, HOUR, WEEK
from streamfc.config import Kinds
from streamfc.engine import EXCLUDED_RISE, LOCAL, Alert, Batch, Engine
from streamfc.errors import NotFoundError, UserError
from streamfc.labels import encode_labels
from streamfc.store.alert_log import AlertLog
from streamfc.wire.collector import Collector
from streamfc.wire.fields import parse_time
from streamfc.wire.selectors import LabelTexts, SearchText, Selector

MOST_SILENCES = 1000
# One that has ended is listed for this long, and keeps its period's late values from being learned.
KEPT = WEEK
FURTHEST_ZONE = 15 * HOUR  # from UTC
NOTHING_REMOVED = {"values": 0, "series": 0}
Moment = Annotated[
    float, BeforeValidator(lambda time: parse_time(time)[0], json_schema_input_type=float | str)
]


class SilenceTerms(Schema):
    """It covers the series that `match`, pass the `search`, and have the `labels`."""

    match: str = Field("*", min_length=1, max_length=1024)
    search: SearchText = ""
    labels: LabelTexts = []
    kinds: Kinds = []  # none means all
    comment: str = Field("", max_length=500)
    learn: bool = True


class SilenceRequest(SilenceTerms):
    """A silence as it is asked for. It starts now unless it says otherwise."""

    start: Moment | None = None
    end: Moment | None = None
    duration: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not ("match" in self.model_fields_set or self.search.strip() or self.labels):
            raise ValueError('a silence needs a match, a search or labels; match = "*" covers every series')
        if (self.end is None) == (self.duration is None):
            raise ValueError("a silence has either an end or a duration")
        if self.kinds and not self.learn:
            raise ValueError("dropping a period's values blinds every kind of alert, so name no kinds")
        return self


class Silence(SilenceTerms):
    id: int
    start: float
    end: float
    erasing: bool = False  # values that had already come have yet to be taken out

    @cached_property
    def matches(self) -> Callable[[str], bool]:
        return matcher([self.match])

    @cached_property
    def selector(self) -> Selector:
        return Selector(self.search, self.labels)

    def is_kept(self, now: float) -> bool:
        return self.end > now - KEPT or self.erasing


class Silences:
    """`save` is given the whole document, and must raise if it cannot keep it."""

    def __init__(self, engine: Engine, alert_log: AlertLog, save: Callable[[str, object], None]) -> None:
        kept, self._save = alert_log.kept("silences") or {"last": 0, "silences": []}, save
        self._last, self._all = int(kept["last"]), [Silence.parse(each) for each in kept["silences"]]
        # By id, how many values a silence has taken out of this engine's histories, and of how many series.
        self._engine, self._removed = (
            engine,
            {int(k): counts for k, counts in kept.get("removed", {}).items()},
        )
        # In a cluster, this is given the silences that change here, with None for one that is gone.
        self.share: Callable[[dict[int, Silence | None]], None] | None = None

    def __iter__(self) -> Iterator[Silence]:
        return iter(self._all)

    def listed(self, now: float) -> list[dict[str, Any]]:
        """If the newest is an erasure, it is there however old its period is, to say what it removed."""
        return [
            each.model_dump()
            | {"state": "coming" if now < each.start else "active" if now < each.end else "ended"}
            | {"removed": self._removed.get(each.id, NOTHING_REMOVED)}
            for each in self._all
            if each.is_kept(now) or (each.id == self._last and not each.learn)
        ]

    def active(self, now: float) -> list[Silence]:
        return [each for each in self._all if each.start <= now < each.end]

    def selects(self, silence: Silence, name: str, labels: dict[str, str] | None = None) -> bool:
        """`labels` are those that have just come with it, and that the engine may not have yet."""
        if not silence.matches(name):
            return False
        kept = None
        if silence.selector.reads_labels:
            kept = encode_labels(labels) if labels else self._engine.labels.kept([name]).get(name)
        return silence.selector(name, kept)

    def covers(self, alert: Alert, now: float) -> bool:
        return any(
            (not each.kinds or alert["kind"] in each.kinds) and self.selects(each, alert["series"])
            for each in self.active(now)
        )

    def add(self, request: SilenceRequest, now: float) -> Silence:
        start = now if request.start is None else request.start
        end = start + (request.duration or 0) if request.end is None else request.end
        if end <= start:
            raise UserError("a silence must end after it starts")
        if end <= now and request.learn:
            raise UserError("that period is over; to drop its values, give --no-learn, or learn = false")
        kept = [each for each in self._all if each.is_kept(now)]
        if len(kept) >= MOST_SILENCES:
            kept = [each for each in kept if each.end > now or each.erasing]
        if len(kept) >= MOST_SILENCES:
            raise UserError(f"there are already {MOST_SILENCES:,} silences")
        # Another worker may be making one too, so a cluster's ids come from the clock.
        number = max(self._last + 1, int(1000 * now) if self.share else 0)
        terms = request.model_dump(include=set(SilenceTerms.model_fields))
        silence = Silence(**terms, id=number, start=start, end=end, erasing=not request.learn and start < now)
        self._replace([*kept, silence], silence.id)
        return silence

    def end(self, number: int, now: float) -> None:
        """End one now, or call it off if it has not started."""
        if all(each.id != number for each in self._all):
            raise NotFoundError(f"no silence has the id {number}")
        kept = (each for each in self._all if each.id != number or each.start <= now)
        self._replace([s.model_copy(update={"end": min(s.end, now)}) if s.id == number else s for s in kept])

    def note_removed(self, number: int, counts: list[int]) -> None:
        """Add what was taken out of each of some series."""
        if any(counts):
            old = self._removed.get(number, NOTHING_REMOVED)
            values, series = old["values"] + sum(counts), old["series"] + sum(map(bool, counts))
            self._removed[number] = {"values": values, "series": series}
            self._keep(self._all)

    def note_erased(self, number: int) -> None:
        self._keep([s.model_copy(update={"erasing": False}) if s.id == number else s for s in self._all])

    def erase_again(self) -> None:
        self._all = [s.model_copy(update={"erasing": not s.learn}) for s in self._all]

    def adopt(self, number: int, silence: Silence | None) -> None:
        """Take a change that was made elsewhere."""
        others = [each for each in self._all if each.id != number]
        self._keep(
            sorted([*others, silence] if silence else others, key=lambda s: s.id), max(self._last, number)
        )

    def exclude(self, collected: Collector, now: float, is_past: bool = False) -> None:
        """Make missing the values that are not to be learned. One without a time goes by its arrival.

        A counter's first reading after such a period is marked too, so that no rate is measured across it.
        A batch that `is_past` does not go on from the readings that its series have.
        """
        (names, observations), engine = collected.batch(), self._engine
        unlearned = [each for each in self._all if not each.learn and each.end > now - KEPT]
        if not unlearned or not len(observations):
            return
        series, stated = (
            observations["series"],
            np.where(np.isnan(observations["time"]), now, observations["time"]),
        )
        margin, last = FURTHEST_ZONE * (observations["local"] & LOCAL), np.full(len(names), math.inf)
        if any(rule.counter for rule in engine.book.rules):
            last = -last if is_past else engine.last_readings(names)
        earliest, latest = min((stated - margin).min(), last.min()), (stated + margin).max()
        for each in (each for each in unlearned if each.start <= latest and earliest < each.end):
            is_before = last[series] < each.end
            near = np.flatnonzero(
                (stated >= each.start - margin) & ((stated < each.end + margin) | is_before)
            )
            chosen = [
                k
                for k in np.unique(series[near]).tolist()
                if self.selects(each, names[k], collected.labels.get(names[k]))
            ]
            near = near[np.isin(series[near], chosen)]
            times = stated[near]
            for k in np.flatnonzero((margin[near] > 0) & (times < each.end + margin[near])).tolist():
                zone = ZoneInfo(engine.book.rule_for(names[series[near[k]]]).timezone)
                times[k] = datetime.fromtimestamp(times[k], UTC).replace(tzinfo=zone).timestamp()
            inside = near[(times >= each.start) & (times < each.end)]
            observations["value"][inside] = math.nan
            after = near[(times >= each.end) & is_before[near] & ~np.isnan(observations["value"][near])]
            firsts = after[np.unique(series[after], return_index=True)[1]]
            observations["local"][np.append(inside, firsts)] |= EXCLUDED_RISE

    def unlearned_derived(self, batch: Batch, now: float) -> list[tuple[str, float, float]] | tuple[()]:
        """Return the derived series that are to drop a period within a day of this batch, each with that."""
        unlearned = [each for each in self._all if not each.learn and each.end > now - KEPT]
        if not unlearned or not len(batch.observations):
            return ()
        times, engine = np.nan_to_num(batch.observations["time"], nan=now), self._engine
        near = [each for each in unlearned if each.start < times.max() + DAY and times.min() - DAY < each.end]
        names = engine.derived.with_members if near else []
        return [(name, x.start, x.end) for x in near for name in names if self.selects(x, name)] or ()

    def _replace(self, silences: list[Silence], last: int = 0) -> None:
        if self.share:
            old, new = ({each.id: each for each in listed} for listed in (self._all, silences))
            self.share(
                {number: new.get(number) for number in old | new if old.get(number) is not new.get(number)}
            )
        self._keep(silences, last)

    def _keep(self, silences: list[Silence], last: int = 0) -> None:
        last, listed = last or self._last, [each.model_dump() for each in silences]
        removed = {each.id: self._removed[each.id] for each in silences if each.id in self._removed}
        by_text = {str(number): counts for number, counts in removed.items()}
        self._save("silences", {"last": last, "silences": listed, "removed": by_text})
        self._last, self._all, self._removed = last, silences, removed
