import numpy as np
import pytest

from streamfc import Arima, arima
from streamfc.engine import Engine
from streamfc.rules import Rule
from tests.feeds import engine_for, feed


def test_the_fallback_forecasts_from_the_first_observation():
    first, second = feed(engine_for(), [("s", None, 71.3), ("s", None, None)])
    assert (first["status"], first["model"], first["forecast"]) == ("warming", "ARIMA(0,1,1)", [71.3] * 12)
    assert second["limits"]["95"]["upper"][0] > first["limits"]["95"]["upper"][0] > 71.3


@pytest.mark.parametrize("alpha", [1.0, 0.5, 0.1])
def test_the_smoother_finds_the_right_arima_0_1_1(alpha):
    model = Arima(d=1, theta=[1 - alpha], variance=4)
    values = arima.simulate(model, 3000, 1)
    messages = feed(Engine([Rule(limits="gaussian")]), [("s", None, value) for value in values])
    best = arima.run_filter(model, values).residuals
    assert np.std([m["residual"] for m in messages[100:]]) < 1.02 * np.std(best[100:])
    assert messages[-1]["limits"]["95"]["upper"][0] - messages[-1]["forecast"][0] == pytest.approx(
        3.92, rel=0.2
    )
