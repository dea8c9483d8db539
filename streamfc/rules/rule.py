"""How a series is to be forecast: the keys of a rule, validated."""

import json
import re
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, StrictBool, StrictFloat, WithJsonSchema, field_validator, model_validator

from streamfc._schema import Duration, Schema, seconds, unknown
from streamfc._types import Floats
from streamfc.arima.forecasts import normal_quantile
from streamfc.arima.model import Arima
from streamfc.arima.polynomials import roots
from streamfc.rules.calendars import Holidays, Hours
from streamfc.rules.derived import Derived
from streamfc.rules.links import MOST_LINKS, Group, Input
from streamfc.rules.models import ModelRule

MAX_LEVELS = 8
LONGEST_HORIZON = 20_000  # by default
# What a group adds is worked out for a horizon of origins, at each observation.
LONGEST_GROUP_HORIZON = 750
# A series that is `ahead` is often revised far back. Within its lateness, that costs the least.
AHEAD_LATENESS = 256
CALENDAR_STEPS = ("business_day", "month", "quarter", "year")
SameStep = Literal["last", "first", "mean", "sum", "min", "max"]
Imputation = Literal["missing", "unchanged", "zero"]
# A given model takes these keys from its own rule alone, and never from the defaults.
DEPARTURES = ("transform", "seasons", "limits", "outliers", "inputs")
_HORIZON = ("horizon", "horizon_seconds")
_OF_INPUTS = ("inputs", "minimum", "maximum")


