"""Which alerts are one problem: those of one group of series that overlap in time."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from streamfc._times import HOUR
from streamfc._words import in_words
from streamfc.engine import Alert, Engine
from streamfc.labels import labels_of

Record = dict[str, Any]
USUAL_LABELS = ("host", "instance")
# A series has moved with a problem if it began within this many of its steps of the alerts.
NEAR_STEPS = 15
# A problem lists this many members, and names so many of the first.
MOST_LISTED, MOST_NAMED = 100, 5
# These may fire for days. So that they do not take in all that follows, they overlap only for so long,
# or for so many steps.
LINGERING, LINGERS, LINGERING_STEPS = ("breach", "degraded", "frozen", "stale"), HOUR, 12
# A severity that is not here counts as a warning.
SEVERITIES = ("info", "warning", "error", "critical")
_OF_A_MEMBER = ("series", "kind", "state", "onset", "score", "alert", "summary", "since", "ended", "step")


class Overlap(NamedTuple):
    alerts: list[Record]  # in order of onset
    moves: list[Record]  # the series that moved with them
    until: float

    def problem(self) -> Record:
        """Return all of its fields but the id, the state and the daemon's own times."""
        first, fired = self.alerts[0], {alert["series"] for alert in self.alerts}
        span = {"group": first["group"], "onset": first["onset"], "last_onset": self.alerts[-1]["onset"]}
        span["until"] = self.until if self.until < math.inf else None
        return span | _described(self.alerts, [x for x in self.moves if x["series"] not in fired])


def group_of(name: str, labels: dict[str, str], by: Sequence[str]) -> tuple[str, dict[str, str]]:
    """Return the name of the series' group, and the labels that make it one.

    >>> group_of('up{host="a",job="db"}', {"host": "a", "job": "db"}, []), group_of("web/1/cpu", {}, [])
    (('host=a', {'host': 'a'}), ('web/1/', {}))
    """
    keys = [key for key in by or USUAL_LABELS if key in labels][: None if by else 1]
    if keys:
        return ",".join(f"{key}={labels[key]}" for key in keys), {key: labels[key] for key in keys}
    return name if labels or "/" not in name else name[: name.rindex("/") + 1], {}


def fired(engine: Engine, by: Sequence[str], alert: Alert, now: float) -> Record:
    """Return the member that a firing alert makes."""
    onset = next(x for x in (alert.get("onset"), alert["time"], alert["since"], now) if x is not None)
    own = {key: alert.get(key) for key in ("kind", "state", "since", "score", "summary")}
    return _member(engine, by, alert["series"], onset) | own


def ended(member: Record, alert: Alert, now: float) -> Record:
    end = max(now if alert["time"] is None else alert["time"], member["onset"])
    return member | {"state": "resolved", "ended": end, "score": alert.get("score", member["score"])}


def moved(engine: Engine, by: Sequence[str], name: str, onset: float, score: float) -> Record:
    own = {"kind": None, "state": "moved", "since": None, "score": score}
    return _member(engine, by, name, onset) | own | {"summary": "moved, but did not fire"}


def _member(engine: Engine, by: Sequence[str], name: str, onset: float) -> Record:
    labels = labels_of(name, engine.labels.kept([name]).get(name)).labels
    group, shared = group_of(name, labels, by)
    step = engine.series(name).step if name in engine.names else math.nan
    own = {"series": name, "group": group, "by": shared, "labels": labels, "onset": onset, "ended": None}
    severity = engine.book.rule_for(name).severity
    return own | {"step": step if step > 0 else 0.0, "severity": severity, "alert": None}


