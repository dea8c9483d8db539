"""What a released daemon stored opens whole, however it ended."""

import numpy as np
import pytest

from tests.daemons import wait_for
from tests.feeds import noise, var_series
from tests.processes import streamfc

pytestmark = pytest.mark.released
RULES = """
[[series]]
match = "given"
model = { ar = [0.5], d = 1, ma = [0.3] }
same_step = "mean"
breach_above = -1000
[[series]]
match = "meter"
counter = true
[[series]]
match = "driven"
inputs = ["daily"]
[[group]]
series = ["a", "b"]
[defaults]
stale = false
"""
DAILY = 50 + 20 * (np.arange(700) % 24 > 8) + noise(700)
COLUMNS = {"given": np.cumsum(noise(700)), "meter": np.cumsum(5 + noise(700) ** 2), "daily": DAILY}
COLUMNS |= {
    "driven": 2 * np.roll(DAILY, 1) + noise(700, 1),
    **dict(zip("ab", var_series(700).T, strict=True)),
}


def rows(start, end):
    return [
        (name, 3600 * k, values[k]) for k in range(start, end) if k % 97 for name, values in COLUMNS.items()
    ]


def contents(daemon):
    found = {}
    for name in COLUMNS:
        message, history = daemon.get(name), daemon.http("/api/history", series=name, steps=1000)[1]
        described = daemon.ask({"op": "describe", "series": name})
        found[name] = {key: message[key] for key in ("seq", "n", "time", "step", "value", "status")}
        found[name] |= {
            "times": history["times"],
            "values": history["values"],
            "plan": described["coefficients"],
        }
        found[name] |= {
            "breaches": [alert["since"] for alert in described["alerts"] if alert["kind"] == "breach"]
        }
    return found, daemon.get("given")["forecast"]


def wait_for_fits(daemon):
    wait_for(
        lambda: not any(daemon.ask({"op": "describe", "series": name})["fit_pending"] for name in COLUMNS),
        300,
    )


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_released_store_opens_whole_and_goes_on(release, daemons, ending):
    daemon = daemons(RULES, start=False).start(cwd=release.folder)
    daemon.observe(rows(0, 300))
    wait_for_fits(daemon)
    daemon.stop()  # So that a kill leaves series that are partly in a snapshot, and partly in the journal.
    daemon.start(cwd=release.folder).observe(rows(300, 600), producer="p", batch=1)
    daemon.observe([("given", 3600 * 599, 40.0)])
    wait_for_fits(daemon)
    before, forecast = contents(daemon)
    assert before["given"]["breaches"]
    getattr(daemon, ending)()

    for _ in range(2):  # The second start reads what the first one wrote.
        after, found = contents(daemon.start())
        assert after == before
        assert found == pytest.approx(forecast, rel=1e-9)
        daemon.stop()
    assert daemon.start().observe(rows(300, 600), producer="p", batch=1)["duplicate"]
    daemon.observe([("given", 3600 * 599, 10.0)])
    assert daemon.get("given")["value"] == pytest.approx((COLUMNS["given"][599] + 40 + 10) / 3)
    assert daemon.observe(rows(600, 700))["accepted"] == len(rows(600, 700))


def test_a_release_refuses_a_store_that_this_code_has_opened(release, daemons):
    daemon = daemons(start=False).start(cwd=release.folder)
    daemon.observe([("s", None, 1)])
    daemon.stop()
    daemon.start().stop()
    assert "from a newer streamfc" in streamfc("run", "-c", daemon.config, cwd=release.folder).stderr
