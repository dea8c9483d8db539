"""What a release pickled goes on here. The fixture is from b89a8a2, and is never made again."""

import gzip
import pickle
import warnings
from pathlib import Path

import pytest

from streamfc import Fleet

FIXTURE = Path(__file__).parents[1] / "store" / "fixtures" / "pickles-1.gz"
PICKLER = """
import gzip, pathlib, pickle, sys, tempfile
import numpy as np
from streamfc import Arima, Fleet, Forecaster, fit
steps = np.arange(200)
daily = 50 + 20 * (steps % 24 > 8) + np.random.default_rng(0).normal(size=200)
with tempfile.TemporaryDirectory() as folder:
    config = pathlib.Path(folder, "c.toml")
    config.write_text('[[series]]\\nmatch = "*_total"\\ncounter = true\\n')
    fleet, plain, forecaster = Fleet(config=config), Fleet(horizon="3h"), Forecaster(Arima(d=1, ma=[0.3]))
for k in steps.tolist():
    fleet.update(["calls[a]_total", "bytes_total", "heat"], [3600 * k, 7200 * k, daily[k]], 3600 * k)
    plain.update("heat", [daily[k]], 3600 * k)
    message = forecaster.update(daily[k], 3600 * k)
things = {"fleet": fleet, "plain": plain, "forecaster": forecaster, "message": message}
things |= {"analysis": fit(daily), "outlook": forecaster.outlook("1d"), "model": forecaster.model}
expected = {"heat": fleet.get("heat").forecast.tolist(), "values": forecaster.values.tolist()}
expected |= {"given": forecaster.update(None, 3600 * 199).forecast.tolist()}
expected |= {"report": str(things["analysis"])}
content = {name: pickle.dumps(thing) for name, thing in things.items()}
pathlib.Path(sys.argv[1]).write_bytes(gzip.compress(pickle.dumps((content, expected)), mtime=0))
"""


def check_pickles(path, folder):
    content, expected = pickle.loads(gzip.decompress(path.read_bytes()))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        things = {name: pickle.loads(each) for name, each in content.items()}
    assert things["forecaster"].values.tolist() == expected["values"]
    assert things["forecaster"].update(None, 3600 * 199).forecast == pytest.approx(expected["given"])
    assert things["message"].forecast == pytest.approx(expected["given"])
    assert things["outlook"].forecast[:12] == pytest.approx(expected["given"])
    assert (things["model"].label, str(things["analysis"])) == ("ARIMA(0,1,1)", expected["report"])
    assert things["plain"].update("heat", [50], 3600 * 200).forecast.shape == (1, 3)
    things["fleet"].save(folder / "s.db")
    for fleet in (things["fleet"], Fleet.load(folder / "s.db")):
        assert fleet.get("heat").forecast == pytest.approx(expected["heat"], abs=0.1)
        names = ["calls[a]_total", "bytes_total", "heat", "new"]
        out = fleet.update(names, [3600 * 200, 7200 * 200, 50, 7], 3600 * 200)
        assert (out.value.tolist(), out.n.tolist()) == ([1, 2, 50, 7], [201, 201, 201, 1])
    return [str(warning.message) for warning in caught]


def test_a_pickle_without_its_globs_keeps_each_series_rule_and_warns(tmp_path):
    (warning,) = check_pickles(FIXTURE, tmp_path)
    assert "did not keep its rules' match" in warning


@pytest.mark.released
def test_a_releases_pickles_go_on(release, tmp_path):
    if release.commit == "8102aa5":
        pytest.skip("it had no Fleet, and promised no pickle")
    release.python(PICKLER, tmp_path / "pickles.gz")
    check_pickles(tmp_path / "pickles.gz", tmp_path)
