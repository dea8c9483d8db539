"""`Fleet`: arrays in, and arrays out."""

import copy
import math
import os
from collections import deque
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from streamfc import grouping
from streamfc.config import Config, load_config
from streamfc.engine import OBSERVATION, Alert, Batch, Engine
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.fleet.updates import Updates
from streamfc.frames.columns import Faults, as_array, read_times, read_values
from streamfc.frames.tables import Read, Roles, Titles, is_frame, read_frame
from streamfc.method import AFTER_FALSE
from streamfc.outlook import OutlookRequest, answer, look
from streamfc.rules import Rule
from streamfc.store import saving
from streamfc.wire.fields import check_name, shown
from streamfc.wire.messages import Forecast, Outlook, span_of, start_of
from streamfc.wire.output import forecast_messages
from streamfc.wire.results import Habits

File = str | os.PathLike[str]
# The kernels write up to this many numbers of a result in one array. More are copied together afterwards.
MOST_UNCOPIED = 1 << 22


class Fleet:
    """Forecasts many series as the daemon would. Keywords are a rule's keys, and override `config`'s.

    >>> fleet = Fleet(model={"ar": [0.5], "mean": 10}, horizon=2)
    >>> fleet.update(["a", "b"], [12, 6]).forecast
    array([[11. , 10.5],
           [ 8. ,  9. ]])
    """

    def __init__(self, model: Any = None, *, config: File | None = None, **rule: Any) -> None:
        self._keys = rule | ({} if model is None else {"model": model})
        self._engine = Engine(_rules(config, self._keys), refit, look)
        self._habits, self._may_take_zone = Habits(), config is None and "timezone" not in rule

    def update(
        self,
        names: Any,
        values: Any = None,
        times: Any = None,
        *,
        series_column: Titles = None,
        time_column: str | None = None,
        value_column: Titles = None,
    ) -> Updates:
        """Take observations, as sequences of one length or as one frame, and return a forecast for each.

        One name or one time stands for all. A frame's rows are taken in order of time, and sequences as they
        are. What cannot be used is listed in `rejected`, and costs nothing else. Fits that fall due happen
        within the call.
        """
        if values is None and times is None and is_frame(names):
            read = _by_time(
                read_frame(names, Roles(series_column, time_column, value_column), is_whole=False)
            )
        else:
            read = _read_sequences(names, values, times)
        self._follow(read.habits)
        batch, rows, rejected = self._sound_part(read)
        pieces, alerts = [], list[Alert]()
        self._engine.gather_up_to(MOST_UNCOPIED)
        for outcome in self._engine.process(batch):
            pieces += [outcome.stretch] if outcome.stretch is not None else []
            alerts += outcome.alerts
            rejected += (_rejected(r.at(rows).position, r.series, r.reason) for r in outcome.rejections)
        return Updates(pieces or [self._engine.current([])], alerts, rejected, self._habits)

    def forecasts(self, names: Iterable[str] | str | None = None) -> Updates:
        """Return the present forecasts of these series, or of all."""
        return Updates([self._engine.current(self._known(names))], [], [], self._habits)

    def get(self, name: str) -> Forecast:
        """Return one series' present forecast, as the message that the daemon would publish."""
        message = next(forecast_messages(self._engine.current(self._known([name])), plain=True))
        return Forecast(message).following(self._habits)

    def outlook(
        self,
        name: str,
        span: str | float | timedelta = "7d",
        threshold: float | None = None,
        direction: Literal["above", "below"] | None = None,
        start: str | float | datetime | None = None,
    ) -> Outlook:
        """Look ahead over a span such as "30d", and with a `threshold`, say when that is reached."""
        request = OutlookRequest.parse(
            {"span": span_of(span), "threshold": threshold, "direction": direction, **start_of(start)}
        )
        return Outlook(answer(self._engine.jobs.outlook_job(self._known([name])[0]), request)).following(
            self._habits
        )

    def accuracy(self, names: Iterable[str] | str | None = None) -> list[dict[str, Any]]:
        """Return the scorecards of these series, or of all, with the most skilful first."""
        return self._engine.scorecards.ranked(listed := self._known(names), len(listed))

    def alerts(self) -> list[Alert]:
        """Return those that are firing."""
        return [
            alert
            for name in self._engine.status_snapshot().alerting()
            for alert in self._engine.series(name).alerts()
        ]

    def problems(self, by: Sequence[str] = ()) -> list[dict[str, Any]]:
        """Return the firing alerts, joined as a daemon would join them. `by` is as in `[problems]`."""
        engine, by = self._engine, [by] if isinstance(by, str) else by
        members = list(grouping.members_from(engine, by, self.alerts()))
        spans = [(each["onset"], each["last_onset"]) for each in grouping.problems_among(members, 0.0)]
        moves = engine.moves(spans, grouping.NEAR_STEPS, len(self)) if spans else []
        return grouping.problems_among(members + [grouping.moved(engine, by, *x[:3]) for x in moves], 0.0)

    def feedback(self, name: str, verdict: Literal["intended", "false", "undo"]) -> None:
        """End a series' firing anomaly as "intended" or "false". "undo" takes back every "false"."""
        commands, series = self._engine.commands, self._engine.series(self._known([name])[0])
        scores = [alert["score"] for alert in series.alerts() if alert["kind"] == "anomaly"]
        if verdict == "undo":
            commands.set_least_score(series.name, 0.0)
        elif verdict not in ("intended", "false"):
            raise UserError(f"a verdict is intended, false or undo, not {shown(verdict)}")
        elif not scores:
            raise UserError(f"{shown(name)} has no anomaly firing")
        else:
            commands.end_anomaly(series.name, is_intended=verdict == "intended")
            if verdict == "false":
                commands.set_least_score(series.name, max(AFTER_FALSE * scores[0], series.least_score or 0.0))

    def delete(self, names: Iterable[str] | str) -> None:
        for name in dict.fromkeys(self._known(names)):
            self._engine.commands.delete(name)

    @property
    def names(self) -> list[str]:
        return list(self._engine.names)

    def __len__(self) -> int:
        return len(self._engine.names)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._engine.names

    def __repr__(self) -> str:
        return f"<Fleet of {len(self):,} series>"

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def save(self, path: File) -> None:
        """Write a store, from which `load` or a daemon can go on. It replaces a store that is there."""
        saving.save(self._engine, _path(path))

    @classmethod
    def load(cls, path: File, *, config: File | None = None, **rule: Any) -> Self:
        """Read a store, a daemon's too, and leave it as it is. Its rules hold, unless others are given."""
        fleet, engine = cls(config=config, **rule), saving.load(_path(path))
        if config or rule:
            stored = [each if each.derived else each.with_keys(rule) for each in engine.book.rules]
            engine.set_rules(list(fleet._engine.book.rules) if config else stored)
        for name in engine.under_old_rules(engine.derived.among(engine.names)):
            engine.commands.retune(name)
        _start_derived(engine)
        for name in engine.under_old_rules(list(engine.names)):
            engine.commands.retune(name)
        engine.work_in_calls(refit, look)
        fleet._engine, fleet._may_take_zone = engine, False
        fleet._habits = Habits(engine.book.rules[-1].timezone)
        return fleet

    def _known(self, names: Iterable[str] | str | None) -> list[str]:
        listed = self.names if names is None else [names] if isinstance(names, str) else _names(names)
        if absent := [name for name in listed if name not in self]:
            raise UserError(f"no series is named {shown(absent[0])}")
        return listed

    def _follow(self, habits: Habits) -> None:
        """The first times that name a zone give it to the rule, unless that has one."""
        if self._may_take_zone and not self._engine.names and habits.has_named_zone:
            self._engine.set_rules(_rules(None, self._keys | {"timezone": habits.zone}))
        self._habits = habits.under(self._engine.book.rules[-1].timezone)

    def _sound_part(self, read: Read) -> tuple[Batch, Any, list[dict[str, Any]]]:
        (names, observations), faults = read.batch, read.faults
        if not self._knows_all(names):
            bad = {k: why for k, name in enumerate(names) if name not in self and (why := _fault_of(name))}
            places = np.flatnonzero(np.isin(observations["series"], list(bad))).tolist()
            faults = faults | {k: bad[observations["series"][k]] for k in places}
        if not faults:
            return read.batch, read.rows, []
        rejected = [
            _rejected(int(read.rows[k]), names[observations["series"][k]], faults[k]) for k in sorted(faults)
        ]
        kept = np.delete(observations, list(faults))
        used, kept["series"] = np.unique(kept["series"], return_inverse=True)
        return Batch([names[k] for k in used.tolist()], kept), np.delete(read.rows, list(faults)), rejected

    def _knows_all(self, names: list[str]) -> bool:
        try:
            return self._engine.knows_all(names)
        except (TypeError, ValueError):  # One is not even hashable.
            return False


