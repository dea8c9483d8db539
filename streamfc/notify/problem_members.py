"""One engine's part in problems: its alerts, and its series that moved with them but did not fire."""

import time
from collections.abc import Callable, Sequence

import orjson

from streamfc import grouping
from streamfc.engine import ALERTS, Alert, Engine
from streamfc.grouping import NEAR_STEPS, Record
from streamfc.logs import LimitedLog
from streamfc.notify.problem_records import ProblemRecords, key_of
from streamfc.store.alert_log import AlertLog

# A tick takes this many alerts of the log, compares so many series with their members, and looks at so many
# that have moved.
A_TICK = 1000
# All are compared this often, in seconds, in case the log has lost something to a crash or a flood.
ROUND = 60.0


class ProblemMembers:
    """`owns` says whether a series would be this engine's."""

    def __init__(
        self,
        records: ProblemRecords,
        engine: Engine,
        log: AlertLog,
        by: Sequence[str],
        owns: Callable[[str], bool],
    ) -> None:
        self._records, self._engine, self._log, self._by, self._owns = records, engine, log, by, owns
        self._last = next((alert["id"] for alert in log.alerts(None, 1 << 62, 1)), 0)
        self._round, self._next_round = list[str](), 0.0
        self._log_no_room = LimitedLog("an alert is in no problem, since too many are firing")

    def look_again(self) -> None:
        self._next_round = 0.0

    def tick(self) -> None:
        logged = self._log.after(self._last, A_TICK)
        for number, _, text in logged:
            self._take(orjson.loads(text), number)
            self._last = number
        if len(logged) < A_TICK:
            self._compare_some()
        if self._records.open:
            self._add_moves()

    def _take(self, alert: Alert, number: int | None) -> None:
        now = time.time()
        if known := self._records.firing.get((alert["series"], alert["kind"])):
            if alert["state"] == "firing" and known["since"] == alert["since"]:
                return
            self._records.put(grouping.ended(known, alert, now) | {"changed": now})
        if alert["state"] == "firing" and self._records.has_room:
            member = grouping.fired(self._engine, self._by, alert, now)
            self._records.put(member | {"alert": number, "changed": now})
        elif alert["state"] == "firing":
            self._log_no_room(series=alert["series"])

    def _compare_some(self) -> None:
        engine, records = self._engine, self._records
        if not self._round and time.monotonic() >= self._next_round:
            self._round = list({*engine.status_snapshot().alerting(), *(name for name, _ in records.firing)})
            self._next_round = time.monotonic() + ROUND
        names, self._round = self._round[:A_TICK], self._round[A_TICK:]
        for name in (name for name in names if name in engine.names or self._owns(name)):
            firing = {a["kind"]: a for a in engine.series(name).alerts()} if name in engine.names else {}
            for kind in ALERTS:
                if (alert := firing.get(kind)) and (name, kind) not in records.firing and records.has_room:
                    self._take(alert, self._log.find(name, kind, alert["since"] or 0.0))
                elif not alert and (known := records.firing.get((name, kind))):
                    self._take({**known, "state": "resolved", "time": known["onset"]}, None)

    def _add_moves(self) -> None:
        records = self._records
        problems = [records.open[number] for number in sorted(records.open)[-A_TICK:]]
        spans = [(problem["onset"], problem["last_onset"]) for problem in problems]
        for name, onset, score, step in self._engine.moves(spans, NEAR_STEPS, A_TICK):
            known = records.get(key_of({"series": name, "kind": None}))
            if (known and known["onset"] == onset and score < 1.2 * known["score"]) or not records.has_room:
                continue
            member = grouping.moved(self._engine, self._by, name, onset, score)
            if any(_is_near(onset, step, x) for x in records.open_in(member["group"])):
                records.put(member | {"changed": time.time()})


def _is_near(onset: float, step: float, problem: Record) -> bool:
    return bool(problem["onset"] - NEAR_STEPS * step <= onset <= problem["last_onset"] + NEAR_STEPS * step)
