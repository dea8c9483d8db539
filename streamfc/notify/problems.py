"""Problems as their members come and go, each with its id. In a cluster, one worker works them out."""

import math
import time
from itertools import islice

from streamfc.grouping import Record, overlaps
from streamfc.notify.problem_records import ProblemRecords

GROUPS_A_TICK = 500
# A problem is resolved this many seconds after the wait, so that receivers have heard of it first.
GRACE = 2.0


class Problems:
    def __init__(self, records: ProblemRecords, wait: float) -> None:
        self._records, self._wait = records, wait
        self._due = dict[str, float]()  # the groups with a problem that is about to be resolved

    def look_again(self) -> None:
        self._records.changed_groups |= dict.fromkeys(self._records.groups)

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
        members, old, kept = list(records.members.get(group, {}).values()), records.open_in(group), set[int]()
        for run in overlaps(members, self._wait):
            alerts, problem = run.alerts, run.problem()
            same = [
                x for x in old if x["onset"] <= run.until and problem["onset"] <= (x["until"] or math.inf)
            ]
            old = [x for x in old if not any(x is taken for taken in same)]
            number = same[0]["id"] if same else records.last_id + 1
            since = same[0]["since"] if same else min(x["since"] or now for x in alerts)
            problem = {"id": number, "state": "firing", "since": since, **problem}
            if not any(alert["state"] == "firing" for alert in alerts):
                due = max(alert["changed"] for alert in alerts) + self._wait + GRACE
                if due <= now and same:
                    problem |= {"state": "resolved", "resolved": now}
                else:
                    self._due[group] = min(max(due, now + GRACE * (not same)), self._due.get(group, math.inf))
            if problem["state"] == "firing":
                kept.update(map(id, [*alerts, *run.moves]))
            ended = [_ended(x, now, f"it is now part of problem {number}") for x in same[1:]]
            for each in [problem] * (problem not in same) + ended:
                records.put(each)
                changed.append(each)
        for member in (member for member in members if id(member) not in kept):
            records.remove(member)
        for problem in old:
            records.put(ended_alone := _ended(problem, now, problem["summary"]))
            changed.append(ended_alone)
        return changed


def _ended(problem: Record, now: float, summary: str) -> Record:
    return problem | {"state": "resolved", "resolved": now, "summary": summary}