def _start_derived(engine: Engine) -> None:
    batch, scope = engine.derived.last_readings(lacking := engine.derived.lacking_past())
    deque(engine.process(batch, scope=scope), 0)
    for output, members in lacking.items():
        if len((past := engine.derived.past_of(output, members)).observations):
            engine.merge(past, math.nan, engine.book.rule_for(output).history)


def _rules(config: File | None, keys: dict[str, Any]) -> list[Rule]:
    if config is None:
        return Config.parse({"defaults": Rule.parse(keys)}).rules
    return [rule if rule.derived else rule.with_keys(keys) for rule in load_config(_path(config)).rules]


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise UserError(f"a path is text or a Path, not {type(path).__name__}")
    return Path(path)


def _names(given: Any) -> list[Any]:
    """Whole numbers will do as names."""
    names = given if type(given) is list else as_array(given, "names").tolist()
    if names and isinstance(names[0], int | np.integer):
        return [str(name) if isinstance(name, int | np.integer) else name for name in names]
    return names


def _read_sequences(names: Any, values: Any, times: Any) -> Read:
    if values is None:
        raise UserError("update takes names and values, or one frame")
    numbers, faults = read_values(values)
    count, habits = len(numbers), Habits()
    observations = np.zeros(count, OBSERVATION)
    observations["value"], observations["time"] = numbers, np.nan
    if not isinstance(names, str):
        names, observations["series"] = _names(names), np.arange(count)
        _require_length("names", len(names), count)
    if times is not None:
        is_one = isinstance(times, str | date) or np.isscalar(times) or hasattr(times, "to_timestamp")
        read = read_times([times] if is_one else times)
        _require_length("times", count if is_one else len(read.seconds), count)
        observations["time"], observations["local"], habits = read.seconds, read.local, read.habits
        faults |= Faults.fromkeys(range(count), read.faults[0]) if is_one and read.faults else read.faults
    return Read(
        Batch([names] * bool(count) if isinstance(names, str) else names, observations),
        np.arange(count),
        faults,
        habits,
    )


def _require_length(what: str, length: int, count: int) -> None:
    if length != count:
        raise UserError(f"there are {count:,} values, and {length:,} {what}")


def _by_time(read: Read) -> Read:
    names, observations = read.batch
    if not np.any(np.diff(observations["time"]) < 0):
        return read
    order = np.argsort(observations["time"], kind="stable")
    places = np.argsort(order)
    faults = {int(places[k]): why for k, why in read.faults.items()}
    return Read(Batch(names, observations[order]), read.rows[order], faults, read.habits)


def _fault_of(name: object) -> str:
    try:
        check_name(name)
    except UserError as error:
        return str(error)
    return ""


def _rejected(index: int, series: object, reason: str) -> dict[str, Any]:
    """An index of -1 is that of an observation from an earlier call, which had been held."""
    return {"index": index, "series": series, "reason": reason}
