"""Series drawn from a model."""

import numpy as np
from scipy.signal import lfilter

from streamfc._types import Floats
from streamfc.arima.model import Arima

MAX_BURN_IN = 1_000_000


def simulate(model: Arima, count: int, seed: int | np.random.Generator | None = None) -> Floats:
    """Return `count` values with Gaussian shocks.

    The differenced series starts in its stationary distribution, and its sums start from zero.
    """
    model.require_stable()
    burn_in = len(model.ma_polynomial)
    if model.is_stationary and len(model.ar_roots):
        decay = np.log(np.abs(model.ar_roots).min())
        burn_in += min(int(20 / decay), MAX_BURN_IN)
    shocks = np.random.default_rng(seed).normal(0, np.sqrt(model.variance), burn_in + count)
    drift = model.constant - model.mean * model.ar_polynomial.sum()
    driven = lfilter(model.ma_polynomial, [1.0], shocks) + drift
    differenced = lfilter([1.0], model.ar_polynomial, driven)[burn_in:] + model.mean
    return np.asarray(lfilter([1.0], model.difference_polynomial, differenced), dtype=float)
