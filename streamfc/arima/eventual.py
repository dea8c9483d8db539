"""The eventual forecast function: the closed form that forecasts follow beyond the MA order."""

from dataclasses import dataclass
from math import perm

import numpy as np
from numpy.typing import ArrayLike

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.errors import UserError

# A triple root splits by about 1e-5 when it is computed; closer roots than this are one root.
SAME_ROOT = 1e-4
_POLYNOMIALS = ("constant", "line", "parabola", "cubic")


@dataclass(frozen=True)
class Term:
    """amplitude · l^power · rate^l · cos(frequency · l + phase), with the frequency in radians a step."""

    amplitude: float
    power: int
    rate: float
    frequency: float
    phase: float

    @property
    def kind(self) -> str:
        if self.rate == 1:
            return "sine" if self.frequency else _POLYNOMIALS[self.power] if self.power < 4 else "polynomial"
        if self.frequency in (0, np.pi):
            return "exponential decay" if self.rate < 1 else "exponential growth"
        return "damped sine" if self.rate < 1 else "growing sine"

    def __call__(self, leads: ArrayLike) -> Floats:
        lead = np.asarray(leads, dtype=float)
        wave = np.cos(self.frequency * lead + self.phase)
        return np.asarray(self.amplitude * lead**self.power * self.rate**lead * wave)

    def __str__(self) -> str:
        parts = [f"{self.amplitude:.5g}"]
        if self.power:
            parts.append("l" if self.power == 1 else f"l^{self.power}")
        if self.frequency == np.pi:
            parts.append(f"({-self.rate:.4g})^l")
        elif self.rate != 1:
            parts.append(f"{self.rate:.4g}^l")
        if 0 < self.frequency < np.pi:
            parts.append(f"cos(2π·l/{2 * np.pi / self.frequency:.4g} + {self.phase:.3g})")
        return "·".join(parts)


@dataclass(frozen=True)
class EventualForecast:
    """A sum of terms that equals Ẑₙ(l) for every l from `first_lead` on."""

    terms: tuple[Term, ...]
    first_lead: int

    @property
    def shape(self) -> str:
        """The kinds of term in words, such as "line + damped sine"."""
        trend = [term for term in self.terms if term.rate == 1 and not term.frequency]
        kinds = [max(trend, key=lambda term: term.power).kind] if trend else []
        kinds += [term.kind for term in self.terms if term not in trend]
        return " + ".join(dict.fromkeys(kinds)) or "zero"

    def __call__(self, leads: ArrayLike) -> Floats:
        return sum((term(leads) for term in self.terms), np.zeros(np.shape(leads)))

    def __str__(self) -> str:
        return (" + ".join(map(str, self.terms)) or "0").replace("+ -", "- ")


def eventual_forecast(model: Arima, forecast: ArrayLike) -> EventualForecast:
    """Solve φ(B)(1-B)ᵈ Ẑ(l) = constant through the given forecasts (`model.state_size` leads or more).

    >>> str(eventual_forecast(Arima(ar=[0.6], mean=9.0), [8.94]))
    '9 - 0.1·0.6^l'
    """
    known = np.asarray(forecast, dtype=float)
    if len(known) < model.state_size:
        raise UserError(f"{model.label} needs {model.state_size} leads of forecasts, not {len(known)}")
    modes = _modes(model)
    order = sum(count for _, count in modes)
    first = max(1, len(model.ma_polynomial) - order)
    leads = np.arange(first, first + order, dtype=float)
    terms = _particular_solution(model, sum(count for mode, count in modes if mode == 1))
    rest = known[first - 1 : first - 1 + order] - sum(term(leads) for term in terms)
    basis = [(mode, power) for mode, count in modes for power in range(count)]
    columns = np.array([leads**power * mode**leads for mode, power in basis]).reshape(order, order)
    for (mode, power), weight in zip(basis, np.linalg.solve(columns.T, rest), strict=True):
        rate = 1.0 if abs(abs(mode) - 1) < 1e-12 else abs(mode)
        if mode.imag > 0:  # Stands for its conjugate too.
            terms.append(Term(2 * abs(weight), power, rate, float(np.angle(mode)), float(np.angle(weight))))
        elif mode.imag == 0:
            terms.append(Term(float(weight.real), power, rate, 0.0 if mode.real > 0 else np.pi, 0.0))
    terms.sort(key=lambda term: (-term.rate, term.frequency, term.power))
    return EventualForecast(tuple(terms), first)


def _modes(model: Arima) -> list[tuple[complex, int]]:
    """Return the distinct inverse roots of the full AR operator, each with its multiplicity."""
    season = model.seasonal
    turns = np.exp(2j * np.pi * np.arange(season.period) / season.period)
    groups: list[list[complex]] = []
    for mode in [*[1.0] * model.d, *np.tile(turns, season.d), *(1 / model.ar_roots)]:
        group = next((group for group in groups if abs(group[0] - mode) < SAME_ROOT), None)
        if group is None:
            groups.append([mode])
        else:
            group.append(mode)
    means = [complex(np.mean(group)) for group in groups]
    tidy = [1 + 0j if abs(m - 1) < 1e-9 else complex(m.real) if abs(m.imag) < 1e-9 else m for m in means]
    return [(mode, len(group)) for mode, group in zip(tidy, groups, strict=True)]


def _particular_solution(model: Arima, unit_roots: int) -> list[Term]:
    """Return the power of l that the constant drives: the mean, a drift, or a higher trend."""
    if not model.constant:
        return []
    derivative = sum(c * perm(lag, unit_roots) for lag, c in enumerate(model.full_ar_polynomial))
    return [Term(float(model.constant / derivative) * (-1) ** unit_roots, unit_roots, 1.0, 0.0, 0.0)]
