"""A plan: the transform, and the experts that forecast a series."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from streamfc.arima.model import Arima
from streamfc.arima.notation import equation
from streamfc.arima.transfer import Transfer
from streamfc.arima.transform import BoxCox
from streamfc.engine.plans.links import Inputs, Joint, Link, link_from
from streamfc.rules import Rule

FALLBACK = "ARIMA(0,1,1)"


class Season(NamedTuple):
    """A seasonal profile: the trimmed mean of past cycles, smoothed, of which `share` is taken."""

    period: int
    cycles: int
    width: int = 1  # of the smoothing, in steps
    share: float = 1.0


@dataclass(frozen=True)
class Expert:
    """One forecaster in the blend: an ARIMA model of the transformed series, less its profile or its link."""

    model: Arima
    sigma: float  # apart from the model, whose variance would overflow for a huge series
    season: Season | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    link: Link | None = None

    @property
    def label(self) -> str:
        if isinstance(self.link, Joint):
            return self.link.var.label
        if self.link:
            return f"{self.model.label} + transfer[{', '.join(str(t.delay) for t in self.link.transfers)}]"
        return self.model.label + (f" + profile[{self.season.period}]" if self.season else "")

    def equation(self, transform: BoxCox) -> str:
        variable = {1.0: "Z(t)", 0.0: "log Z(t)"}.get(transform.power, f"boxcox(Z(t), {transform.power:g})")
        if isinstance(self.link, Joint):
            return self.link.var.equation(self.link.names, self.link.member)
        if self.link:
            terms = " + ".join(
                t.term(name) for name, t in zip(self.link.names, self.link.transfers, strict=True)
            )
            return f"{variable} = {terms.replace('+ -', '- ')} + N(t), where {equation(self.model, 'N(t)')}"
        if self.season:
            share = "" if self.season.share == 1 else f"{self.season.share:.2g} "
            variable = f"[{variable} - {share}profile(t)]"
        return equation(self.model, variable)


@dataclass(frozen=True)
class Plan:
    experts: tuple[Expert, ...] = ()  # besides the fallback, which every series has
    transform: BoxCox = field(default_factory=BoxCox)
    main: int = 0  # the expert that names the plan

    @classmethod
    def first(cls, rule: Rule) -> Self:
        """Return the plan with which a series starts."""
        given: tuple[Expert, ...] = ()
        if isinstance(rule.model, Arima):
            transfers = tuple(Transfer(i.delay or 0, i.omega or (), i.delta) for i in rule.inputs)
            link = Inputs(rule.linked_names, transfers) if transfers else None
            given = (Expert(rule.model, math.sqrt(rule.model.variance), link=link),)
        return cls(given, BoxCox(1.0 if rule.power is None else float(rule.power)))

    @property
    def members(self) -> tuple[Expert, ...]:
        """Another name for `experts`, which programs that read `fit(...).plan` may use."""
        return self.experts

    @property
    def link(self) -> Link | None:
        """What other series add. A plan that has a link has no other expert."""
        return self.experts[0].link if self.experts else None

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
                x.link and x.link.to_dict(),
            ]
            for x in self.experts
        ]
        power, low, high = self.transform
        return [experts, power, low, None if high == math.inf else high, self.main]

    @classmethod
    def from_data(cls, data: list[Any]) -> Self:
        listed, power, low, high, main = data
        experts = (
            Expert(Arima(**model), sigma, season and Season(*season), notes, link and link_from(link))
            for model, sigma, season, notes, link in listed
        )
        return cls(tuple(experts), BoxCox(float(power), float(low), math.inf if high is None else high), main)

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
        main = experts[0] if experts else {"model": self.label, "equation": "(1 - B) Z(t) = (1 - θB) a(t)"}
        return main | {"transform": self.transform.name, "others": experts[1:]}
