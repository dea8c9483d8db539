import copy
import pickle

import numpy as np
import pytest

from streamfc import Fleet, Forecaster
from tests.daemons import AR1
from tests.feeds import noise

NAMES = ["a", "b", "c"]
VALUES = noise(600).reshape(200, 3).cumsum(axis=0)


def feed(fleet, steps):
    return [fleet.update(NAMES, VALUES[k], 60 * k) for k in steps]


def test_a_fleet_gives_what_a_forecaster_for_each_series_would_however_it_is_fed():
    singly = [
        [each.update(VALUES[k, j], 60 * k) for k in range(200)]
        for j, each in enumerate(Forecaster(horizon=4) for _ in NAMES)
    ]
    expected = np.array([[message.upper for message in messages] for messages in singly]).swapaxes(0, 1)
    np.testing.assert_array_equal([out.upper for out in feed(Fleet(horizon=4), range(200))], expected)
    out = Fleet(horizon=4).update(np.tile(NAMES, 200), VALUES.ravel(), np.repeat(60 * np.arange(200), 3))
    np.testing.assert_array_equal(out.upper, expected.reshape(600, 4))
    assert (out.series[:4].tolist(), out.status[-1], out.times[-1, 0]) == (
        ["a", "b", "c", "a"],
        "ready",
        12_000,
    )


def test_a_bad_observation_costs_only_itself():
    fleet = Fleet(lateness=0, backfill=False)
    feed(fleet, range(30))
    out = fleet.update(
        ["a", "", "b", ["x"], "new", "c", "a"], [1, 1, "x", 1, np.inf, 1, 2], [1800] * 5 + [0, "?"]
    )
    assert (out.series.tolist(), fleet.names) == (["a"], NAMES)
    assert sorted(each["index"] for each in out.rejected) == [1, 2, 3, 4, 5, 6]
    assert (len(fleet.update([], [])), fleet.update([], []).to_frame().shape[0]) == (0, 0)


def test_rules_from_a_file_with_alerts_and_outlooks(tmp_path):
    (path := tmp_path / "c.toml").write_text(
        f'{AR1}horizon = 2\n[[series]]\nmatch = "b"\nhorizon = 3\nlevels = [80]\n'
    )
    fleet = Fleet(config=path)
    out = [fleet.update(["a", "b"], [9, value], 60 * k) for k, value in enumerate([9] * 60 + [99])][-1]
    assert np.isnan(out.forecast).tolist() == [[False, False, True], [False] * 3]
    assert np.isnan([out.limits["95"]["lower"][:, 0], out.limits["80"]["lower"][:, 0]]).tolist() == [
        [False, True],
        [True, False],
    ]
    assert out.to_frame()["lead"].tolist() == [1, 2, 1, 2, 3]
    assert [(alert["series"], alert["kind"]) for alert in out.alerts] == [("b", "anomaly")]
    assert (fleet.alerts(), fleet.outlook("a", "1h").forecast[-1]) == (out.alerts, pytest.approx(9))
    fleet.delete("b")
    assert (out.series.tolist(), "b" in fleet, len(fleet)) == (["a", "b"], False, 1)


def test_a_daemon_goes_on_from_a_fleet_and_a_fleet_from_a_daemon(daemons):
    daemon, fleet = daemons("[defaults]\nhorizon = 4\n", start=False), Fleet(horizon=4)
    feed(fleet, range(150))
    fleet.save(store := daemon.folder / "state.db")
    others = Fleet.load(store), pickle.loads(pickle.dumps(fleet))
    daemon.start().observe(
        [(name, 9000, value) for name, value in zip(NAMES, VALUES[150].tolist(), strict=True)]
    )
    for each in (fleet, *others):
        feed(each, [150])
        assert each.get("b") == daemon.get("b")
    with pytest.raises(ValueError, match="another daemon is using"):
        fleet.save(store)
    daemon.kill()
    assert Fleet.load(store).get("c") == fleet.get("c")
    assert Fleet.load(store, horizon=2).forecasts().forecast.shape == (3, 2)
    feed(fleet, range(151, 200))
    fleet.save(store)
    assert daemon.start().get("a") == fleet.get("a")


def test_only_a_store_is_overwritten(tmp_path):
    (path := tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="cannot save"):
        Fleet().save(path)
    with pytest.raises(ValueError, match="not a database"):
        Fleet.load(path)
    assert path.read_text() == "mine"


def fleet_of_counters_and_gauges(folder):
    (folder / "c.toml").write_text('[[series]]\nmatch = "*_total"\ncounter = true\n')
    fleet = Fleet(config=folder / "c.toml")
    for k in range(5):
        fleet.update(["calls_total", "heat"], [60 * k, 20], 60 * k)
    return fleet


@pytest.mark.parametrize("twin_of", [lambda fleet: pickle.loads(pickle.dumps(fleet)), copy.copy])
def test_a_pickled_or_copied_fleet_keeps_the_globs_of_its_rules(twin_of, tmp_path):
    twin = twin_of(fleet_of_counters_and_gauges(tmp_path))
    twin.save(tmp_path / "s.db")
    for fleet in (twin, Fleet.load(tmp_path / "s.db")):
        for k in (5, 6):
            out = fleet.update(["calls_total", "heat", "new_total", "new"], [60 * k, 20, 120 * k, 7], 60 * k)
        assert (out.value.tolist(), out.n.tolist()) == ([1, 20, 2, 7], [7, 7, 2, 2])
