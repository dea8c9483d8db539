"""A model as a person would write it."""

from collections.abc import Sequence

from streamfc.arima.model import Arima

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def equation(model: Arima, variable: str = "Z(t)") -> str:
    """Write the model with the backshift operator B.

    >>> equation(Arima(ar=[0.6], mean=9.0))
    '(1 - 0.6B) (Z(t) - 9) = a(t)'
    >>> equation(Arima(d=1, theta=[0.4], seasonal={"period": 12, "d": 1, "theta": [0.6]}))
    '(1 - B)(1 - B¹²) Z(t) = (1 - 0.4B)(1 - 0.6B¹²) a(t)'
    """
    season = model.seasonal
    ar = factor(model.ar, -1) + factor(season.ar, -1, season.period)
    ma = factor(model.ma, 1) + factor(season.ma, 1, season.period)
    differences = power("(1 - B)", model.d) + power(f"(1 - {power('B', season.period)})", season.d)
    if model.mean and not differences:
        centred = f"{variable} {_signed(-model.mean, '.5g')}"
        return f"{f'{ar} ({centred})' if ar else centred} = {f'{ma} a(t)'.lstrip()}"
    constant = f"{model.constant:.4g} + " if model.constant else ""
    return f"{ar}{differences} {variable} = {constant}{f'{ma} a(t)'.lstrip()}".lstrip()


def factor(coefficients: Sequence[float], sign: int, period: int = 1) -> str:
    terms = [
        f"{_signed(sign * c, '.3g')}{power('B', k * period)}" for k, c in enumerate(coefficients, 1) if c
    ]
    return f"(1 {' '.join(terms)})" if terms else ""


def _signed(number: float, style: str) -> str:
    return f"{'-' if number < 0 else '+'} {abs(number):{style}}"


def power(base: str, exponent: int) -> str:
    return base + str(exponent).translate(_SUPERSCRIPTS) if exponent > 1 else base * exponent
