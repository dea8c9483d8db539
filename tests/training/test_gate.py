import json

import numpy as np
import pytest

from tests.depth import slow
from training import gate
from training.generators import GENERATORS, generated
from training.sources import HELD_OUT, real_series


@slow
def test_generated_series_are_forecast_as_well_as_is_recorded():
    series = gate.generated_series()
    found = gate.by_source(series, map(gate.streamed, series))
    assert gate.faults(found, json.loads(gate.RECORDED.read_text())["generated"]) == []


def test_scores_are_in_units_of_the_last_values_error():
    """The series rises by 2 a step. Forecasts are out by 1 a lead, and limits miss by 0.5 a lead."""
    values, leads = 2.0 * np.arange(600), np.arange(1, 13)
    forecasts = values[:, None] + leads
    found = gate.scores(values, np.stack([forecasts, forecasts - leads / 2, forecasts + leads / 2], 1))
    assert found == pytest.approx(
        {"young error": 0.5, "young interval": (1 + 40 * 0.5) / 2, "young coverage": 0}
    )


@pytest.mark.parametrize(
    ("first", "second", "blamed"),
    [(1.1, 0.9, []), (1.02, 1.02, ["the mean"]), (1.2, 0.5, ["a"]), (np.nan, 1, ["a", "the mean"])],
)
def test_the_gate_fails_on_a_worse_mean_or_a_much_worse_source(first, second, blamed):
    found = {"a": {"young error": first}, "b": {"young error": second}}
    faults = gate.faults(found, {name: {"young error": 1.0} for name in found})
    assert [fault.partition(":")[0] for fault in faults] == blamed


def test_a_held_out_source_is_given_only_when_it_is_asked_for(tmp_path):
    sources, series = ["other", min(HELD_OUT)], {name: {"start": None, "step": 5} for name in "abcde"}
    (tmp_path / "index.json").write_text(json.dumps({source: {"series": series} for source in sources}))
    for source in sources:
        np.savez(tmp_path / source, **{name: [k] for k, name in enumerate(series)})
    for held_out, source in enumerate(sources):
        found = real_series(tmp_path, held_out=bool(held_out), most=3)
        assert [(each.source, *each.values) for each in found] == [(source, 0), (source, 2), (source, 4)]


@pytest.mark.parametrize("kind", GENERATORS)
def test_a_seed_decides_a_generated_series(kind):
    one, again, other = (generated(kind, seed, 900).values for seed in (1, 1, 2))
    assert np.array_equal(one, again, equal_nan=True)
    assert not np.array_equal(one, other, equal_nan=True)
    assert np.isfinite(one).all() == (kind != "gaps")
