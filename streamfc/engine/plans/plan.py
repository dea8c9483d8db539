"""A plan: the transform, and the experts that forecast a series."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.arima.notation import equation
from streamfc.arima.transfer import Transfer
from streamfc.arima.transform import BoxCox
from streamfc.engine.plans.links import Inputs, Joint, Link, link_from
from streamfc.rules import Rule

FALLBACK = "ARIMA(0,1,1)"
# A multiplicative profile's factors are at least this.
LEAST_FACTOR = 0.02


class Season(NamedTuple):
    """A seasonal profile: the trimmed mean of past cycles, smoothed, of which `share` is taken."""

    period: int
    cycles: int
    width: int = 1  # of the smoothing, in steps
    share: float = 1.0
    # The expert's ARIMA part is multiplied by `base + slope * profile`. With no slope, the profile only adds.
    base: float = 1.0
    slope: float = 0.0
    # The days off, in seconds from Monday's midnight on the local clock. With no length, there are none.
    off_start: float = 0.0
    off_length: float = 0.0
    dates: int = 0  # 1 if days of the month have effects of their own, 12 if dates of the year do
    idles: bool = False  # at some points of the cycle it is always zero
    # A brief reading outside this range, in one cycle alone, is left out. If the range is empty, none is.
    low: float = 0.0
    high: float = 0.0
    growth: float = 0.0  # of the transformed series from one cycle to the next, where that is steady
    fraction: float = 0.0  # of a step, by which a cycle is longer than `period`

    def factors(self, profile: Floats) -> Floats:
        """Return by how much the ARIMA part is multiplied, where the profile has these values."""
        return np.maximum(self.base + self.slope * profile, LEAST_FACTOR)


class Rhythm(NamedTuple):
    """A cycle over which the errors' variance changes, such as the day. It is learned for each of `parts`."""

    period: int
    parts: int
    seconds: float = 0.0  # the cycle's length on the local clock; with none, it goes by the count of steps


@dataclass(frozen=True)
class Expert:
    """One forecaster in the blend: an ARIMA model of the transformed series, less its profile or its link."""

    model: Arima
    sigma: float  # apart from the model, whose variance would overflow for a huge series
    season: Season | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    link: Link | None = None  # Inputs stand with the main expert, and serve the whole plan.
    is_brief: bool = False  # its slope or its profile has a short memory, for when things change

    @property
    def label(self) -> str:
        if isinstance(self.link, Joint):
            return self.link.var.label
        label = self.model.label
        if self.season:
            kind = "recent profile" if self.is_brief else "profile"
            label += f" + {kind}[{self.season.period + self.season.fraction:.10g}]"
        delays = self.link and ", ".join(str(t.delay) for t in self.link.transfers)
        return f"{label} + transfer[{delays}]" if delays else label

    def equation(self, transform: BoxCox) -> str:
        if isinstance(self.link, Joint):
            return self.link.var.equation(self.link.names, self.link.member)
        link, variable, start = self.link, _transformed("Z(t)", transform.power), ""
        if link and link.regression:
            left, effect = (_transformed(x, link.regression.power) for x in ("Z(t)", "N(t)"))
            seen = (f"{name}(t{-t.delay or ''})" for name, t in zip(link.names, link.transfers, strict=True))
            start = f"{left} = f({', '.join(seen)}) + {effect}, where "
            variable = _transformed("N(t)", transform.power)
        elif link:
            terms = " + ".join(t.term(name) for name, t in zip(link.names, link.transfers, strict=True))
            start, variable = f"{variable} = {terms.replace('+ -', '- ')} + N(t), where ", "N(t)"
        if self.season:
            share = "" if self.season.share == 1 else f"{self.season.share:.2g} "
            variable = f"[{variable} - {share}profile(t)]" + (" / factor(t)" if self.season.slope else "")
        return start + equation(self.model, variable)


def _transformed(variable: str, power: float) -> str:
    return {1.0: variable, 0.0: f"log {variable}"}.get(power, f"boxcox({variable}, {power:g})")


