"""Every change to the engine of a daemon or a worker: recorded, then applied, then published."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from streamfc.daemon.budget import MemoryBudget
from streamfc.daemon.latency import Latency
from streamfc.daemon.publisher import Publisher
from streamfc.daemon.rejected_feeds import UNAUTHORISED, RejectedFeeds
from streamfc.engine import (
    OWN_SERIES,
    Alert,
    Batch,
    Engine,
    FitResult,
    Forecasts,
    Outcome,
    OutlookResult,
    Rejection,
    Result,
    Trace,
    resolved,
    with_ends,
)
from streamfc.errors import UserError
from streamfc.labels import encode_labels
from streamfc.logs import LimitedLog
from streamfc.method import FIRST_HISTORY
from streamfc.notify.silences import Silences
from streamfc.quotas import Quotas
from streamfc.rules import Rule
from streamfc.store.alert_log import AlertLog
from streamfc.store.changes import (
    Change,
    Commanded,
    Erased,
    Fitted,
    LabelsKept,
    Merged,
    Observed,
    OutlookMade,
    RulesSet,
)
from streamfc.store.published import Entry, Reader, entries_of
from streamfc.store.store import UnwritableError
from streamfc.wire.collector import Collector
from streamfc.wire.dropped_labels import LabelDropper

# Series are checked against new rules this many a turn, and up to so many of them rebuilt.
CHECKED_A_TURN, RETUNED_A_TURN = 512, 8
RATIONED_A_TICK = 1000
_ENDINGS = {
    "retire": "the feed has ended",
    "delete": "the series was deleted",
    "reset": "the series was reset",
}


class Service:
    """This one records nothing. `StoredService` journals each change, and may refuse it."""

    def __init__(self, engine: Engine, publisher: Publisher, quotas: Quotas, alert_log: AlertLog) -> None:
        self.engine, self.publisher, self.quotas = engine, publisher, quotas
        self.alert_log, self.silences = alert_log, Silences(engine, alert_log, self._keep)
        self.budget, self.accepted = MemoryBudget(engine, quotas), 0
        self.skipped: Counter[str] = Counter()  # samples that streamfc has no use for, by why
        self.clock_events: Counter[str] = Counter()
        self.on_progress: Callable[[], None] = lambda: None  # called throughout a long batch
        self.on_welcome: Callable[[list[str]], None] = lambda names: None
        self.before_retuning: Callable[[list[str]], None] = lambda names: None
        self.drop_labels = LabelDropper()
        self.rejected: Counter[str] = Counter()
        self.rejected_feeds = RejectedFeeds()
        self.fits: Counter[str] = Counter()
        self.unchecked: dict[str, None] = {}  # series that may still follow an old rule
        self.latency = Latency()
        self._behind_since: float | None = None
        self._may_be_rationed = True
        self._log_rejection = LimitedLog("input rejected")
        self._log_event = LimitedLog("a series' times changed")
        self._log_failed_fit = LimitedLog("fit failed")
        self._log_failed_outlook = LimitedLog("outlook failed")

    @property
    def error(self) -> str:
        """Why no change can be made just now, if that is so."""
        return ""

    def observe(self, collected: Collector, now: float | None = None) -> None:
        change = self._prepare(collected, now or time.time(), history=False)
        self._record(change)
        self._apply(change, collected)

    def welcome(self, names: list[str]) -> None:
        """These series have come from another engine. They may follow old rules, or await work."""
        self.unchecked |= dict.fromkeys(names)
        self.budget.charge(int(self.engine.archive.sizes(names).sum()))
        self.engine.jobs.resume(names)
        self.on_welcome(names)
        if names:
            self.alert_log.note_new_series()
        self._retune(self.engine.derived.among(names))

    def merge(self, collected: Collector) -> tuple[str, bool]:
        """Give one series the past that it lacks. Return its name here, and whether it is new."""
        observed = self._prepare(collected, time.time(), history=True, is_past=True)
        if collected.faults:
            raise UserError(collected.faults[0].reason)
        (name,), engine = observed.batch.names, self.engine
        if not engine.book.rule_for(name).forecast:
            raise UserError("the series has forecast = false, so it keeps no past")
        is_new = name not in engine.names
        if (not is_new and engine.series(name).is_untimed) or engine.book.rule_for(name).step == "arrival":
            raise UserError("the series has no times, so a past cannot be placed before it")
        self._record(change := Merged(observed))
        self._publish_events(change.apply(engine))
        self.budget.count_again()
        self._keep_labels(collected)
        return name, is_new

    def change(self, change: Observed | Merged) -> None:
        """Record and apply what the daemon itself has made, and publish nothing."""
        self._record(change)
        change.apply(self.engine)
        self.budget.count_again()

    def _keep_labels(self, collected: Collector) -> None:
        """Those that cannot be kept just now are offered again with the series' next observation."""
        texts = {
            name: encode_labels(collected.labels[name])
            for name in self.engine.labels.lacking(collected.labels)
        }
        if kept := {name: text.decode() for name, text in texts.items() if 0 < len(text) <= self.budget.room}:
            self._record(change := LabelsKept(kept))
            change.apply(self.engine)
            self.budget.charge(sum(map(len, kept.values())))

    def _record(self, change: Change) -> None:
        pass

    def _add_to_record(self, entries: list[Entry]) -> None:
        pass

    def _drop_from_record(self, names: list[str]) -> None:
        pass

    def record_reader(self) -> Reader:
        raise UserError("nothing keeps a record here")

    def _keep(self, key: str, document: object) -> None:
        self.alert_log.keep(key, document)

    def when_durable(self, then: Callable[[str], None]) -> None:
        """Call `then`, in order, once the changes so far are as safe as they will be, or with why not."""
        then("")

    def _prepare(self, collected: Collector, now: float, history: bool, is_past: bool = False) -> Observed:
        self.drop_labels(collected)
        engine, scope = self.engine, OWN_SERIES if is_past else collected.scope
        feeds_derived = engine.derived.routing.derives and scope.outputs != OWN_SERIES.outputs
        scope = scope._replace(labels=collected.labels) if feeds_derived else scope
        if not engine.knows_all(collected.batch().names, scope):
            self.budget.admit(collected, scope)
        batch = collected.batch()
        self._retune(batch.names)
        self.silences.exclude(collected, now, is_past)
        if feeds_derived:
            scope = scope._replace(unlearned=self.silences.unlearned_derived(batch, now))
            batch = with_ends(batch, [name for name in collected.ended if engine.derived.has_member(name)])
        if not history:
            return Observed(batch, now, room_to_wait=self.room(len(batch.names)), scope=scope)
        return Observed(batch, now, self._room_to_load(batch), scope=scope)

    def _apply(self, change: Observed, collected: Collector) -> tuple[list[Rejection], list[int]]:
        """Return what was rejected and what is held. No forecast of a history is published."""
        rejections, held = list(collected.faults), list[int]()
        waiting, known, reserved = list[Outcome](), len(self.engine.names), self.engine.history_reserved
        self.accepted -= self.engine.derived.taken + self.engine.held_back
        outcomes = change.outcomes(self.engine)
        self.accepted += self.engine.derived.taken
        for outcome in outcomes:
            self.accepted += len(outcome.forecasts.heads)
            self.on_progress()
            rejections += (rejection.at(collected.positions) for rejection in outcome.rejections)
            held += (collected.positions[position] for position in outcome.held)
            waiting.append(outcome)
            if outcome.stretch is not None:
                if not change.room:
                    self._publish_forecasts(outcome.stretch)
                self._publish_notices(waiting)
                waiting = []
        self.accepted += self.engine.held_back
        if self.drop_labels.keys and (copies := sum(map(self._is_duplicate, rejections))):
            rejections = [rejection for rejection in rejections if not self._is_duplicate(rejection)]
            self.skipped["duplicate"] += copies
        for rejection in rejections:
            self.reject(rejection)
        self.skipped.update(collected.skipped)
        new = FIRST_HISTORY * (len(self.engine.names) - known)  # These steps were charged on admission.
        self.budget.charge(8 * max(self.engine.history_reserved - reserved - new, 0))
        if change.room:
            self.budget.count_again()
        with suppress(UnwritableError):  # The batch is safe, and at worst these series will be stale.
            self.command("retire", [name for name in collected.ended if name in self.engine.names])
            if collected.labels:
                self._keep_labels(collected)
        self._flush_log()
        self.latency.observe(time.perf_counter() - collected.began)
        return rejections, held

    def _publish_forecasts(self, forecasts: Forecasts) -> None:
        if entries := entries_of(forecasts):
            self._add_to_record(entries)
        self.publisher.send_forecasts(forecasts)

    def complete(self, names: list[str]) -> None:
        """Publish these series' last steps, whose time is over."""
        if names:
            self._record(change := Commanded("complete", names, time.time()))
            for outcome in self.engine.complete(names, change.now):
                self._publish_forecasts(outcome.forecasts)
                self._publish_notices([outcome])
            self._flush_log()

    def _is_duplicate(self, rejection: Rejection) -> bool:
        """Of two replicas that read one counter, the slower is always late, and that is no fault."""
        return rejection.kind == "late" and self.engine.book.rule_for(rejection.series or "").counter

    def _publish_notices(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            if outcome.alerts or outcome.traces:
                self._announce(outcome.alerts, outcome.traces)
            self._publish_events(outcome.events)

    def _publish_events(self, events: list[dict[str, Any]]) -> None:
        for event in events:
            self.publisher.send("clock", event["series"], event)
            self.clock_events[event["event"]] += 1
            self._log_event(series=event["series"], what=event["summary"])

    def _announce(self, alerts: list[Alert], traces: list[Trace]) -> None:
        alerts, numbers = self.marked(alerts), list[int]()
        with suppress(UnwritableError):
            numbers += self.alert_log.add(alerts, traces)
        for alert, number in zip_longest(alerts, numbers):
            self.publisher.send_alert(alert, number)

    def _flush_log(self) -> None:
        with suppress(UnwritableError):
            self.alert_log.flush()

    def marked(self, alerts: list[Alert]) -> list[Alert]:
        """Return alerts with `silenced` set in those that are."""
        now = time.time()
        return [alert | {"silenced": True} if self.silences.covers(alert, now) else alert for alert in alerts]

    def reject(self, rejection: Rejection) -> None:
        self.rejected[rejection.kind] += 1
        self.rejected_feeds.note(rejection, time.time())
        message = rejection.message()
        if rejection.kind != UNAUTHORISED:
            self.publisher.send("reject", None, message)
        self._log_rejection(**message)

    def apply_result(self, result: Result) -> None:
        """Take a fit or an outlook from a worker, as far as memory allows, unless it has become void."""
        if not self.engine.jobs.is_current(result):
            return
        if isinstance(result, FitResult):
            self._apply_fit(result)
        else:
            self._apply_outlook(result)

    def _apply_fit(self, result: FitResult) -> None:
        series = self.engine.series(result.series)
        if result.plan and not self.budget.grant(self.engine.costs.of_plan(series.name, result.plan)):
            result = result._replace(plan=None, failure="its new plan does not fit in limits.memory")
        steps = min(result.history, series.capacity + self.room(1) - 1)
        self.budget.charge(8 * max(steps - series.capacity, 0))
        change = Fitted(result._replace(history=steps))
        self._record(change)
        swaps = change.apply(self.engine)
        self.fits["failed" if result.failure else "swapped" if swaps else "kept"] += 1
        if result.failure:
            self._log_failed_fit(series=result.series, reason=result.failure)
        for swap in swaps:
            if self.publisher.is_wanted("model", swap.series):
                self.publisher.send("model", swap.series, swap.describe())

    def _apply_outlook(self, result: OutlookResult) -> None:
        if not self.budget.grant(self.engine.costs.of_outlook(result.series, result.far)):
            result = result._replace(far=(), failure="its far leads do not fit in limits.memory")
        self._record(change := OutlookMade(result))
        change.apply(self.engine)
        if result.failure:
            self._log_failed_outlook(series=result.series, reason=result.failure)

    def command(self, command: str, names: list[str], score: float = 0.0) -> None:
        if names:
            change = Commanded(command, names, time.time(), score)
            self._record(change)
            before = self._alerts_of(names)
            recorded = [x for x in names if x in self.engine.names and self.engine.series(x).rule.record]
            change.apply(self.engine)
            after = self._alerts_of(names)
            gone = [name for name in names if name not in self.engine.names]
            if gone:
                self.budget.count_again()
            if recorded := [name for name in recorded if command == "reset" or name not in self.engine.names]:
                self._drop_from_record(recorded)
            changed = sorted(before.keys() ^ after.keys())
            if alerts := [after.get(key) or self._ending(command, before[key]) for key in changed]:
                fired = dict.fromkeys(name for name, _ in after.keys() - before.keys())
                self._announce(alerts, [self.engine.series(name).trace() for name in fired])
            for name in names if command == "reset" else gone:
                self.publisher.send("deleted", name, {"series": name, "reset": command == "reset"})

    def _ending(self, command: str, alert: Alert) -> Alert:
        if command in ("intended", "dismiss"):
            return self.engine.series(alert["series"]).ending(alert["kind"])
        return resolved(alert, _ENDINGS.get(command, ""))

    def erase(self, names: list[str], start: float, end: float) -> list[int]:
        """Return how many values each series has lost."""
        if not names:
            return []
        self._record(change := Erased(names, start, end))
        return change.apply(self.engine)

    def set_rules(self, rules: Sequence[Rule]) -> None:
        """Each series comes under the new rules before its next observation, or sooner."""
        change = RulesSet(list(rules))
        if self._are_new(change):
            self.budget.check(rules)
            self._record(change)
            change.apply(self.engine)
        self.unchecked = dict.fromkeys(self.engine.names)
        self._retune(self.engine.derived.among(self.engine.names))  # Their members' batches do not name them.

    def _are_new(self, ruled: RulesSet) -> bool:
        return ruled.encode() != RulesSet(list(self.engine.book.rules)).encode()

    def retune_some(self) -> None:
        names = [self.unchecked.popitem()[0] for _ in range(min(CHECKED_A_TURN, len(self.unchecked)))]
        stale = self.engine.under_old_rules(names)
        self.unchecked.update(dict.fromkeys(stale))
        self._retune(list(islice(stale, RETUNED_A_TURN)))

    def note_backlog(self, more_waiting: bool) -> None:
        self._behind_since = (self._behind_since or time.monotonic()) if more_waiting else None

    @property
    def lag(self) -> float:
        """Seconds since the ingest socket was last empty, which no waiting message there can exceed."""
        return time.monotonic() - since if (since := self._behind_since) else 0.0

    def _alerts_of(self, names: list[str]) -> dict[tuple[str, str], Alert]:
        known = (self.engine.series(name) for name in names if name in self.engine.names)
        return {(alert["series"], alert["kind"]): alert for series in known for alert in series.alerts()}

    def _retune(self, names: list[str]) -> None:
        if self.unchecked:
            suspects = list(dict.fromkeys(name for name in names if name in self.unchecked))
            outdated = self.engine.under_old_rules(suspects)
            self.before_retuning(outdated)
            self.command("retune", outdated)
            for name in suspects:
                del self.unchecked[name]

    def room(self, series: int) -> int:
        """Return how many more steps of history each of this many series may hold."""
        steps = min(
            self.quotas.total_history - self.engine.history_reserved, self.budget.room_for_history // 8
        )
        return min(max(steps // max(series, 1), 1), self.quotas.history)

    def _room_to_load(self, batch: Batch) -> int:
        """Return how many steps each series of a history may hold.

        All that its rule allows is set aside for it until it is fitted, unless that would crowd out others.
        """
        room, engine = self.room(len(batch.names)), self.engine
        if self.budget.room_for_history > self.budget.charged or not batch.names:
            return room
        held = max(
            (engine.series(name).steps_held for name in batch.names if name in engine.names), default=0
        )
        return min(room, held + 2 * int(np.bincount(batch.observations["series"], minlength=1).max()))

    def ration(self) -> None:
        """Rollups grow without asking, so stop some while memory is short, and let them go on later."""
        if self.budget.room < 0:
            self.command("ration", self.engine.rationed(False, RATIONED_A_TICK))
            self._may_be_rationed = True
        elif self._may_be_rationed and self.budget.room_for_new > 0:
            self.command("unration", names := self.engine.rationed(True, RATIONED_A_TICK))
            self._may_be_rationed = bool(names)
