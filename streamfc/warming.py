"""Loading, or compiling, every kernel that fits and outlooks need."""

import numpy as np

from streamfc.arima.diagnostics import check
from streamfc.arima.estimation import estimate
from streamfc.engine import OBSERVATION, Batch, Engine
from streamfc.fitting.companions import simple_methods
from streamfc.fitting.refit import refit
from streamfc.outlook import Question, answer
from streamfc.rules import Rule


def warm_estimator() -> None:
    check(estimate([1, 3, 2, 5, 4, 4, 6, 2], (1, 0, 0)))


def warm_fitter() -> None:
    """Fit a small series with a transform and a season, and look ahead for it."""
    engine, rows = Engine([Rule(transform="log", seasons=(3,))], refit), np.zeros(50, OBSERVATION)
    rows["time"], rows["value"] = 86400 * np.arange(50), 1 + np.arange(50) % 3
    list(engine.process(Batch(["warm"], rows)))
    simple_methods(rows["value"].copy(), 1)  # This series is too regular to have needed them.
    answer(engine.lookout.past("warm"), Question())
