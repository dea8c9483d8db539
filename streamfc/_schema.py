"""The base of every validated document, and its errors in a user's words."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from streamfc.errors import UserError


class Schema(BaseModel):
    """Immutable; an unknown key is an error that names the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown("key", str(key), cls.model_fields))
        return data

    @classmethod
    def parse(cls, data: object) -> Self:
        """Validate plain data, raising `UserError`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise UserError(explain(error)) from None


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    nearest = get_close_matches(word[:80].lower(), list(known), 1, cutoff=0)
    return f"unknown {kind} {word[:80]!r}" + (f"; the nearest known one is {nearest[0]!r}" if nearest else "")


def explain(error: ValidationError) -> str:
    """Return the first few faults on one line, without the values, which may be secrets."""
    faults = []
    for fault in error.errors()[:3]:
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        text = fault["msg"].removeprefix("Value error, ")
        faults.append(f"{place.lstrip('.')}: {text}" if place else text)
    return "; ".join(faults)
