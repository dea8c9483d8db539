"""The base of every validated document, and its errors in a user's words."""

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from streamfc.errors import UserError

_UNITS = {"ms": 1e-3, "": 1, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800, "y": 365 * 86400}
_UNIT_IN_WORDS = re.compile(r"(?i)(?<![a-z])(second|sec|minute|min|hour|hr|day|week|year)s?(?![a-z])")


class Schema(BaseModel):
    """Immutable; an unknown key is an error that names the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in _keys_of(cls):
                raise ValueError(unknown("key", str(key), _keys_of(cls)))
        return data

    @classmethod
    def parse(cls, data: object) -> Self:
        """Validate plain data, raising `UserError`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise UserError(explain(error)) from None


@cache
def _keys_of(schema: type[BaseModel]) -> frozenset[str]:
    return frozenset(field.alias or name for name, field in schema.model_fields.items())


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    by_lower = {name.lower(): name for name in sorted(known)}
    nearest = [by_lower[name] for name in get_close_matches(word[:80].lower(), by_lower, 1, cutoff=0)]
    return f"unknown {kind} {word[:80]!r}" + (f"; the nearest known one is {nearest[0]!r}" if nearest else "")


def explain(error: ValidationError) -> str:
    """Return the first few faults on one line, without the values, which may be secrets."""
    faults = []
    for fault in error.errors()[:3]:
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        text = fault["msg"].removeprefix("Value error, ")
        faults.append(f"{place.lstrip('.')}: {text}" if place else text)
    return "; ".join(faults)


def seconds(duration: str | float, alternatives: str = "") -> float:
    """Read a duration such as "5m" or "1h30m"; a bare number is seconds.

    >>> seconds("1h30m"), seconds("250 ms"), seconds(2), seconds("1 hour 5 Minutes")
    (5400.0, 0.25, 2.0, 3900.0)
    """
    text = _UNIT_IN_WORDS.sub(lambda found: found[0][0].lower(), str(duration)).replace(" ", "")
    parts = re.findall(r"(\d+(?:\.\d+)?(?:e-?\d+)?)(ms|[smhdwy]|$)", text)
    total = sum(float(count) * _UNITS[unit] for count, unit in parts)
    if "".join(map("".join, parts)) != text or not 1e-6 <= total <= 1e10:
        examples = f"250ms, 30s, 5m, 1h, 1d or 1w{alternatives}"
        raise UserError(f"{str(duration)[:40]!r} is not a duration such as {examples}")
    return total


def size(text: str | int) -> int:
    """Read a size such as "4GB"; a bare number is bytes.

    >>> size("4GB"), size("1.5 MiB"), size(100)
    (4000000000, 1572864, 100)
    """
    found = re.fullmatch(r"(\d{1,18}(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", str(text).strip().lower())
    if not found:
        raise UserError(f"{str(text)[:40]!r} is not a size such as 512MB, 4GB or 2GiB")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " "))


def size_in_words(count: float) -> str:
    """Round up, so that the text will do as a limit.

    >>> size_in_words(1_234_000_000), size_in_words(5e8)
    ('1.24GB', '500MB')
    """
    return f"{math.ceil(count / 1e7) / 100:g}GB" if count >= 1e9 else f"{math.ceil(count / 1e6)}MB"


Size = Annotated[int, BeforeValidator(size, json_schema_input_type=int | str)]
Duration = Annotated[
    float, BeforeValidator(lambda duration: seconds(duration), json_schema_input_type=float | str)
]
Texts = Annotated[
    list[str],
    BeforeValidator(
        lambda given: [given] if isinstance(given, str) else given, json_schema_input_type=str | list[str]
    ),
]
