import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamfc import Arima, Forecaster, arima
from tests.feeds import engine_for, feed, noise


def run(values, **rule):
    return feed(engine_for(**rule), [("s", None, value) for value in values])


def column(messages, lead=1, field=None, level="95"):
    return np.array([(m["limits"][level][field] if field else m["forecast"])[lead - 1] for m in messages])


def coverage(messages, values, lead, level="95", start=1000):
    """Return the shares of values below and above the limits."""
    lower, upper = (column(messages[start:-lead], lead, side, level) for side in ("lower", "upper"))
    return np.mean(values[start + lead :] < lower), np.mean(values[start + lead :] > upper)


SERIES = {
    "noise": 50 + noise(1400),
    "walk": np.cumsum(noise(1400)),
    "smooth": arima.simulate(Arima(ar=[0.8], d=1), 1400, 0),
}


@pytest.mark.parametrize("kind", SERIES)
def test_one_spike_drags_nothing_and_poisons_no_later_fit(kind):
    values, spiked = SERIES[kind], SERIES[kind].copy()
    spiked[600] += 5000
    clean, messages = run(values), run(spiked)
    assert np.abs(column(messages[600:]) - column(clean[600:])).max() < 10
    widths = [np.mean(column(m[900:], 1, "upper") - column(m[900:], 1, "lower")) for m in (clean, messages)]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)


@pytest.mark.parametrize("kind", ["noise", "walk"])
@pytest.mark.parametrize("shift", [70, -1e5])
def test_a_shift_is_adopted_in_a_few_steps_and_never_projected_as_a_trend(kind, shift):
    values = SERIES[kind] + shift * (np.arange(1400) >= 600)
    messages = run(values)
    assert np.abs(column(messages[605:], 12) - values[605:]).max() < 8
    assert np.abs(column(messages[600:605], 12) - values[599]).max() < 1.1 * abs(shift)


@pytest.mark.parametrize("level", [0, 7, -1e290, 1e-290])
def test_a_constant_is_forecast_exactly(level):
    message = run([level] * 300)[-1]
    assert (message["forecast"], message["status"]) == ([level] * 12, "ready")


def test_a_line_is_continued():
    assert_allclose(run(3 + 2 * np.arange(300))[-1]["forecast"], 3 + 2 * np.arange(300, 312), atol=1e-3)


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e12, 1e200])
def test_units_do_not_matter(scale):
    values = 0.2 * np.arange(400) + noise(400)
    plain, scaled = run(values)[-1], run(values * scale)[-1]
    assert (scaled["model"], scaled["status"]) == (plain["model"], "ready")
    assert_allclose(
        np.divide(scaled["limits"]["95"]["upper"], scale), plain["limits"]["95"]["upper"], atol=0.01
    )


def test_a_stuck_series_that_comes_to_life_gets_its_limits_back():
    values = np.r_[noise(200), np.full(3000, 0.5), noise(400, 1)]
    assert sum(coverage(run(values), values, 1, start=3250)) < 0.1


def test_an_intermittent_series_stays_within_its_range_and_is_covered():
    rng = np.random.default_rng(0)
    values = (rng.random(4000) < 0.1) * rng.exponential(100, 4000)
    messages = run(values, minimum=0)
    assert 0 <= column(messages).min() <= column(messages).max() < values.max()
    assert sum(coverage(messages, values, 1)) < 0.06


@pytest.mark.parametrize("model", ["auto", Arima(d=2), Arima(ar=[0.5], d=3)])
def test_the_most_extreme_values_give_finite_output(model):
    values = np.random.default_rng(0).choice(
        [0, 1, 1e-300, 1e300, -1e300], 300, p=[0.4, 0.4, 0.1, 0.05, 0.05]
    )
    assert np.isfinite(column(run(values, model=model, horizon=200), 200)).all()


def test_bounds_hold():
    messages = run(np.clip(np.linspace(130, -30, 400) + 3 * noise(400), 0, 100), minimum=0, maximum=100)
    assert (column(messages, 12, "lower").min(), column(messages, 12, "upper").max()) == (0, 100)


