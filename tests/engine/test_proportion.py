"""On any made-up series, forecasts scale with their data, and stay in proportion to it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from streamfc import Fleet
from tests.depth import examples
from tests.feeds import noise
from training.generators import GENERATORS, generated
from training.mixtures import mixed

# These seeds are beyond those of training.
SEEDS = st.integers(10_000, 20_000)
SERIES = st.builds(mixed, SEEDS, st.just(500)) | st.builds(
    generated, st.sampled_from([*GENERATORS]), SEEDS, st.just(500)
)


def published(series, unit=1.0, **rule):
    out = Fleet(**rule).update("s", unit * series.values, series.times)
    return np.stack([out.lower, out.forecast, out.upper]) / unit, out.value / unit


@examples(60)
@given(SERIES)
def test_forecasts_and_limits_stay_within_a_few_ranges_of_the_values_so_far(series):
    numbers, values = published(series)
    low, high = np.fmin.accumulate(values), np.fmax.accumulate(values)
    beyond = np.maximum(numbers - high[:, None], low[:, None] - numbers)[:, 50:]
    extent = (high - low + 1e-3 * np.abs(high) + (high == low))[50:, None]
    assert np.all(beyond[1] <= 3 * extent)
    assert np.all(beyond <= 30 * extent)


@examples(24)
@given(SERIES, st.sampled_from([2.0**-300, 2.0**-20, 2.0**40, 2.0**300]))
def test_forecasts_and_limits_scale_with_the_data(series, unit):
    """Until a series has changed, nothing says how large it is. A transform's rounding may tip a fit."""
    plain, values = published(series, transform="none")
    scaled, _ = published(series, unit, transform="none")
    has_changed = np.fmax.accumulate(values) > np.fmin.accumulate(values)
    assert_allclose(scaled[:, has_changed], plain[:, has_changed], rtol=1e-3, atol=1e-3 * np.nanstd(values))


def test_far_limits_forget_that_a_series_began_with_zeros():
    values = np.append(np.zeros(300), 50 + noise(1500))
    out = Fleet(horizon=192).update("s", values, 3600 * np.arange(len(values)))
    assert np.all(out.upper[-1] - out.lower[-1] < 50)


@pytest.mark.parametrize("every", [5, 15])
def test_a_series_that_reports_less_often_than_its_step_is_followed(every):
    values = 100 + np.cumsum(noise(400))
    out = Fleet(step="1m", horizon=every).update("s", values, 60 * every * np.arange(400))
    assert (
        np.abs(values[201:] - out.forecast[200:-1, -1]).mean() < 1.15 * np.abs(np.diff(values[200:])).mean()
    )


def test_a_forecast_that_overflows_on_the_log_scale_is_left_out():
    steps = np.arange(234)
    values = np.r_[1000 * 0.8 ** steps[:160], 3 + np.sin(steps * np.pi / 12), 1e30 * 0.8 ** steps[:120]]
    out = Fleet(transform="log").update("s", values, 3600 * np.arange(len(values)))
    assert np.isfinite([out.forecast, out.lower, out.upper]).all()


def test_gaussian_limits_have_a_width_once_a_constant_has_changed():
    values = np.r_[np.full(500, 100.0), 100 + 5 * noise(40)]
    out = Fleet(limits="gaussian").update("s", values, 60 * np.arange(len(values)))
    assert np.all(out.upper[502:] > out.lower[502:])
