"""A `[[derived]]` entry."""

import math
import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from streamfc._schema import Duration, Schema

LONGEST_EXPRESSION = 2000  # characters
# By default a silent member is held for this many seconds, as in Prometheus, and at least so many steps.
HOLD, HELD_STEPS = 300.0, 5
# Neither `wait` nor `hold` is more steps than this.
MOST_STEPS = 1000


class Derived(Schema):
    name: str = Field(min_length=1, max_length=100)
    expr: str = Field(min_length=1, max_length=LONGEST_EXPRESSION)
    step: Duration = Field(60.0, ge=0.01)
    wait: Duration | None = None
    hold: Duration | None = None
    builds_on: dict[str, str] = {}  # the expressions of other entries that it needs; set from those

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if re.search('[{}"]', name) or not name.isprintable() or len(name.encode()) > 100:
            raise ValueError("a name has up to 100 bytes, and no braces, quotes or control characters")
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, seconds in (("wait", self.wait), ("hold", self.hold)):
            if seconds and seconds > MOST_STEPS * self.step:
                raise ValueError(f"{key} is at most {MOST_STEPS:,} steps")
        if self.hold and self.hold < 2 * self.step:
            raise ValueError("hold is at least two steps")
        return self

    @property
    def steps_waited(self) -> float:
        return self.wait / self.step if self.wait else 1.0

    @property
    def steps_held(self) -> float:
        return self.hold / self.step if self.hold else min(max(HOLD / self.step, HELD_STEPS), MOST_STEPS)

    def steps_open(self, lateness: int) -> int:
        """Return how many steps before the newest may still take a reading."""
        return max(lateness, math.ceil(self.steps_waited))

    def is_same_quantity(self, other: "Derived") -> bool:
        def meaning(own: Derived) -> tuple[object, ...]:
            return own.name, own.step, "".join(own.expr.split()), own.builds_on

        return meaning(self) == meaning(other)