def overlaps(members: Iterable[Record], wait: float) -> list[Overlap]:
    """Join one group's members. A series that only moved goes with the first that it is near, if any."""
    runs, members = list[Overlap](), sorted(members, key=lambda each: each["onset"])
    for alert in (member for member in members if member["kind"]):
        end = math.inf if alert["ended"] is None else alert["ended"] + alert["step"] + wait
        if alert["kind"] in LINGERING:
            end = min(end, alert["onset"] + max(LINGERS, LINGERING_STEPS * alert["step"]))
        if runs and alert["onset"] <= runs[-1].until:
            runs[-1].alerts.append(alert)
            runs[-1] = runs[-1]._replace(until=max(runs[-1].until, end))
        else:
            runs.append(Overlap([alert], [], end))
    firsts, lasts = ([run.alerts[k]["onset"] for run in runs] for k in (0, -1))
    for move in (member for member in members if not member["kind"]):
        margin = NEAR_STEPS * move["step"]
        if (near := bisect_left(lasts, move["onset"] - margin)) < bisect_right(
            firsts, move["onset"] + margin
        ):
            runs[near].moves.append(move)
    return runs


def problems_among(members: Iterable[Record], wait: float) -> list[Record]:
    """Return the problems that these make, numbered in order of onset."""
    groups, found = defaultdict[str, list[Record]](list), list[Record]()
    for member in members:
        groups[member["group"]].append(member)
    for run in (run for own in groups.values() for run in overlaps(own, wait)):
        state = "firing" if any(alert["state"] == "firing" for alert in run.alerts) else "resolved"
        since = min((alert["since"] for alert in run.alerts if alert["since"] is not None), default=None)
        found.append({"state": state, "since": since, **run.problem()})
    return [{"id": k, **each} for k, each in enumerate(sorted(found, key=lambda x: x["onset"]), 1)]


def members_from(engine: Engine, by: Sequence[str], alerts: Iterable[Alert]) -> Iterator[Record]:
    """Yield a member for each alert that fires among these messages, which are in order."""
    firing = dict[tuple[str, str], Record]()
    for alert in alerts:
        if known := firing.pop(key := (alert["series"], alert["kind"]), None):
            yield ended(known, alert, 0.0)
        if alert["state"] == "firing":
            firing[key] = fired(engine, by, alert, 0.0)
    yield from firing.values()


def _described(alerts: list[Record], moves: list[Record]) -> Record:
    """Members whose onsets lie within half a step of each other have the same rank."""
    members = sorted([*alerts, *moves], key=lambda x: (x["onset"], -(x["score"] or 0), x["series"]))
    ranks = [1]
    for place, member in enumerate(members[1:], 2):
        first = members[ranks[-1] - 1]
        is_tied = member["onset"] - first["onset"] <= max(member["step"], first["step"]) / 2
        ranks.append(ranks[-1] if is_tied else place)
    counts, leaders = Counter(ranks), ranks.count(1)
    listed = [
        {key: member[key] for key in _OF_A_MEMBER} | {"rank": rank, "tied": counts[rank] > 1}
        for member, rank in zip(members[:MOST_LISTED], ranks, strict=False)
    ]
    summary = f"{len(alerts):,} alert{'s' * (len(alerts) > 1)}"
    summary += f", and {len(moves):,} more series that moved" * bool(moves)
    if len(members) == 1:
        summary = f"{alerts[0]['kind']}: {alerts[0]['summary']}"
    elif leaders > 1:
        summary += f"; {'all' if leaders == len(members) else f'{leaders:,}'} began together, so none leads"
    else:
        summary += f"; the first began {in_words(members[1]['onset'] - members[0]['onset'])} before the next"
    common = set.intersection(*({*alert["labels"].items()} for alert in alerts))
    return {
        "labels": dict(sorted(common)),
        "by": alerts[0]["by"],
        "severity": max((alert["severity"] for alert in alerts), key=_gravity),
        "summary": summary,
        "alerts": len(alerts),
        "moved": len(moves),
        "first": [member["series"] for member in members[: min(leaders, MOST_NAMED)]],
        "members": listed,
    }


def _gravity(severity: str) -> int:
    return SEVERITIES.index(severity if severity in SEVERITIES else "warning")
