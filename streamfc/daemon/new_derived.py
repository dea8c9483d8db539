"""Starting new derived series from the histories that their members hold, one at a time."""

import time

from streamfc.daemon.service import Service
from streamfc.store.changes import Merged, Observed
from streamfc.wire.collector import Collector


class DerivedStarter:
    """What it works out is journalled, since recovery may find the members at other positions."""

    def __init__(self, service: Service) -> None:
        self._service, self._waiting = service, dict[str, list[str]]()
        service.before_retuning = self._before_retuning

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting)

    def look(self) -> None:
        """The rules may have changed. Each new series is ready for its members' next readings at once."""
        service, derived = self._service, self._service.engine.derived
        lacking, collected = derived.lacking_past(), Collector()
        batch, scope = derived.last_readings(lacking)
        collected.extend(batch, range(len(batch.observations)))
        service.budget.admit(collected, scope)
        if collected.positions:
            service.change(Observed(collected.batch(), time.time(), scope=scope))
        self._waiting = lacking

    def step(self) -> None:
        self._give_past(next(iter(self._waiting)))

    def _before_retuning(self, names: list[str]) -> None:
        """A member that is no longer to be forecast is about to lose its history."""
        engine = self._service.engine
        if self._waiting and (leaving := {name for name in names if not engine.book.rule_for(name).forecast}):
            for output in [
                output for output, members in self._waiting.items() if not leaving.isdisjoint(members)
            ]:
                self._give_past(output)

    def _give_past(self, output: str) -> None:
        service = self._service
        if output in service.engine.names:
            past = service.engine.derived.past_of(output, self._waiting[output])
            if len(past.observations):
                service.change(Merged(Observed(past, time.time(), service.room(1))))
        del self._waiting[output]
        service.on_progress()
