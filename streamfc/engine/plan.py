"""What a fit decides for a series, as plain data that can be published and stored."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from streamfc.arima.model import Arima
from streamfc.arima.notation import equation
from streamfc.arima.transfer import Transfer
from streamfc.arima.transform import BoxCox
from streamfc.engine.links import Inputs, Joint, Link, link_from
from streamfc.engine.rules import Rule

FALLBACK = "ARIMA(0,1,1)"


class Season(NamedTuple):
    """A seasonal profile: the trimmed mean of past cycles, smoothed, of which `share` is taken."""

    period: int
    cycles: int
    width: int = 1  # of the smoothing, in steps
    share: float = 1.0


@dataclass(frozen=True)
class Part:
    """An ARIMA model of the transformed series, less its seasonal profile or what its link explains."""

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
    members: tuple[Part, ...] = ()  # none: the fallback alone
    transform: BoxCox = field(default_factory=BoxCox)
    main: int = 0  # the member that names the plan

    @classmethod
    def first(cls, rule: Rule) -> Self:
        """Return the plan with which a series starts."""
        given: tuple[Part, ...] = ()
        if isinstance(rule.model, Arima):
            transfers = tuple(Transfer(i.delay or 0, i.omega or (), i.delta) for i in rule.inputs)
            link = Inputs(rule.linked_names, transfers) if transfers else None
            given = (Part(rule.model, math.sqrt(rule.model.variance), link=link),)
        return cls(given, BoxCox(1.0 if rule.power is None else float(rule.power)))

    @property
    def label(self) -> str:
        return self.members[self.main].label if self.members else FALLBACK

    def for_member(self, name: str) -> "Plan":
        """Return a group's plan as another of its members follows it."""
        (part,) = self.members
        assert isinstance(part.link, Joint)
        return Plan((replace(part, link=replace(part.link, member=part.link.names.index(name))),))

    def to_data(self) -> list[Any]:
        """Return a compact form for JSON, which has no infinity."""
        members = [
            [
                m.model.to_dict(),
                m.sigma,
                m.season and list(m.season),
                m.diagnostics,
                m.link and m.link.to_dict(),
            ]
            for m in self.members
        ]
        power, low, high = self.transform
        return [members, power, low, None if high == math.inf else high, self.main]

    @classmethod
    def from_data(cls, data: list[Any]) -> Self:
        members, power, low, high, main = data
        parts = (
            Part(Arima(**model), sigma, season and Season(*season), notes, link and link_from(link))
            for model, sigma, season, notes, link in members
        )
        return cls(tuple(parts), BoxCox(float(power), float(low), math.inf if high is None else high), main)

    def describe(self) -> dict[str, Any]:
        """Return the fields of a `model/` message; the main member comes first."""
        ordered = sorted(self.members, key=lambda member: member is not self.members[self.main])
        members = [
            {
                "model": member.label,
                "equation": member.equation(self.transform),
                "coefficients": ({} if isinstance(member.link, Joint) else member.model.to_dict())
                | (member.link.to_dict() if member.link else {}),
                "season": member.season and member.season._asdict(),
                "diagnostics": member.diagnostics,
            }
            for member in ordered
        ]
        main = members[0] if members else {"model": self.label, "equation": "(1 - B) Z(t) = (1 - θB) a(t)"}
        return main | {"transform": self.transform.name, "others": members[1:]}
