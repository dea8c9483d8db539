"""All that follows from alerts: the problems that they make, and what each receiver is told."""

from collections.abc import Callable
from contextlib import suppress

from streamfc.config import Config
from streamfc.daemon.service import Service
from streamfc.grouping import Record
from streamfc.notify.notifier import Notifier
from streamfc.notify.posting import Poster
from streamfc.notify.problem_members import ProblemMembers
from streamfc.notify.problem_notifier import ProblemNotifier
from streamfc.notify.problem_records import ProblemRecords
from streamfc.notify.problems import Problems
from streamfc.notify.told import Told, receiver_ids
from streamfc.notify.verdicts import Verdicts
from streamfc.store.store import UnwritableError


class Receivers:
    """`owns` says whether a series would be this process'."""

    def __init__(self, config: Config, service: Service, owns: Callable[[str], bool]) -> None:
        log, self._config, self._service = service.alert_log, config, service
        self.told, kept = Told(log.told(), log.keep_told), log.problems()
        self.records = ProblemRecords(kept, log.keep_problems, config.quotas.problem_bytes)
        self.verdicts = Verdicts(kept, log.keep_problems)
        self._members = ProblemMembers(self.records, service.engine, log, config.problems.by, owns)
        self._problems, self._has_led = Problems(self.records, config.problems.wait), False
        self._of_alerts, self._of_problems = list[Notifier](), list[ProblemNotifier]()
        self.posters = list[Poster]()  # in the order of the configuration

    def start(self, dashboard: Callable[[], str | None]) -> None:
        config, service, ids = self._config, self._service, receiver_ids(self._config.receivers)
        self.told.keep_only(ids)
        for receiver, identity in zip(config.receivers, ids, strict=True):
            room = config.quotas.bytes_for("receivers") // len(config.receivers)
            shared = service.silences, dashboard, room, self.told, identity
            if receiver.problems:
                self._of_problems.append(
                    ProblemNotifier(receiver, self.records, config.problems.wait, *shared)
                )
                self.posters.append(self._of_problems[-1].poster)
            else:
                self._of_alerts.append(notifier := Notifier(receiver, service.engine, *shared))
                self.posters.append(notifier.poster)
                service.publisher.on_alert.append(notifier.put)

    def inherit(self, names: list[str], is_everything: bool = False) -> None:
        """See `Notifier.inherit`."""
        self._members.look_again()
        for notifier in self._of_alerts:
            notifier.inherit(names, is_everything)

    def tick(self, leads: bool) -> list[Record]:
        """Only the process that `leads` works out problems. Return those that have changed."""
        for notifier in self._of_alerts:
            notifier.tick()
        self._members.tick()
        if leads and not self._has_led:
            self._problems.look_again()
            for each in self._of_problems:
                each.start_again()
        self._has_led, changed = leads, self._problems.tick() if leads else []
        for each in self._of_problems:
            each.tick(changed) if leads else each.note_finished()
        self.keep()
        return changed

    def keep(self) -> None:
        with suppress(UnwritableError):  # It is tried again at the next tick.
            self.records.flush()
            self.told.flush()

    def close(self) -> None:
        notifiers: list[Notifier | ProblemNotifier] = [*self._of_alerts, *self._of_problems]
        self._of_alerts, self._of_problems = [], []
        for notifier in notifiers:
            notifier.stop()
        for notifier in notifiers:
            notifier.close()
        self.keep()
