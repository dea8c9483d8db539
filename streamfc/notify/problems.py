"""Alerts that share labels and overlap in time are one problem. In a cluster, one worker works them out."""

import math
import time
from collections import Counter
from itertools import islice

from streamfc._times import HOUR
from streamfc._words import in_words
from streamfc.notify.problem_members import is_near
from streamfc.notify.problem_records import ProblemRecords, Record

GROUPS_A_TICK = 500
# A problem lists this many members, and names so many of the first.
MOST_LISTED, MOST_NAMED = 100, 5
# These may fire for days. So that they do not take in all that follows, they overlap only for so long,
# or for so many steps.
LINGERING, LINGERS, LINGERING_STEPS = ("breach", "degraded", "frozen", "stale"), HOUR, 12
# A problem is resolved this many seconds after the wait, so that receivers have heard of it first.
GRACE = 2.0
# A severity that is not here counts as a warning.
SEVERITIES = ("info", "warning", "error", "critical")
_OF_A_MEMBER = ("series", "kind", "state", "onset", "score", "alert", "summary", "since", "ended", "step")


class Problems:
    def __init__(self, records: ProblemRecords, wait: float) -> None:
        self._records, self._wait = records, wait
        self._due = dict[str, float]()  # the groups with a problem that is about to be resolved

    def look_again(self) -> None:
        self._records.changed_groups |= dict.fromkeys(self._records.by_group)

    def tick(self) -> list[Record]:
        """Return the problems that have changed."""
        now, groups = time.time(), self._records.changed_groups
        for group in [group for group, due in self._due.items() if due <= now]:
            groups[group] = None
            del self._due[group]
        changed = list[Record]()
        for group in list(islice(groups, GROUPS_A_TICK)):
            changed += self._work_out(group, now)
            groups.pop(group, None)
        return changed

    def _work_out(self, group: str, now: float) -> list[Record]:
        records, changed = self._records, list[Record]()
        own = list(records.by_group.get(group, {}).values())
        old = sorted((x for x in own if "members" in x), key=lambda problem: problem["id"])
        moves = [x for x in own if x["state"] == "moved"]
        for alerts, until in self._overlapping([x for x in own if x.get("kind")]):
            span = {"onset": alerts[0]["onset"], "last_onset": alerts[-1]["onset"]}
            same = [x for x in old if x["onset"] <= until and span["onset"] <= (x["until"] or math.inf)]
            fired = {alert["series"] for alert in alerts}
            near = [x for x in moves if is_near(x["onset"], x["step"], span)]
            old, moves = [x for x in old if x not in same], [x for x in moves if x not in near]
            problem = {
                "id": same[0]["id"] if same else records.last_id + 1,
                "state": "firing",
                "group": group,
            }
            problem |= span | {"since": same[0]["since"] if same else min(x["since"] or now for x in alerts)}
            problem |= {"until": until if until < math.inf else None}
            problem |= _described(alerts, [x for x in near if x["series"] not in fired])
            if not any(alert["state"] == "firing" for alert in alerts):
                due = max(alert["changed"] for alert in alerts) + self._wait + GRACE
                if due <= now and same:
                    problem |= {"state": "resolved", "resolved": now}
                    moves += [*alerts, *near]
                else:
                    self._due[group] = min(max(due, now + GRACE * (not same)), self._due.get(group, math.inf))
            ended = [_ended(x, now, f"it is now part of problem {problem['id']}") for x in same[1:]]
            for each in [problem] * (problem not in same) + ended:
                records.put(each)
                changed.append(each)
        for member in moves:
            records.remove(member)
        for problem in old:
            records.put(ended_alone := _ended(problem, now, problem["summary"]))
            changed.append(ended_alone)
        return changed

    def _overlapping(self, alerts: list[Record]) -> list[tuple[list[Record], float]]:
        """Return the runs of alerts that overlap, each in order of onset, with when it ends."""
        runs: list[tuple[list[Record], float]] = []
        for alert in sorted(alerts, key=lambda each: each["onset"]):
            end = math.inf if alert["ended"] is None else alert["ended"] + alert["step"] + self._wait
            if alert["kind"] in LINGERING:
                end = min(end, alert["onset"] + max(LINGERS, LINGERING_STEPS * alert["step"]))
            if runs and alert["onset"] <= runs[-1][1]:
                runs[-1][0].append(alert)
                runs[-1] = runs[-1][0], max(runs[-1][1], end)
            else:
                runs.append(([alert], end))
        return runs


def _ended(problem: Record, now: float, summary: str) -> Record:
    return problem | {"state": "resolved", "resolved": now, "summary": summary}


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
