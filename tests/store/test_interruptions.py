"""Whatever is done to a daemon's series, kills, restarts, saves and pickles in between change nothing.

`scripts/test tests/store/test_interruptions.py --fresh-seeds 2000` tries new mixtures.
"""

import pickle
import re
import tempfile
import warnings
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, note

from streamfc.config import Config
from streamfc.daemon.service import Service
from streamfc.daemon.stored_service import StoredService
from streamfc.engine import Engine
from streamfc.engine.memory import heap, history
from streamfc.errors import UserError
from streamfc.fitting.refit import refit
from streamfc.notify.silences import SilenceRequest
from streamfc.outlook import look
from streamfc.quotas import Quotas
from streamfc.store import saving
from streamfc.store.alert_log import AlertLog
from streamfc.store.store import Store
from streamfc.wire.output import forecast_messages
from tests.engine.test_anything import pick
from tests.feeds import check_no_page_leaks, check_promises, held, noise
from tests.models import seeds
from tests.services import Recorder, collected, erase, reload

START, STEP, LIMITS = 1_760_486_400, 60, Quotas()
NAMES, NOISE = ["auto", "given", "calls_total", "led", "late comer"], noise(1 << 14)
MODEL_KEYS = {"seasons": [[], [24]], "transform": ["none"], "timezone": ["Europe/Berlin"], "step": ["1m"]}
OTHER_KEYS = {
    "horizon": [1, 13, 40, 200, 260, "30m"],
    "lateness": [0, 3, 200],
    "levels": [[], [80, 99]],
    "history": [64, 300],
    "same_step": ["first", "mean", "max"],
    "breach_above": [20, 55, 1e6],
    "breach_within": ["3h"],
    "anomaly": [False, 0.05],
}


def some_of(rng, keys, chance):
    return {key: pick(rng, choices) for key, choices in keys.items() if rng.random() < chance}


def without_id(message):
    """A saved fleet has no log of alerts, so their ids start again."""
    kind, series, body = message
    return kind, series, re.sub(rb',"id":\d+}$', b"}", body)


