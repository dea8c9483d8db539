import os
import signal
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import zmq

from streamfc.daemon.workers import MOST_AT_ONCE, Task, Workers
from tests.daemon.test_slow_readers import stream, until
from tests.daemons import receive, wait_for
from tests.feeds import noise
from tests.processes import environment_running

SLOW_KERNELS = """
import pathlib, sys, time
def read_bytes(path, real=pathlib.Path.read_bytes):
    time.sleep(0.15 * (path.suffix == ".kernel"))
    return real(path)
if "--multiprocessing-fork" in sys.orig_argv:
    pathlib.Path.read_bytes = read_bytes
"""


def observe(daemon, names, count):
    observations = [{"series": name, "value": v} for v in np.cumsum(noise(count)).tolist() for name in names]
    assert daemon.ask({"op": "observe", "observations": observations})["accepted"] == len(observations)


def test_a_swap_is_published_with_its_coefficients(daemons):
    daemon = daemons()
    models = daemon.consumer("model/s\0")
    observe(daemon, ["s"], 300)
    (swap,) = receive(models)
    assert (swap["series"], swap["version"], swap["coefficients"]["d"]) == ("s", 2, 1)
    assert swap["diagnostics"]["ljung_box_p"] > 0.01
    forecast = daemon.ask({"op": "get", "series": "s"})["forecast"]
    assert (forecast["status"], forecast["model"], forecast["version"]) == ("ready", swap["model"], 2)


def test_updates_go_on_past_a_hung_worker_and_a_dead_one(daemons):
    daemon = daemons(fitting="workers = 1\ntimeout = 5")

    def stats():
        return daemon.ask({"op": "stats"})

    observe(daemon, ["first"], 60)
    wait_for(lambda: stats()["fits"].get("swapped"))
    (hung,) = stats()["fit_workers"]
    os.kill(hung, signal.SIGSTOP)
    observe(daemon, [f"s{i}" for i in range(1000)], 50)
    assert stats()["fit_queue"] >= 1000 - MOST_AT_ONCE
    wait_for(lambda: stats()["fits"].get("swapped", 0) > 2)
    (dead,) = stats()["fit_workers"]
    os.kill(dead, signal.SIGKILL)
    wait_for(lambda: dead not in stats()["fit_workers"])
    assert daemon.ask({"op": "refit", "series": "first"})["ok"]  # Without work, no other would start.
    wait_for(lambda: stats()["fit_workers"] not in ([], [dead]))
    observe(daemon, ["s0"], 1)
    assert "took over 5 s" in daemon.log.read_text()
    (last,) = stats()["fit_workers"]
    daemon.kill()
    with suppress(FileNotFoundError, ProcessLookupError):  # It has ended, and been reaped too.
        wait_for(lambda: "zombie" in Path(f"/proc/{last}/status").read_text())


def test_a_workers_start_does_not_count_towards_the_timeout(daemons, tmp_path):
    """Here each kernel takes a worker 0.15 s to load, which is far over the timeout in all."""
    daemon = daemons(start=False, fitting="workers = 1\ntimeout = 4")
    daemon.start(env=environment_running(SLOW_KERNELS, tmp_path))
    observe(daemon, ["s"], 60)
    assert wait_for(lambda: daemon.stats()["fits"], 200) == {"swapped": 1}


class Waiting(list):
    def next_task(self):
        return self.pop(0) if self else None


def results_of(works, long_ones=()):
    """Have one worker do them all. They are brief, but for those whose places are in `long_ones`."""
    results, poller = {}, zmq.Poller()
    notes = [partial(results.__setitem__, k) for k in range(len(works))]
    waiting = Waiting(
        Task(work, notes[k], notes[k], is_brief=k not in long_ones) for k, work in enumerate(works)
    )
    with closing(Workers(1, 60, poller)) as workers:

        def turn():
            workers.dispatch(waiting)
            workers.collect(dict(poller.poll(20)))
            return len(results) == len(works)

        wait_for(turn, 200)
    return results


def test_a_task_that_kills_its_worker_fails_alone():
    works = [partial(os._exit, 1) if k == 2 else partial(abs, -k) for k in range(40)]
    assert results_of(works) == {k: "the worker died" if k == 2 else k for k in range(40)}


def test_a_long_task_takes_no_brief_one_down_with_it(tmp_path):
    note = partial(os.mkdir, tmp_path / "once")  # A second try would raise, and so kill its worker.
    harmless = {k: partial(abs, -k) for k in range(2, 40)}
    results = results_of([note, partial(os._exit, 1), *harmless.values()], long_ones=[1])
    assert results == {0: None, 1: "the worker died"} | {k: k for k in harmless}


@pytest.mark.parametrize("query", ["series=s", "match=s*"])
def test_a_swap_reaches_a_stream_though_no_socket_subscribes_to_it(daemons, query):
    daemon = daemons()
    observe(daemon, ["s"], 1)
    with stream(daemon, query) as events:
        next(events)
        observe(daemon, ["s"], 60)
        assert until(events, lambda event: event["event"] == "model")[-1]["version"] == 2