class Rule(Schema):
    """The keys of `[defaults]` and of a `[[series]]` entry; docs/configuration.md describes each."""

    match: str = Field("*", min_length=1)
    continues: bool = Field(False, alias="continue", exclude=True)
    model: ModelRule = "auto"
    horizon: Annotated[int, WithJsonSchema({"type": ["integer", "string"], "minimum": 1})] = Field(12, ge=1)
    levels: tuple[Annotated[float, Field(gt=0, lt=100)], ...] = Field((95.0,), max_length=MAX_LEVELS)
    step: str | float = "auto"
    same_step: SameStep = "last"
    lateness: int = Field(16, ge=0, le=10_000)
    seasons: Literal["auto"] | tuple[int | str, ...] = "auto"
    timezone: str = "UTC"
    transform: Literal["auto", "none", "log"] | float = "auto"
    limits: Literal["calibrated", "gaussian"] = "calibrated"
    outliers: Literal["damp", "keep"] = "damp"
    minimum: float | None = None
    maximum: float | None = None
    history: int = Field(50_000, ge=64)
    expire: Duration | None = None
    inputs: tuple[Input, ...] = Field((), max_length=MOST_LINKS)
    group: Group | None = None  # set from a [[group]] table
    derived: Derived | None = None  # set from a [[derived]] table
    forecast: bool = True
    ahead: bool = False
    counter: bool = False
    stamp: bool = False
    anomaly: bool | Annotated[float, Field(gt=0, le=0.05)] = True
    breach_above: float | None = None
    breach_below: float | None = None
    breach_by: Literal["forecast", "limit"] = "forecast"
    stale: StrictBool | Duration = True
    degraded: bool = True
    backfill: bool = True
    hours: Hours = ()
    holidays: Holidays = ()
    silence: Imputation = "missing"
    valid: tuple[float, float] | None = None
    circular: float | None = Field(None, ge=1e-6, le=1e12)
    breach_within: Duration | None = None
    breach_chance: float | None = Field(None, ge=0.01, le=0.99)
    publish: Literal["each", "step_end"] = "each"
    record: Duration | None = None
    direction: Literal["both", "above", "below"] = "both"
    least_change: StrictFloat | str | None = None
    adopt_after: Duration | None = None
    frozen: bool = True
    established: int = Field(30, ge=1)
    stale_for: Duration = 86400.0
    severity: str = Field("warning", pattern=r"^[\w.-]{1,40}$")
    # Set from a `horizon` that is a duration. `horizon` is then its count of steps, once the step is known.
    horizon_seconds: Duration | None = None
    most_leads: int = Field(LONGEST_HORIZON, ge=1)  # that such a horizon may have; set from `limits.horizon`

    @model_validator(mode="before")
    @classmethod
    def _check_choices(cls, data: Any) -> Any:
        """Say in one sentence what pydantic would say once for each branch of a union."""
        if isinstance(data, dict):
            transform, seasons = data.get("transform", "auto"), data.get("seasons", "auto")
            if transform not in ("auto", "none", "log") and not _is_power(transform):
                raise ValueError('transform is "auto", "none", "log", or a Box-Cox λ from -2 to 2')
            if isinstance(stale := data.get("stale"), str):
                truth = {"true": True, "false": False}.get(stale.lower())
                data = data | {"stale": seconds(stale, ", or true or false") if truth is None else truth}
            if isinstance(horizon := data.get("horizon"), str) and re.search("[a-zA-Z]", horizon):
                data = _without_horizon(data) | {"horizon_seconds": seconds(horizon, ", or a count of steps")}
            if data.get("ahead") is True:
                data = {"lateness": AHEAD_LATENESS} | data
            valid = data.get("valid")
            if valid is not None and not (isinstance(valid, list | tuple) and len(valid) == 2):
                raise ValueError("valid is the lowest and the highest true reading, such as [-40, 60]")
            if seasons != "auto" and not isinstance(seasons, list | tuple):
                raise ValueError('seasons is "auto", or a list such as [24, 168] or ["1d"]')
        return data

    @field_validator("levels")
    @classmethod
    def _check_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if any(level < 1 for level in levels):
            raise ValueError("levels are percentages: write 95, not 0.95")
        return tuple(dict.fromkeys(levels))

    @field_validator("least_change")
    @classmethod
    def _check_least_change(cls, change: float | str | None) -> float | str | None:
        if change is not None and not re.fullmatch(r"\d{1,300}(\.\d*)?(e[-+]?\d\d?)? ?%?", str(change)):
            raise ValueError('least_change is a size such as 5, or a share of the forecast such as "10%"')
        return change

    @field_validator("step")
    @classmethod
    def _check_step(cls, step: str | float) -> str | float:
        if step not in (words := ("auto", "arrival", *CALENDAR_STEPS)):
            seconds(step, f" or one of {', '.join(words)}")
        return step

    @field_validator("seasons")
    @classmethod
    def _check_seasons(cls, seasons: Any) -> Any:
        for season in () if seasons == "auto" else seasons:
            if isinstance(season, str):
                seconds(season)
            elif season < 1:
                raise ValueError(f"a season is a positive number of steps, not {season}")
        return seasons

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(unknown("time zone", name, available_timezones())) from None
        return name

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError(f"minimum {self.minimum:g} is above maximum {self.maximum:g}")
        if self.breach_chance and self.breach_by == "limit":
            raise ValueError('breach_chance takes the place of breach_by = "limit"')
        if self.breach_chance and not self.breach_within:
            raise ValueError("breach_chance needs breach_within, the span in which it is counted")
        if self.valid and self.valid[0] > self.valid[1]:
            raise ValueError(f"valid is [low, high], and {self.valid[0]:g} is above {self.valid[1]:g}")
        return self

    @model_validator(mode="after")
    def _check_angle(self) -> Self:
        bounded = self.minimum is not None or self.maximum is not None
        if self.circular and (bounded or self.counter or self.same_step == "sum" or self.power != 1):
            raise ValueError(
                'an angle (circular) takes no minimum, maximum, counter, transform or same_step = "sum"'
            )
        return self

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        if self.group and self.horizon > LONGEST_GROUP_HORIZON:
            raise ValueError(f"in a group, the horizon is at most {LONGEST_GROUP_HORIZON}")
        if self.ahead and (self.counter or self.stamp or self.group or self.same_step != "last"):
            raise ValueError("a series that is ahead takes no counter, stamp, group or same_step")
        if self.publish == "step_end" and (self.ahead or self.group):
            raise ValueError('a series that is ahead, or in a group, takes no publish = "step_end"')
        if self.circular and self.scaling_inputs:
            raise ValueError("an angle (circular) takes no input that scales")
        if self.group and (self.inputs or self.model != "auto" or self.power not in (None, 1)):
            raise ValueError("a member of a group takes no inputs, model or transform of its own")
        if any((link.omega is not None) != self.given for link in self.adding_inputs):
            raise ValueError("with a given model, every input has its omega; otherwise none does")
        if any(abs(root) <= 1 for link in self.inputs for root in roots(link.delta, -1)):
            raise ValueError("an input's delta must have its roots outside the unit circle")
        return self

    @cached_property
    def sigma_from(self) -> tuple[int, float]:
        """Where the limits nearest to 95% begin among a forecast's numbers, and `sigma` over their width."""
        if not self.levels:
            return 0, 0.0
        level = min(self.levels, key=lambda each: abs(each - 95))
        return (1 + 2 * self.levels.index(level)) * self.horizon, 0.5 / normal_quantile(level)

    @cached_property
    def linked_names(self) -> tuple[str, ...]:
        return self.group.series if self.group else tuple(link.series for link in self.inputs)

    @property
    def adding_inputs(self) -> tuple[Input, ...]:
        return tuple(link for link in self.inputs if not link.scales)

    @property
    def scaling_inputs(self) -> tuple[Input, ...]:
        return tuple(link for link in self.inputs if link.scales)

    @property
    def learns_holidays(self) -> bool:
        """Whether past holidays teach how one differs from a Sunday. With `hours`, they have no steps."""
        return bool(self.holidays) and self.model == "auto" and not (self.hours or self.group)

    @property
    def imputation(self) -> Imputation:
        """The key `silence`: what a step without an observation means. It mutes no alert."""
        return self.silence

    @property
    def given(self) -> bool:
        return isinstance(self.model, Arima)

    @property
    def is_fitted(self) -> bool:
        return not self.given or (self.seasons != "auto" and bool(self.seasons))

    @property
    def is_calibrated(self) -> bool:
        return self.limits == "calibrated" and (not self.given or "limits" in self.model_fields_set)

    @property
    def is_damped(self) -> bool:
        """Whether outliers are damped.

        A device that reports only changes has none: each value is a new level.
        """
        by_default = not self.given and (self.imputation != "unchanged" or self.counter)
        asked = by_default or "outliers" in self.model_fields_set
        return self.outliers == "damp" and asked and not self.group

    @property
    def is_watched(self) -> bool:
        """Whether its outlook is watched for a breach."""
        return bool(self.breach_within) and (self.breach_above is not None or self.breach_below is not None)

    @property
    def shortest_step(self) -> float:
        """The least that its step can be, in seconds."""
        if self.step in ("auto", "arrival"):
            return 1e-6
        return 86400.0 if self.step in CALENDAR_STEPS else seconds(self.step)

    @property
    def least_departure(self) -> tuple[float, float]:
        """`least_change`, as a size and as a share of the forecast."""
        text = str(self.least_change or 0)
        return (0.0, float(text[:-1]) / 100) if text.endswith("%") else (float(text), 0.0)

    @property
    def power(self) -> float | None:
        """The Box-Cox power, or None if it is to be chosen."""
        if self.transform == "auto":
            is_stated = self.given or (self.inputs and self.model != "auto")
            return 1.0 if is_stated or self.group or self.circular else None
        return (
            {"none": 1.0, "log": 0.0}[self.transform] if isinstance(self.transform, str) else self.transform
        )

    @cached_property
    def level_names(self) -> tuple[str, ...]:
        """The keys of a message's `limits`."""
        return tuple(f"{level:.12g}" for level in self.levels)

    @property
    def width(self) -> int:
        """How many numbers a forecast holds: the leads, then each level's lower and upper limits."""
        return self.horizon * (1 + 2 * len(self.levels))

    def errors(self, values: Floats, forecasts: Floats) -> Floats:
        """Return values less their forecasts; for an angle, the shorter way round."""
        errors = values - forecasts
        return errors - self.circular * (errors / self.circular).round() if self.circular else errors

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True) | ({"continue": True} if self.continues else {})

    @cached_property
    def key(self) -> str:
        """Text that is the same for rules that treat a series alike."""
        return json.dumps(
            {k: v for k, v in self.to_dict().items() if k not in ("match", "continue")}, sort_keys=True
        )

    @classmethod
    def from_key(cls, key: str | bytes) -> "Rule":
        return cls.parse(json.loads(key))

    def with_keys(self, keys: dict[str, Any]) -> "Rule":
        return Rule.parse((_without_horizon(self.to_dict()) if "horizon" in keys else self.to_dict()) | keys)

    def as_declared(self, *, is_counter: bool) -> "Rule":
        """Return the rule for a series that its source calls a counter, or else a rate already."""
        if is_counter == self.counter or (
            is_counter and ("counter" in self.model_fields_set or self.ahead or self.circular)
        ):
            return self
        return self.with_keys({"counter": is_counter})

    def without_inputs(self) -> "Rule":
        """Return the rule for the series less its inputs' effect, which its bounds do not hold for."""
        keys = {key: value for key, value in self.to_dict().items() if key not in _OF_INPUTS}
        return Rule.parse(keys | ({} if self.power is None else {"transform": self.power}))

    def with_horizon(self, leads: int) -> "Rule":
        """Return the same rule with another horizon, and no duration."""
        return self.with_keys({"horizon": leads})

    def with_leads(self, leads: int | None) -> "Rule":
        """Return a rule whose horizon is a duration with that many leads; or with None, as it was stated."""
        if leads is None:
            return self._as_stated
        most = min(self.most_leads, LONGEST_GROUP_HORIZON) if self.group else self.most_leads
        return Rule.parse(self.to_dict() | {"horizon": min(max(leads, 1), most)})

    @cached_property
    def _as_stated(self) -> "Rule":
        return Rule.parse({key: value for key, value in self.to_dict().items() if key != "horizon"})

    def over(self, defaults: "Rule") -> "Rule":
        """Return this rule with the keys that it lacks from another, and with that one's `continue`."""
        own = (DEPARTURES if self.given else ()) + (_HORIZON if self.model_fields_set & set(_HORIZON) else ())
        inherited = {k: v for k, v in defaults.to_dict().items() if k not in own}
        return Rule.parse(inherited | self.model_dump(exclude_unset=True))


def _without_horizon(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in _HORIZON}


def _is_power(value: object) -> bool:
    try:
        return not isinstance(value, bool) and abs(float(str(value))) <= 2
    except ValueError:
        return False