def test_a_model_that_does_worse_than_the_fallback_gives_way_and_returns():
    values = np.r_[noise(100), np.cumsum(noise(500, 1)), noise(3000, 2)]
    messages = run(values, model={"order": [0, 0, 0]}, outliers="keep")
    assert (messages[90]["status"], messages[90]["model"]) == ("ready", "ARIMA(0,0,0)")
    assert (messages[590]["status"], messages[590]["model"]) == ("degraded", "ARIMA(0,1,1)")
    assert messages[590]["forecast"][0] == pytest.approx(values[590], abs=2)
    assert messages[-1]["status"] == "ready"


def garch(count):
    shocks, variance, returns = np.random.default_rng(0).standard_t(5, count) / 1.3, 1.0, []
    for shock in shocks:
        returns.append(shock * variance**0.5)
        variance = 0.03 + 0.1 * returns[-1] ** 2 + 0.87 * variance
    return np.cumsum(returns)


@pytest.mark.parametrize("values", [garch(8000), np.exp(noise(8000)) - 3], ids=["volatile", "skewed"])
def test_each_side_of_each_level_is_missed_as_often_as_it_says(values):
    messages = run(values, levels=[95, 80])
    for lead in (1, 12):
        assert coverage(messages, values, lead) == pytest.approx((0.025, 0.025), abs=0.007)
        assert coverage(messages, values, lead, "80") == pytest.approx((0.1, 0.1), abs=0.02)
        assert np.all(column(messages, lead, "upper") >= column(messages, lead, "upper", "80"))


def test_a_given_model_departs_from_the_letter_only_when_asked():
    values, wrong = 10 * np.cumsum(noise(3000)), Arima(d=1, variance=1)
    letter, calibrated = run(values, model=wrong), run(values, model=wrong, limits="calibrated")
    assert_allclose(column(calibrated), column(letter), atol=1e-9)
    assert sum(coverage(letter, values, 1)) > 0.8
    assert sum(coverage(calibrated, values, 1)) == pytest.approx(0.05, abs=0.01)


def test_a_logged_model_maps_its_limits_back_and_refuses_what_has_no_log():
    f = Forecaster(Arima(d=1, variance=0.01), transform="log")
    assert_allclose(f.update(100).upper[:2], 100 * np.exp(0.1959964 * np.sqrt([1, 2])))
    with pytest.raises(ValueError, match="too low for transform = 'log'"):
        f.update(0)


@pytest.mark.parametrize("model", ["auto", Arima(d=1)])
@pytest.mark.parametrize(("power", "extreme"), [(2, 1e200), (-2, 1e-200)])
def test_a_value_whose_transform_overflows_gives_finite_output(model, power, extreme):
    values = np.r_[10 + noise(100), extreme, 10 + noise(50)]
    assert np.isfinite(column(run(values, model=model, transform=power))).all()


@pytest.mark.parametrize("size", [0, 0.3])
@pytest.mark.parametrize(("period", "gap"), [(3, 1), (3, 3), (4, 6), (12, 7)])
def test_after_a_gap_a_short_cycle_does_not_make_the_last_value_look_exact(period, gap, size):
    """The experts have records at leads 3 and 12, which are whole cycles. The true lead is not."""
    values, held = 500 + 5 * (np.arange(60) % period) + size * noise(60), []
    for end in range(26, 38):
        limits = run([*values[:end], *[np.nan] * gap])[-1]["limits"]["95"]
        held.append(limits["lower"][0] <= values[end + gap] <= limits["upper"][0])
    assert sum(held) >= 10


@pytest.mark.parametrize("period", [3, 4, 6, 12])
def test_before_a_short_cycle_is_known_the_limits_hold_at_every_lead(period):
    values = 500 + 5 * (np.arange(47) % period) + 0.3 * noise(47)
    messages = run(values)
    assert max(sum(coverage(messages, values, lead, start=20)) for lead in range(1, 13)) < 0.2
