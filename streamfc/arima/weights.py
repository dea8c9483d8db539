"""The model written in terms of past shocks (ψ) or of past observations (π)."""

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.arima.polynomials import quotient
from streamfc.errors import UserError


def psi_weights(model: Arima, count: int) -> Floats:
    """Return ψ₀ = 1, ψ₁, … (`count` of them), where Zₜ = Σ ψⱼ aₜ₋ⱼ.

    >>> psi_weights(Arima(d=1, theta=[0.75]), 3).tolist()
    [1.0, 0.25, 0.25]
    """
    return quotient(model.ma_polynomial, model.full_ar_polynomial, count)


def pi_weights(model: Arima, count: int) -> Floats:
    """Return π₁, π₂, … (`count` of them), where Zₜ = Σ πⱼ Zₜ₋ⱼ + aₜ.

    >>> pi_weights(Arima(d=1, theta=[0.5]), 3).tolist()
    [0.5, 0.25, 0.125]
    """
    return -quotient(model.full_ar_polynomial, model.ma_polynomial, count + 1)[1:]


def forecast_weights(model: Arima, lead: int, count: int) -> Floats:
    """Return the weights of Zₙ, Zₙ₋₁, … in Ẑₙ(lead), apart from the constant.

    They are πⱼ⁽ˡ⁾ = Σ ψᵢ πⱼ₊ₗ₋₁₋ᵢ over i < l, and sum to 1 for a differenced model.
    """
    if lead < 1:
        raise UserError(f"a lead counts from 1, not {lead}")
    return np.convolve(pi_weights(model, count + lead - 1), psi_weights(model, lead), "valid")
