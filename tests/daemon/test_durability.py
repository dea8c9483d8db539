import resource

import numpy as np
import pytest

from tests import killing
from tests.daemons import AR1, receive, wait_for
from tests.feeds import noise
from tests.processes import streamfc


def walk(name, count, start=0):
    return [(name, 60.0 * k, value) for k, value in enumerate(np.cumsum(noise(start + count)).tolist())][
        start:
    ]


def test_kills_among_swaps_and_snapshots_lose_and_double_nothing(daemons):
    acknowledged, swaps, snapshots = killing.kill_repeatedly(
        daemons(killing.RULES), 5, np.random.default_rng(0)
    )
    assert acknowledged > 0
    assert swaps + snapshots > 0


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_a_restart_resumes_the_same_models_limits_and_seq(daemons, end):
    daemon, twin = daemons(), daemons()
    for each in (daemon, twin):
        each.observe(walk("s", 300))
        wait_for(lambda each=each: each.get("s")["status"] == "ready")
    getattr(daemon, end)()
    daemon.start(afresh=True)
    for each in (daemon, twin):
        each.observe(walk("s", 20, 300) + walk("s", 1, 310))
    assert daemon.get("s") == twin.get("s")
    assert (daemon.get("s")["seq"], daemon.get("s")["version"]) == (321, 2)


def test_a_retry_is_applied_once_even_after_a_kill(daemons):
    daemon, batch = daemons(AR1), [*walk("s", 30), ("s", 0.0, 1), ("", None, 1)]
    first = daemon.observe(batch, producer="p", batch=17)
    daemon.observe(walk("t", 1), producer="p", batch=18)
    daemon.kill()
    assert daemon.start().observe(batch, producer="p", batch=17) == first | {"duplicate": True}
    assert (first["accepted"], daemon.get("s")["seq"]) == (30, 30)
    assert "other observations" in daemon.observe(walk("u", 1), producer="p", batch=17)["error"]


def test_the_client_carries_its_observations_over_a_restart(daemons):
    daemon = daemons(AR1)
    with daemon.client(timeout=120) as client:
        for k in range(5000):
            client.observe("s", k)
            if k == 2500:
                daemon.kill()
        daemon.start()
        assert client.flush() == []
        assert (client.get("s").seq, client.get("s").value) == (5000, 4999)


def test_a_second_daemon_on_the_store_is_refused(daemons):
    first, second = daemons(AR1), daemons(start=False)
    second.config.write_text(second.config.read_text().replace(str(second.folder), str(first.folder)))
    done = streamfc("run", "-c", second.config)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "another daemon is using the store" in done.stderr


def test_a_backup_of_a_running_daemon_restores(daemons):
    daemon, restored = daemons(AR1), daemons(AR1, start=False)
    daemon.observe(walk("s", 100))
    assert streamfc("backup", restored.folder / "state.db", "-c", daemon.config).returncode == 0
    assert restored.start().get("s") == daemon.get("s")
    assert "never overwrites" in streamfc("backup", restored.folder / "state.db", "-c", daemon.config).stderr


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit to mimic a full disk")
def test_a_full_disk_stops_acknowledgements_and_the_daemon_recovers(daemons):
    daemon = daemons(AR1)
    source, forecasts = daemon.feed(), daemon.consumer("forecast/sub")
    daemon.observe(walk("s", 10))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    reply = daemon.observe(walk("s", 10, 10))
    assert (reply["ok"], reply["retry"], daemon.get("s")["seq"]) == (False, True, 10)
    for value in range(3):
        source.send_json({"series": "sub", "value": value})
    wait_for(lambda: daemon.stats()["lag"] > 0)
    assert "cannot be written" in daemon.stats()["health"]
    assert not forecasts.poll(0)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert [message["value"] for message in receive(forecasts, 3)] == [0, 1, 2]
    assert daemon.observe(walk("s", 10, 10))["accepted"] == 10
    assert (daemon.stats()["health"], daemon.stats()["lag"]) == ("ok", 0)
    daemon.kill()
    assert daemon.start().get("s")["seq"] == 20
