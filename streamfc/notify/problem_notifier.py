"""What a receiver with `problems = true` is told: each problem once, a few updates, and its end."""

import time
from collections.abc import Callable

from streamfc.config import Receiver
from streamfc.engine import Alert
from streamfc.grouping import Record
from streamfc.notify.base_notifier import BaseNotifier
from streamfc.notify.notifier import ROUND
from streamfc.notify.problem_records import ProblemRecords
from streamfc.notify.silences import Silences
from streamfc.notify.throttle import EVERYTHING, AlertThrottle, key_of
from streamfc.notify.told import Told

KIND = "problem"
# An update needs another severity, or this many times the alerts and so many seconds since the last post.
GROWTH, LEAST_APART = 2, 300.0
PROBLEMS_A_TICK = 1000


class ProblemNotifier(BaseNotifier):
    """A problem is told of once it is `wait` seconds old."""

    def __init__(
        self,
        receiver: Receiver,
        records: ProblemRecords,
        wait: float,
        silences: Silences,
        dashboard: Callable[[], str | None],
        room: int,
        told: Told,
        identity: str,
    ) -> None:
        super().__init__(receiver, silences, dashboard, room, told, identity)
        self._records, self._wait = records, wait
        self.start_again()

    def start_again(self) -> None:
        """Go on from what the receiver was told, before a restart or by another worker."""
        self._throttle, self._next_round, self._silences_seen = (
            AlertThrottle(self._receiver.flood),
            0.0,
            list[int](),
        )
        self._posted = dict[int, tuple[float, int]]()  # when each last was, and with how many alerts
        self._waiting = dict[int, bool]()  # to be looked at, and whether Alertmanager is to be reminded
        for (receiver, name, _), told in list(self._told):
            if receiver == self._id and name == EVERYTHING:
                self._throttle.restore(told, told["delivered"], time.time())
            elif receiver == self._id and name.startswith(f"{KIND}/"):
                self._throttle.sent.add(key_of(told))
                self._waiting[int(name.partition("/")[2])] = False

    def tick(self, changed: list[Record]) -> None:
        self.note_finished()
        now, alerts = time.time(), list[Alert]()
        self._waiting = dict.fromkeys((problem["id"] for problem in changed), False) | self._waiting
        active = [silence.id for silence in self._silences.active(now)]
        if time.monotonic() >= self._next_round or active != self._silences_seen:
            self._next_round, self._silences_seen = time.monotonic() + ROUND, active
            self._waiting |= dict.fromkeys(self._records.open, self._is_manager)
            self._send(self._throttle.summaries if self._is_manager else [])
        looked = 0
        for number, reminds in list(self._waiting.items()) if self.poster.has_room else ():
            problem = self._records.open.get(number)
            if looked < PROBLEMS_A_TICK and not (problem and now < problem["since"] + self._wait):
                looked += 1
                del self._waiting[number]
                alerts += self._review(problem, reminds, now) if problem else self._end(number, "")
        self._send(self._throttle.take(alerts, now))

    def _review(self, problem: Record, reminds: bool, now: float) -> list[Alert]:
        alert, number = self._as_alert(problem), problem["id"]
        is_wanted = any(self._is_wanted(member, now) for member in problem["members"])
        if not self._throttle.knows(key := key_of(alert)):
            if is_wanted:
                self._posted[number] = now, problem["alerts"]
            return [] if not is_wanted or self._throttle.hold(key) else [alert]
        if self._is_manager and not is_wanted:
            return self._end(number, "silenced")
        if self._throttle.is_held(key):
            return [alert] * self._throttle.release(key)
        told = next(iter(self._told.of(self._id, alert["series"])), alert | {"delivered": True})
        is_owed = number not in self._posted and not told["delivered"]
        posted, count = self._posted.setdefault(number, (now, problem["alerts"]))
        has_grown = problem["alerts"] >= GROWTH * count and now >= posted + LEAST_APART
        if is_graver := told["severity"] != problem["severity"]:
            self._told.forget(self._id, told)
            self._send([self._as_ended(told, "its severity has changed")] * self._is_manager)
        if is_wanted and (has_grown or is_graver):
            self._posted[number] = now, problem["alerts"]
        self._send([alert] * (is_wanted and (is_owed or has_grown or is_graver or reminds)))
        return []

    def _end(self, number: int, reason: str) -> list[Alert]:
        self._posted.pop(number, None)
        if not self._throttle.knows((name := f"{KIND}/{number}", KIND)):
            return []
        told, problem = self._told.of(self._id, name), self._records.resolved.get(number)
        if problem:
            severity = told[0]["severity"] if told else problem["severity"]
            return [self._as_alert(problem) | {"severity": severity}]
        self._throttle.forget((name, KIND))
        return [self._as_ended(each, reason or "it is over") for each in told]

    def _is_wanted(self, member: Record, now: float) -> bool:
        return bool(member["kind"]) and self._is_routed(member) and not self._silences.covers(member, now)

    def _as_alert(self, problem: Record) -> Alert:
        url = (dashboard := self._dashboard()) and f"{dashboard}#{KIND}={problem['id']}"
        own = {
            "series": f"{KIND}/{problem['id']}",
            "kind": KIND,
            "seq": 0,
            "time": problem["onset"],
            "url": url,
        }
        # Alertmanager knows an alert by its labels, and those that the members share may become fewer.
        return problem | own | ({"labels": problem["by"]} if self._is_manager else {})

    def _as_ended(self, told: Alert, reason: str) -> Alert:
        own = {key: value for key, value in told.items() if key != "delivered"}
        return {"labels": {}, "url": None} | own | {"state": "resolved", "summary": reason}

    def _send(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            if "count" in alert:
                words = (
                    f"{alert['count']:,} more problems began together"
                    if alert["count"]
                    else "the flood is over"
                )
                alert |= {"summary": words, "severity": "warning", "labels": {}, "url": self._dashboard()}
            self._post(alert, alert["labels"])
