"""What the daemon and a Kafka worker share: an engine with its fitting workers, alerts and housekeeping."""

import gc
import re
import socket
import sys
import time
from collections.abc import Callable, Container, Iterable
from contextlib import suppress

from streamfc._machine import trim_heap
from streamfc.config import Config
from streamfc.daemon import queries
from streamfc.daemon.erasing import Eraser
from streamfc.daemon.event_loop import EventLoop
from streamfc.daemon.feedback import Feedback
from streamfc.daemon.health import Health
from streamfc.daemon.idle_series import IdleCheck
from streamfc.daemon.new_derived import DerivedStarter
from streamfc.daemon.operations import Context, Operation, Reply
from streamfc.daemon.receivers import Receivers
from streamfc.daemon.service import Service
from streamfc.daemon.tasks import Answer, TaskQueue
from streamfc.daemon.workers import Workers
from streamfc.errors import PassingError, UserError
from streamfc.grouping import Record
from streamfc.logs import log
from streamfc.store.store import UnwritableError
from streamfc.warming import warm_serving
from streamfc.wire.dropped_labels import LabelDropper
from streamfc.wire.messages import encode

TICK = 1.0  # seconds between heartbeats, and between rounds of housekeeping
# The longest that another thread, HTTP say, can keep the interpreter from the loop.
SWITCH_INTERVAL = 0.0005
# With this many seconds of lag, the process is alive but not ready.
MOST_LAG = 30.0
# From this share of `limits.memory`, freed memory is given back to the system at each tick.
TRIMMED_FROM = 0.8