@dataclass(frozen=True)
class Plan:
    experts: tuple[Expert, ...] = ()  # besides the smoothers, which every series has
    transform: BoxCox = field(default_factory=BoxCox)
    main: int = 0  # the expert that names the plan
    rhythms: tuple[Rhythm, ...] = ()
    corrects = False  # No plan has corrections, but programs that read `fit(...).plan` may ask.

    @classmethod
    def first(cls, rule: Rule) -> Self:
        """Return the plan with which a series starts."""
        given: tuple[Expert, ...] = ()
        if isinstance(rule.model, Arima):
            transfers = tuple(Transfer(i.delay or 0, i.omega or (), i.delta) for i in rule.adding_inputs)
            link = Inputs(tuple(i.series for i in rule.adding_inputs), transfers) if transfers else None
            given = (Expert(rule.model, math.sqrt(rule.model.variance), link=link),)
        return cls(given, BoxCox(1.0 if rule.power is None else float(rule.power)))

    @property
    def members(self) -> tuple[Expert, ...]:
        """Another name for `experts`, which programs that read `fit(...).plan` may use."""
        return self.experts

    @property
    def is_random_walk(self) -> bool:
        """Whether it forecasts the last value, and nothing else."""
        return [(x.model.label, x.model.mean, x.season) for x in self.experts] == [
            ("ARIMA(0,1,0)", 0.0, None)
        ]

    @property
    def link(self) -> Link | None:
        """What other series add."""
        return self.experts[self.main].link if self.experts else None

    @property
    def inputs(self) -> Inputs | None:
        return self.link if isinstance(self.link, Inputs) else None

    @property
    def effect_power(self) -> float:
        """That of the Box-Cox transform to which the inputs' effect is added."""
        if not self.inputs:
            return 1.0
        return self.inputs.regression.power if self.inputs.regression else self.transform.power

    @property
    def stays_transformed(self) -> bool:
        """Whether the experts see the noise of a transfer function, which is on the transform's scale."""
        return bool(self.inputs and not self.inputs.regression and self.transform.power != 1)

    def with_link(self, link: Link | None) -> "Plan":
        experts = (replace(x, link=link if k == self.main else None) for k, x in enumerate(self.experts))
        return replace(self, experts=tuple(experts))

    @property
    def label(self) -> str:
        return self.experts[self.main].label if self.experts else FALLBACK

    def for_member(self, name: str) -> "Plan":
        """Return a group's plan as another of its members follows it."""
        (expert,) = self.experts
        assert isinstance(expert.link, Joint)
        return Plan((replace(expert, link=replace(expert.link, member=expert.link.names.index(name))),))

    def to_data(self) -> list[Any]:
        """Return a compact form for JSON, which has no infinity."""
        experts = [
            [
                x.model.to_dict(),
                x.sigma,
                x.season and list(x.season),
                x.diagnostics,
                x.link and x.link.to_data(),
                *[True] * x.is_brief,
            ]
            for x in self.experts
        ]
        power, low, high = self.transform
        return [
            experts,
            power,
            low,
            None if high == math.inf else high,
            self.main,
            [*map(list, self.rhythms)],
        ]

    @classmethod
    def from_data(cls, data: list[Any]) -> Self:
        """The first release had no rhythms, and the second had one more element."""
        listed, power, low, high, main = data[:5]
        rhythms = data[5] if data[5:] else ()
        experts = (
            Expert(Arima(**model), sigma, season and Season(*season), notes, link and link_from(link), *rest)
            for model, sigma, season, notes, link, *rest in listed
        )
        transform = BoxCox(float(power), float(low), math.inf if high is None else high)
        return cls(tuple(experts), transform, main, tuple(Rhythm(*each) for each in rhythms))

    def describe(self) -> dict[str, Any]:
        """Return the fields of a `model/` message; the main expert comes first."""
        ordered = sorted(self.experts, key=lambda expert: expert is not self.experts[self.main])
        experts = [
            {
                "model": expert.label,
                "equation": expert.equation(self.transform),
                "coefficients": ({} if isinstance(expert.link, Joint) else expert.model.to_dict())
                | (expert.link.to_dict() if expert.link else {}),
                "season": expert.season and expert.season._asdict(),
                "diagnostics": expert.diagnostics,
            }
            for expert in ordered
        ]
        rhythms = [rhythm._asdict() for rhythm in self.rhythms]
        main = experts[0] if experts else {"model": self.label, "equation": "(1 - B) Z(t) = (1 - θB) a(t)"}
        return main | {"transform": self.transform.name, "others": experts[1:], "rhythms": rhythms}
