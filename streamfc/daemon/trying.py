"""What other rules would do to a daemon's series. The work is done by its fitting workers."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.daemon.service import Service
from streamfc.daemon.tasks import Answer, TaskQueue
from streamfc.engine import COUNTER, OBSERVATION, Alert, Batch, Engine, loss_between
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.outlook import look
from streamfc.rules import Rule, RuleBook

# The last steps of this many series are run again, under both rules.
SAMPLE, MOST_STEPS = 20, 15_000
# An answer has this many kinds of change, each with so many series' names, and so many alerts of either sort.
MOST_CHANGES, EXAMPLES, MOST_ALERTS = 100, 10, 100
# An alert is the same one if it fires within this many steps.
SAME_STEPS = 12
# These keys change no alert that a history can show.
_WITHOUT_EFFECT = {
    "severity",
    "stale",
    "stale_for",
    "established",
    "expire",
    "history",
    "lateness",
    "backfill",
}
Reply = dict[str, Any]


class Change(NamedTuple):
    old: Rule
    new: Rule
    size: int  # how many series
    examples: list[str]  # spread over all its series

    @property
    def keys(self) -> dict[str, list[Any]]:
        old, new = (rule.model_dump(exclude={"match"}, mode="json") for rule in (self.old, self.new))
        return {key: [old[key], new[key]] for key in old if old[key] != new[key]}


def try_rules(service: Service, tasks: TaskQueue, rules: list[Rule], span: float) -> Answer:
    for rule in rules:
        service.quotas.check(rule)
    service.budget.check(rules)
    answer, reply = Answer(), dict[str, Any](series=len(service.engine.names), sample=[], added=[], spared=[])

    def compared(changes: list[Change]) -> None:
        reply["changed"] = sum(change.size for change in changes)
        reply["losing"] = sum(change.size for change in changes if loss_between(change.old, change.new))
        reply["changes"] = [_described(change) for change in changes[:MOST_CHANGES]]
        telling = [x for x in changes if x.keys.keys() - _WITHOUT_EFFECT and not _starts_again(x)]
        in_turn = chain(*zip_longest(*([(name, x) for name in x.examples] for x in telling)))
        replay_next([each for each in in_turn if each][:SAMPLE], None)

    def replay_next(waiting: list[tuple[str, Change]], last: Reply | None) -> None:
        for key in ("sample", "added", "spared") if last else ():
            reply[key] += (last or {})[key]
        if not (waiting := [each for each in waiting if each[0] in service.engine.names]):
            counts = {f"{key}_count": len(reply[key]) for key in ("added", "spared")}
            answer.set_result(reply | counts | {key: reply[key][:MOST_ALERTS] for key in ("added", "spared")})
            return
        (name, change), series = waiting[0], service.engine.series(waiting[0][0])
        values = series.values(MOST_STEPS)
        work = partial(_replayed, name, series.times(len(values)), values, change, span)
        submit(work, partial(replay_next, waiting[1:]))

    def submit(work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        tasks.submit(
            work, then, lambda reason: answer.set_exception(UserError(f"the trial failed: {reason}"))
        )

    tasks.require_none_submitted()
    answer.set_running_or_notify_cancel()
    submit(partial(_changes, *service.engine.rules_followed(), rules), compared)
    return answer


def _starts_again(change: Change) -> bool:
    return (loss_between(change.old, change.new) or "").startswith("all its history")


def _described(change: Change) -> Reply:
    found = {"match": change.new.match, "keys": change.keys, "loses": loss_between(change.old, change.new)}
    return found | {"count": change.size, "examples": change.examples[:EXAMPLES]}


def _changes(
    names: list[str], numbers: Ints, declared: Ints, old: list[Rule], new: list[Rule]
) -> list[Change]:
    """Those that lose history come first, and then those of the most series."""
    book, alike = RuleBook(new), defaultdict[tuple[int, int, int], list[str]](list)
    for name, number, kind in zip(names, numbers.tolist(), declared.tolist(), strict=False):
        if name:
            alike[number, book.index_of(name), kind].append(name)
    found = list[Change]()
    for (number, index, kind), own in alike.items():
        rule = book.combined[index].as_declared(is_counter=kind == COUNTER) if kind else book.combined[index]
        found.append(Change(old[number], rule, len(own), own[:: max(len(own) // SAMPLE, 1)][:SAMPLE]))
    return sorted((x for x in found if x.keys), key=lambda x: (not loss_between(x.old, x.new), -x.size))


def _replayed(name: str, times: Floats | None, values: Floats, change: Change, span: float) -> Reply:
    """The steps before the span are run too, so that the series is not young in it."""
    observations = np.zeros(len(values), OBSERVATION)
    observations["time"], observations["value"] = np.nan if times is None else times, values
    observations = observations[~np.isnan(values) | (times is None)]
    start = -np.inf if times is None else max(times[-1] - span, times[0])
    old, new = (
        [alert for alert in _fired(name, observations, rule) if (alert["time"] or 0) >= start]
        for rule in (change.old, change.new)
    )
    near = SAME_STEPS * (np.ptp(times) / len(times) if times is not None else 0)

    def only_in(own: list[Alert], other: list[Alert]) -> list[Alert]:
        def is_same(a: Alert, b: Alert) -> bool:
            is_near = (
                abs(a["seq"] - b["seq"]) <= SAME_STEPS
                if times is None
                else abs(a["time"] - b["time"]) <= near
            )
            return bool(a["kind"] == b["kind"] and is_near)

        alone = (alert for alert in own if not any(is_same(alert, each) for each in other))
        return [{key: alert[key] for key in ("series", "kind", "time", "summary")} for alert in alone]

    seconds = None if times is None else float(times[-1] - start)
    return {
        "sample": [{"series": name, "seconds": seconds}],
        "added": only_in(new, old),
        "spared": only_in(old, new),
    }


def _fired(name: str, observations: Any, rule: Rule) -> list[Alert]:
    """A counter's history is of rates already. Links to other series are left out."""
    left_out = {
        "inputs",
        "group",
        "stamp",
        "ahead",
        "match",
        "derived",
        "counter",
        *["valid", "same_step"] * rule.counter,
    }
    keys = {key: value for key, value in rule.to_dict().items() if key not in left_out}
    engine = Engine([Rule.parse(keys | ({"anomaly": False} if rule.ahead else {}))], refit, look)
    outcomes = engine.process(Batch([name], observations))
    return [alert for outcome in outcomes for alert in outcome.alerts if alert["state"] == "firing"]