class EngineProcess(EventLoop):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._next_tick = 0.0
        try:
            config.quotas.check_memory()
            self._assemble(self._open())
        except BaseException:
            self._stack.__exit__(*sys.exc_info())
            raise

    def _open(self) -> Service:
        """Open what only this kind of process has, and have `_stack` close it."""
        raise NotImplementedError

    def _storage(self) -> dict[str, int]:
        """Return the `store` field of `stats`."""
        raise NotImplementedError

    def _assemble(self, service: Service) -> None:
        config, self.service = self.config, service
        self.publisher, self.alert_log = service.publisher, service.alert_log
        service.drop_labels = LabelDropper(config.ingest.drop_labels)
        warm_serving()
        service.on_progress = self._note_progress
        self.workers = Workers(config.fitting_workers, config.fitting.timeout, self._poller)
        self._stack.callback(self.workers.close)
        self.tasks = TaskQueue(service)
        self.health, self._idle_check = Health(service, self.workers, self._storage), IdleCheck(self.service)
        self.health.links = self.links
        self._eraser, self.receivers = Eraser(service), Receivers(config, service, self._owns)
        self._starter = DerivedStarter(service)
        self._stack.callback(self.receivers.close)
        self.receivers.start(self._dashboard)
        self._asked_to_reload = list[Answer]()
        problems, verdicts = self.receivers.records, self.receivers.verdicts
        self.health.verdicts = lambda: verdicts.counts() if self._leads else {}  # A bridge adds them up.
        feedback = Feedback(service, verdicts, problems)
        self.context = Context(service, self.health, self.tasks, problems, feedback, self._ask_to_reload)
        try:
            self._set_rules(config)
        except UnwritableError as error:
            raise PassingError(str(error)) from None
        service.on_welcome = self.receivers.inherit
        if not self.shares_its_configuration:
            names = list({*service.engine.status_snapshot().alerting(), *self.receivers.told.series()})
            self.receivers.inherit(names, is_everything=True)
            self.receivers.keep()

    def _owns(self, name: str) -> bool:
        """Whether a series of this name would be this process'."""
        return True

    @property
    def _leads(self) -> bool:
        """Whether it is the one that works out the problems."""
        return True

    def _publish_problem(self, problem: Record) -> None:
        pass

    def operate(self, operation: Operation) -> Reply | Answer:
        return operation.run(self.context)

    def _dashboard(self) -> str | None:
        """Return the address at which people reach the dashboard."""
        if url := self.config.http.url:
            return url.rstrip("/") + "/"
        bound = next(iter(self.addresses.get("http", ())), None)
        return bound and re.sub(r"//(0\.0\.0\.0|\[::\]):", f"//{socket.gethostname()}:", bound)

    @property
    def _is_busy(self) -> bool:
        """Whether there is work to go on with, even if no input comes."""
        has_work = (
            self.service.unchecked or self._eraser.is_busy or self._starter.is_busy or self.tasks.has_results
        )
        return bool(has_work) and not self.service.error

    @property
    def error(self) -> str:
        return self.service.error

    @property
    def unreadiness(self) -> str:
        lag = self.service.lag
        return f"input has been waiting for {lag:.0f} s" * (lag > MOST_LAG)

    def latest(self, name: str) -> bytes | None:
        engine = self.service.engine
        return encode(queries.forecast_of(engine, name)) if name in engine.names else None

    def latest_page(self, cursor: int, count: int) -> tuple[list[tuple[str, bytes]], int | None]:
        engine = self.service.engine
        names, end = queries.page(engine, "*", cursor, queries.forecasts_a_page(engine, count))
        return [(m["series"], encode(m)) for m in queries.forecasts_of(engine, names) if m["n"]], end

    def kept_labels(self, names: Iterable[str]) -> dict[str, bytes]:
        return self.service.engine.labels.kept(names)

    def run(self) -> None:
        self._note_progress()
        sys.setswitchinterval(SWITCH_INTERVAL)
        gc.freeze()  # A full collection would otherwise walk all that numba and scipy have loaded.
        log.info("running", **self.addresses, series=len(self.service.engine.names))
        with self._stack:
            while not self._stopping:
                self._turn()
                self._note_progress()
            self._finish()
        log.info("stopped")

    def _turn(self) -> None:
        """Wait for input and take it, then call `_between_batches`."""
        raise NotImplementedError

    def _finish(self) -> None:
        raise NotImplementedError

    def _between_batches(self, ready: Container[object]) -> None:
        """Do a little of each long job."""
        if self._bell.fileno() in ready:
            self._bell.recv(4096)
        self.mailbox.serve()
        self.workers.collect(ready)
        self.workers.dispatch(self.tasks)  # So they work on while their results are applied.
        with suppress(UnwritableError):
            if time.monotonic() >= self._next_tick:
                self._next_tick = time.monotonic() + TICK
                self._tick()
            if not self.service.error:
                self._background()
        self.workers.dispatch(self.tasks)

    def _background(self) -> None:
        self.tasks.apply_results()
        if self._reloads:
            self._reload(self._reloads.pop())
        if self._starter.is_busy:
            self._starter.step()
        elif self.service.unchecked:
            self.service.retune_some()
        elif self._eraser.is_busy:
            self._eraser.step()

    def _tick(self) -> None:
        trim_heap(TRIMMED_FROM * self.config.quotas.memory)
        try:
            self._idle_check.tick()
            self.service.ration()
        finally:
            for problem in self.receivers.tick(self._leads):
                self._publish_problem(problem)

    def _ask_to_reload(self) -> Answer:
        if self.error:
            raise UnwritableError(self.error)
        self._asked_to_reload.append(answer := Answer())
        answer.set_running_or_notify_cancel()
        self.reload(self.read_config)
        return answer

    def _reload(self, load: Callable[[], Config]) -> None:
        try:
            config = load()
            self._adopt(config)
        except UserError as error:
            log.error("the configuration was not reloaded", reason=str(error))
            self.health.reload_error = str(error)
            while self._asked_to_reload:
                self._asked_to_reload.pop().set_exception(UserError(f"nothing was reloaded: {error}"))
        except UnwritableError:
            self._reloads.append(load)
            raise
        else:
            self.health.reload_error, fixed = "", self.config.fixed_sections_changed(config)
            log.info("configuration reloaded", need_a_restart=fixed)
            while self._asked_to_reload:
                self._asked_to_reload.pop().set_result({"need_a_restart": fixed})

    def _adopt(self, config: Config) -> None:
        self._set_rules(config)

    def _set_rules(self, config: Config) -> None:
        """A worker has only some of a derived series' members, and so cannot give it a past."""
        self.service.set_rules(config.rules)
        self.derives = self.service.engine.derived.routing.derives
        if not self.shares_its_configuration:
            self._starter.look()
