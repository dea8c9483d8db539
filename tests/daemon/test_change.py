import json

import numpy as np
import pytest

from tests.daemons import AR1, wait_for
from tests.feeds import engine_for, feed, noise, unscored
from tests.processes import streamfc

WALK = [("s", 60.0 * k, value) for k, value in enumerate(np.cumsum(noise(101)).tolist())]
NEW = "[defaults]\nhorizon = 3\nmodel = { d = 1, ma = [0.5] }\n"


@pytest.mark.parametrize("how", ["reload", "restart", "kill"])
def test_new_rules_apply_to_the_history_that_a_series_has(daemons, how):
    daemon = daemons(AR1)
    daemon.observe(WALK[:100])
    daemon.configure(NEW)
    if how != "restart":
        assert daemon.reload()["need_a_restart"] == []
    if how != "reload":
        daemon.kill()
        daemon.start()
    daemon.observe(WALK[100:])
    expected = feed(engine_for(horizon=3, model={"d": 1, "ma": [0.5]}), WALK)[-1]
    assert unscored(daemon.get("s")) == unscored(expected) | {"version": 2}


def test_a_bad_file_changes_nothing(daemons):
    daemon = daemons(AR1)
    daemon.observe(WALK)
    before = daemon.get("s")
    daemon.configure(NEW + "horizn = 4\n")
    assert "'horizon'" in daemon.reload()["reason"]
    assert daemon.get("s") == before


def test_a_series_that_turns_automatic_is_fitted_at_once_and_keeps_its_model_through_other_changes(daemons):
    daemon = daemons(AR1)
    daemon.observe(WALK)
    daemon.configure("")
    daemon.reload()
    wait_for(lambda: daemon.get("s")["version"] == 3)
    daemon.configure("[defaults]\nhorizon = 2\n")
    daemon.reload()
    message = wait_for(lambda: len(daemon.get("s")["forecast"]) == 2 and daemon.get("s"))
    assert (message["status"], message["version"]) == ("ready", 3)


def test_series_are_listed_described_refitted_reset_and_deleted(daemons):
    daemon = daemons()

    def run(*arguments):
        return streamfc(*arguments, "-c", daemon.config)

    daemon.observe([(name, time, value) for name in ("a[1]", "a1", "b") for _, time, value in WALK[:40]])
    assert [line.split()[0] for line in run("list", "a*").stdout.splitlines()] == ["series", "a1", "a[1]"]
    run("refit", "b")
    wait_for(lambda: daemon.get("b")["status"] == "ready")
    described = json.loads(run("describe", "b").stdout)
    assert (described["history"], described["rule"]["horizon"]) == (40, 12)
    assert "a(t)" in described["equation"]
    run("reset", "b")
    assert run("delete", "a[1]").stderr == "1 series deleted\n"
    daemon.kill()
    daemon.start().observe([("b", None, 5)])
    message = daemon.get("b")
    assert (message["n"], message["seq"], message["status"], message["forecast"][0]) == (1, 41, "warming", 5)
    assert (daemon.get("a[1]"), daemon.get("a1")["n"], daemon.stats()["series"]) == (None, 40, 2)


def test_idle_series_expire(daemons):
    daemon = daemons('[[series]]\nmatch = "brief"\nexpire = "100ms"\n')
    daemon.observe([("brief", None, 1), ("lasting", None, 1)])
    wait_for(lambda: daemon.get("brief") is None)
    assert daemon.get("lasting")


def test_loaded_history_makes_a_series_ready_with_its_seasons_and_publishes_nothing(daemons, tmp_path):
    daemon, steps = daemons(), np.arange(6001)
    values = np.where(steps % 1440 < 240, 20.0, 80.0) + noise(6001)
    (tmp_path / "s.csv").write_text("time,value\n" + "".join(f"{60 * k},{values[k]}\n" for k in steps[:5995]))
    forecasts = daemon.consumer("forecast/")
    assert "1 of 1 series are ready" in streamfc("load", tmp_path / "s.csv", "-c", daemon.config).stderr
    daemon.observe([("s", 60 * 5995, values[5995])])
    message = json.loads(forecasts.recv_multipart()[1])
    assert (message["n"], message["status"]) == (5996, "ready")
    assert message["forecast"] == pytest.approx([20] * 4 + [80] * 8, abs=6)
