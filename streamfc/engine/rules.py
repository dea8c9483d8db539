"""How a series is to be forecast, and which rule a name falls under."""

import fnmatch
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, PlainValidator, field_validator

from streamfc._schema import Schema
from streamfc.arima.model import Arima, Start

MAX_LEVELS = 8
# A model's constants and each update take time and memory in proportion to its longest lag.
MAX_STATE_SIZE = 25_000


class _GivenFactors(Schema):
    ar: list[float] = []
    d: int = 0
    ma: list[float] | None = None
    theta: list[float] | None = None


class _GivenSeasonal(_GivenFactors):
    period: int = Field(ge=2)


class _Given(_GivenFactors):
    mean: float | None = None
    constant: float | None = None
    variance: float = 1.0
    start: Start = "exact"
    seasonal: _GivenSeasonal | None = None


def _parse_model(value: object) -> Literal["auto"] | Arima:
    if value == "auto":
        return "auto"
    if isinstance(value, dict):
        value = Arima(**_Given.parse(value).model_dump())
    if not isinstance(value, Arima):
        raise ValueError('a model is "auto" or a table such as { ar = [0.6], mean = 9.0, variance = 0.1 }')
    if value.state_size > MAX_STATE_SIZE:
        raise ValueError(f"the model's longest lag is {value.state_size}; the limit is {MAX_STATE_SIZE}")
    value.require_stable()
    return value


def _plain_model(model: object) -> Any:
    return model.to_dict() if isinstance(model, Arima) else model


class Rule(Schema):
    """The keys of `[defaults]` and of a `[[series]]` entry; docs/configuration.md describes each."""

    match: str = Field("*", min_length=1)
    model: Annotated[Literal["auto"] | Arima, PlainValidator(_parse_model), PlainSerializer(_plain_model)] = (
        "auto"
    )
    horizon: int = Field(12, ge=1)
    levels: tuple[Annotated[float, Field(gt=0, lt=100)], ...] = Field((95.0,), max_length=MAX_LEVELS)
    history: int = Field(1024, ge=64)

    @field_validator("levels")
    @classmethod
    def _check_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if any(level < 1 for level in levels):
            raise ValueError("levels are percentages: write 95, not 0.95")
        return tuple(dict.fromkeys(levels))

    @cached_property
    def level_names(self) -> tuple[str, ...]:
        """The keys of a message's `limits`."""
        return tuple(f"{level:.12g}" for level in self.levels)

    @property
    def width(self) -> int:
        """How many numbers a forecast holds: the leads, then each level's lower and upper limits."""
        return self.horizon * (1 + 2 * len(self.levels))


class RuleBook:
    """Rules in order; the first whose glob matches a name wins, and the last takes all the rest."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = tuple(rules)
        self._matchers = [re.compile(fnmatch.translate(rule.match)).match for rule in rules[:-1]]

    def index_of(self, name: str) -> int:
        for index, matches in enumerate(self._matchers):
            if matches(name) or name == self.rules[index].match:
                return index
        return len(self._matchers)
