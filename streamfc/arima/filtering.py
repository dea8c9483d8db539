"""The streaming filter run over a whole series."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamfc._compiled import entry
from streamfc._types import Floats
from streamfc.arima.filter import observe, shock_variance, standard_errors
from streamfc.arima.model import Arima
from streamfc.arima.packing import pack, view


@dataclass(frozen=True)
class Filtered:
    residuals: Floats  # (n,) one-step errors; NaN where a value is missing or starts the differences
    variances: Floats  # (n,) their variances
    forecast: Floats  # (horizon,) from the last origin
    standard_errors: Floats  # (horizon,)


def run_filter(model: Arima, values: ArrayLike, horizon: int = 1) -> Filtered:
    """Filter `values`, in which NaN is a missing step."""
    constants, state = pack(model, horizon)
    residuals, variances, forecast, errors = filter_packed(constants, state, np.array(values, float), horizon)
    return Filtered(residuals, model.variance * variances, forecast, np.sqrt(model.variance) * errors)


@entry
def filter_packed(
    constants: Floats, state: Floats, values: Floats, horizon: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the fields of `Filtered` for unit shock variance."""
    f = view(constants, state)
    work, errors = np.empty(2 * len(f.forecast)), np.empty(horizon)
    residuals, variances = np.empty(len(values)), np.empty(len(values))
    for t in range(len(values)):
        variances[t] = shock_variance(f)
        residuals[t] = observe(f, values[t], work)
    standard_errors(f, errors, work)
    return residuals, variances, state[2 : 2 + horizon], errors