class Run:
    """One engine that is never interrupted, and a stored one that is. Both are told the same."""

    def __init__(self, seed, folder):
        self.rng, self.path = np.random.default_rng(seed), folder / "s.db"
        self.step, self.now, self.owed, self.load_tests, self.jobs = 400, START + STEP * 400.0, [], [], []
        self.model_keys, self.is_linked = some_of(self.rng, MODEL_KEYS, 0.2), self.rng.random() < 0.25
        self.rules = self.draw_rules()
        self.steady = Service(Engine(self.rules), Recorder(), LIMITS, AlertLog.in_memory())
        self.open()

    def open(self):
        self.store = Store(self.path, self.rules)
        self.shaken, self.jobs = StoredService(self.store, Recorder(), LIMITS), []
        reload(self.shaken, self.rules)

    @property
    def both(self):
        return self.steady, self.shaken

    def draw_rules(self):
        rules = [{"match": "*_total", "counter": True}, {"match": "giv*", "model": {"d": 1, "ma": [-0.6]}}]
        rules += [{"match": "led", "inputs": ["auto"]}] * self.is_linked
        rules += [{"match": "nothing", "horizon": 700, "inputs": ["given"]}] * (self.rng.random() < 0.3)
        rules = [some_of(self.rng, OTHER_KEYS, 0.25) | rule for rule in rules]
        rules[0].pop("same_step", None)
        defaults = self.model_keys | some_of(self.rng, OTHER_KEYS | {"same_step": ["last"]}, 0.25)
        return Config.parse({"series": rules, "defaults": defaults}).rules

    def value(self, name, step):
        """A counter rises by 10 a second, and by far more in a load test."""
        if name == "calls_total":
            return 10.0 * STEP * step + sum(1e6 * np.clip(step - a, 0, b - a) for a, b in self.load_tests)
        return 50 + 9 * (step % 24 > 8) + NOISE[(step + 999 * NAMES.index(name)) % len(NOISE)]

    def rows(self, pairs):
        return [(name, START + STEP * step, self.value(name, step)) for name, step in pairs]

    def send(self, pairs):
        rows = self.rows(pairs)
        self.steady.observe(collected(rows))
        for first, end in pairwise([0, *sorted(self.rng.integers(0, len(rows) + 1, 2)), len(rows)]):
            self.shaken.observe(collected(rows[first:end]))

    def feed(self):
        rng, names = self.rng, NAMES[: 4 + (self.step > 500)]
        count = pick(rng, [1, 3, 20, 60, 60, 150, 150, 1100 if not self.is_linked else 5])
        steps, self.step = range(self.step, self.step + count), self.step + count
        self.now = START + STEP * (self.step - 0.75)
        self.send((name, step) for step in steps for name in names)

    def outage(self):
        count = pick(self.rng, [1, 5, 40, 94])
        self.owed += [(name, step) for step in range(self.step, self.step + count) for name in NAMES[:4]]
        self.step += count
        self.now = START + STEP * (self.step - 0.75)

    def backlog(self):
        self.send(self.owed[:: pick(self.rng, [1, -1])])
        self.owed = []

    def merge(self):
        name, first = pick(self.rng, NAMES), self.step - pick(self.rng, [5, 100, 390])
        for service in self.both:
            with suppress(UserError):
                service.merge(collected(self.rows((name, step) for step in range(first, self.step - 2))))

    def silence(self):
        """Either a load test is planned, or a past period is taken out."""
        first = self.step + pick(self.rng, [-60, -8, 2, 30])
        last = first + pick(self.rng, [1, 20])
        self.load_tests += [(first, last)] * (first > self.step)
        period = {"start": START + STEP * (first + 0.0), "end": START + STEP * (last + 0.0), "learn": False}
        wish = SilenceRequest.parse(period | {"match": "*_total" if first > self.step else "*"})
        for service in self.both:
            service.silences.add(wish, self.now)
            erase(service)

    def command(self):
        command, name = pick(self.rng, ["reset", "delete", "refit", "stale", "retire"]), pick(self.rng, NAMES)
        for service in self.both:
            service.command(command, [name] * (name in service.engine.names))

    def reload(self):
        keeps_models, before = self.rng.random() < 0.8, self.forecasts(self.steady)
        self.model_keys = self.model_keys if keeps_models else some_of(self.rng, MODEL_KEYS, 0.3)
        self.rules = self.draw_rules()
        for service in self.both:
            reload(service, self.rules)
        for old, new in zip(before, self.forecasts(self.steady), strict=True):
            count = min(len(old["forecast"]), len(new["forecast"]))
            if keeps_models and not (
                self.is_linked and old["series"] == "led"
            ):  # Its input may have changed.
                assert new["forecast"][:count] == old["forecast"][:count]

    def work(self):
        """Results come back one turn later, as they would from another process."""
        for apply in self.jobs:
            apply()
        self.jobs = []
        engines = [service.engine for service in self.both]
        for name in sorted(engines[0].names):
            if engines[0].series(name).is_fit_pending:
                self.hand_out(refit, [engine.jobs.fit_job(name) for engine in engines], Service.apply_result)
            if engines[0]._table.row(engines[0].series(name).place).renewal.asked:
                self.hand_out(
                    look, [engine.jobs.outlook_job(name) for engine in engines], Service.apply_result
                )

    def hand_out(self, function, jobs, apply):
        """The two jobs are the same but for their numbers, so the work is done once."""
        np.testing.assert_equal(*(job._replace(epoch=0, rule=job.rule.key)._asdict() for job in jobs))
        result = function(jobs[0])
        for service, job in zip(self.both, jobs, strict=True):
            self.jobs.append(partial(apply, service, result._replace(epoch=job.epoch)))

    def snapshot(self):
        for _ in range(self.rng.integers(1, 8)):
            self.store.snapshot(1)

    def kill(self):
        self.store.abandon()
        self.open()

    def restart(self):
        self.store.close()
        self.open()

    def save_and_pickle(self):
        """The engine goes by way of a `Fleet`, which has no silences."""
        silences = self.store.alert_log.kept("silences")
        self.store.abandon()
        saving.save(pickle.loads(pickle.dumps(saving.load(self.path))), self.path)
        store = Store(self.path, self.rules)
        store.alert_log.keep("silences", silences)
        store.close()
        self.open()

    def forecasts(self, service):
        return list(forecast_messages(service.engine.current(sorted(service.engine.names)), plain=True))

    def check(self):
        steady, shaken = (
            sorted(map(without_id, s.publisher.messages), key=lambda m: (m[0], m[1] or "")) for s in self.both
        )
        assert shaken == steady
        assert self.forecasts(self.shaken) == self.forecasts(self.steady)
        for message in self.forecasts(self.steady):
            check_promises(message)
            own, other = (service.engine.series(message["series"]) for service in self.both)
            assert (own.alerts(), own.is_fit_pending) == (other.alerts(), other.is_fit_pending)
            np.testing.assert_array_equal(own.values(), other.values())
            if own.grid.step == STEP and own.n:
                self.check_values(own.name)
        for service in self.both:
            check_no_page_leaks(service.engine)
            service.publisher.messages.clear()

    def check_values(self, name):
        """Each is the one that was sent for its time."""
        found = held(self.steady.engine, name)
        sent = [10 if name == "calls_total" else self.value(name, round((t - START) / STEP)) for t in found]
        np.testing.assert_allclose(list(found.values()), sent, rtol=1e-9)


ACTIONS = (
    ["feed"] * 6 + ["work"] * 4 + ["reload"] * 3 + ["outage", "backlog", "merge", "silence", "command"] * 2
)
ACTIONS += ["snapshot", "kill", "kill", "restart", "save_and_pickle"]


@pytest.fixture(autouse=True)
def _compacting_often(monkeypatch):
    monkeypatch.setattr(heap, "LEAST_FREED", 100)
    monkeypatch.setattr(heap, "LEAST_STEP", 2000)
    monkeypatch.setattr(history, "LEAST_SPARE", 330)


@given(seeds)
def test_an_interrupted_engine_does_what_one_that_is_not_does(seed):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        run = Run(seed, Path(folder))
        try:
            with mock.patch("time.time", side_effect=lambda: run.now):
                for _ in range(20):
                    note(action := pick(run.rng, ACTIONS))
                    getattr(run, action)()
                    run.check()
        finally:
            run.store.abandon()
    assert [str(warning.message) for warning in caught if warning.category is RuntimeWarning] == []
