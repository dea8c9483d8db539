"""A whole series in memory."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator
from glob import escape
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamfc._schema import unknown
from streamfc._types import Floats, Ints, Records
from streamfc.engine import Batch, Engine, FitJob, FitResult, Outcome, Rejection
from streamfc.errors import UserError
from streamfc.outlook import look
from streamfc.rules import Rule, RuleBook
from streamfc.wire.collector import Collector
from streamfc.wire.results import Habits


class Series(NamedTuple):
    name: str
    observations: Records
    positions: Ints  # of each observation in its source
    habits: Habits = Habits()


class SeriesTask(NamedTuple):
    series: Series
    rule: Rule
    partners: tuple[tuple[Series, Rule], ...] = ()  # what it links to, and they in turn; inputs first

    def engine(self, fitter: Callable[[FitJob], FitResult] | None = None, history: int = 0) -> Engine:
        """Return an engine with the series and its partners, each holding `history` if set."""
        pairs = [(self.series, self.rule), *self.partners]
        plain = [
            {"history": max(history, rule.history)} | rule.to_dict() if history else rule.to_dict()
            for _, rule in pairs
        ]
        rules = [
            Rule.parse(keys | {"match": escape(s.name), "forecast": True})
            for (s, _), keys in zip(pairs, plain, strict=True)
        ]
        engine = Engine(rules, fitter, look if fitter else None)
        for series, _ in pairs:
            engine.add(series.name, history)
        return engine

    def with_future(self) -> "SeriesTask":
        """Inputs that go on after the series' last value are announced. By default it looks that far."""
        own, names = self.series.observations, {link.series for link in self.rule.inputs}
        count = int(np.flatnonzero(~np.isnan(own["value"])).max(initial=-1)) + 1
        leads = {
            s.name: _count_after(s.observations, own[:count])
            for s, _ in self.partners
            if count and s.name in names
        }
        if not any(leads.values()):
            return self
        series = self.series._replace(observations=own[:count], positions=self.series.positions[:count])
        partners = tuple((s, announced(rule) if leads.get(s.name) else rule) for s, rule in self.partners)
        steps = _steps_until(own[:count], [s.observations for s, _ in self.partners if leads.get(s.name)])
        is_stated = {"horizon", "horizon_seconds"} & self.rule.model_fields_set
        return SeriesTask(
            series,
            self.rule if is_stated else self.rule.with_horizon(min(steps, self.rule.most_leads)),
            partners,
        )

    def feed(self, engine: Engine, rejections: list[Rejection]) -> Iterator[Outcome]:
        """Run all the series through an engine, in order of time, and list what it rejects of this one."""
        everyone = [*(series for series, _ in self.partners), self.series]
        observations = np.concatenate([series.observations for series in everyone])
        positions = np.concatenate([series.positions for series in everyone])
        if self.partners:
            counts = [len(series.observations) for series in everyone]
            observations["series"] = np.repeat(np.arange(len(everyone)), counts)
            timed = not np.isnan(observations["time"]).any()
            times: list[Floats] = [
                s.observations["time"] if timed else np.arange(len(s.observations), dtype=float)
                for s in everyone
            ]
            for k, (_, rule) in enumerate(self.partners):
                times[k] = self._when_announced(times[k], times[-1]) if rule.ahead else times[k]
            order = np.argsort(np.concatenate(times), kind="stable")
            observations, positions = observations[order], positions[order]
        for outcome in chain(
            engine.process(Batch([s.name for s in everyone], observations)), engine.finish()
        ):
            rejections += (r.at(positions) for r in outcome.rejections if r.series == self.series.name)
            yield outcome

    def _when_announced(self, times: Floats, own: Floats) -> Floats:
        """Return when the series' horizon first reaches each of these times."""
        if self.rule.horizon_seconds:
            return times - self.rule.horizon_seconds
        places = (np.searchsorted(own, times) - self.rule.horizon).clip(0, len(own) - 1)
        return np.asarray(np.minimum(times, own[places]))


def announced(rule: Rule) -> Rule:
    """Return an input's rule with `ahead`, if it can have that."""
    is_plain = not (rule.counter or rule.stamp or rule.group) and rule.same_step == "last"
    return rule.with_keys({"ahead": True}) if is_plain and "ahead" not in rule.model_fields_set else rule


def _places(observations: Records) -> Floats:
    """Return the times of those that have values, or without times their places."""
    times = np.arange(len(observations)) if np.isnan(observations["time"]).any() else observations["time"]
    return np.asarray(times[~np.isnan(observations["value"])])


def _count_after(observations: Records, own: Records) -> int:
    return int(np.count_nonzero(_places(observations) > _places(own)[-1]))


def _steps_until(own: Records, inputs: list[Records]) -> int:
    """Return how many of the series' steps lie between its last value and the inputs' last."""
    places, end = _places(own), max(_places(each)[-1] for each in inputs)
    step, spacing = (np.median(np.diff(x)) if len(x) > 1 else 1 for x in (places, _places(inputs[0])))
    rows = max(_count_after(each, own) for each in inputs)
    return rows if abs(spacing - step) <= step / 8 else max(int((end - places[-1]) / (step or 1)), 1)


def tasks_for(chosen: Iterable[Series], everything: Iterable[Series], book: RuleBook) -> list[SeriesTask]:
    book.refuse_cycles()
    known, tasks = {series.name: series for series in everything}, []
    inputs = {link.series for rule in book.rules for link in rule.inputs} - known.keys()
    for series in (each for each in chosen if each.name.rpartition("/")[2] not in inputs):
        names, by_name = [series.name], ChainMap({}, known)
        for name in names:
            names += (other for other in book.rule_for(name).linked_names if other not in names)
        for name in names[1:]:  # In a file of several sites, each may have inputs of its own.
            if own := by_name.get(f"{series.name.rpartition('/')[0]}/{name}") if name not in known else None:
                by_name[name] = own._replace(name=name)
        if absent := [name for name in names if name not in by_name]:
            raise UserError(f"{series.name} is linked to an {unknown('series', absent[0], by_name)}")
        partners = tuple((by_name[name], book.rule_for(name)) for name in reversed(names[1:]))
        tasks.append(SeriesTask(series, book.rule_for(series.name), partners).with_future())
    return tasks


def gather(pieces: Iterable[Collector]) -> list[Series]:
    """Split batches by series, each in order of time."""
    numbers: dict[str, int] = {}
    parts, positions = [], []
    for collected in pieces:
        names, observations = collected.batch()
        known = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int32)
        observations["series"] = known[observations["series"]]
        parts.append(observations)
        positions.append(np.array(collected.positions, np.int64))
    if not numbers:
        return []
    everything, lines = np.concatenate(parts), np.concatenate(positions)
    order = np.argsort(everything["series"], kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(everything["series"]))[:-1])
    everything["series"] = 0
    for group in groups:
        group[:] = group[_time_order(everything[group])]
    return [
        Series(name, everything[group], lines[group]) for name, group in zip(numbers, groups, strict=True)
    ]


def _time_order(observations: Records) -> Ints:
    """Sort by time, unless some have none, or local times go back only as a clock does in autumn."""
    spacing = np.diff(observations["time"])
    backwards = spacing[spacing < 0]
    autumn = observations["local"].all() and len(backwards) <= len(spacing) / 100 and all(backwards >= -3600)
    if autumn or np.isnan(spacing).any():
        return np.arange(len(observations))
    return np.argsort(observations["time"], kind="stable")
