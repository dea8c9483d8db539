"""The keys of a rule that name other series."""

from typing import Any, Self

from pydantic import Field, model_validator

from streamfc._schema import Schema

MOST_LINKS = 16


class Input(Schema):
    series: str = Field(min_length=1)
    delay: int | None = Field(None, ge=0, le=500)
    numerator: int | None = Field(None, ge=0, le=24)
    denominator: int | None = Field(None, ge=0, le=3)
    omega: tuple[float, ...] | None = Field(None, min_length=1, max_length=500)
    delta: tuple[float, ...] = Field((), max_length=24)
    scales: bool = False

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        """A name alone will do."""
        own = handler.resolve_ref_schema(found := handler(schema))
        own["type"] = ["object", "string"]
        return dict(found)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"series": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scales and (
            self.delta or {self.delay, self.numerator, self.denominator, self.omega} != {None}
        ):
            raise ValueError("an input that scales takes no delay, numerator, denominator, omega or delta")
        return self


class Group(Schema):
    series: tuple[str, ...] = Field(min_length=2, max_length=MOST_LINKS)
    lags: int | None = Field(None, ge=1, le=24)
    d: int | None = Field(None, ge=0, le=2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.series)) < len(self.series):
            raise ValueError("a group names a series twice")
        return self
