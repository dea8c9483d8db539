"""The three forms of a rule's `model`: "auto", orders to estimate, and a given model."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, PlainValidator

from streamfc._schema import Schema
from streamfc.arima.model import MAX_DIFFERENCES, Arima, Start
from streamfc.arima.order import Order

# A model's constants and each update take time and memory in proportion to its longest lag.
MAX_STATE_SIZE = 25_000
# Each evaluation of the likelihood takes the square of it.
MAX_ESTIMATED_STATE_SIZE = 800

_Terms = Annotated[int, Field(ge=0, le=30)]
_Differences = Annotated[int, Field(ge=0, le=MAX_DIFFERENCES)]


class _Orders(Schema):
    order: tuple[_Terms, _Differences, _Terms]
    seasonal_order: tuple[_Terms, _Differences, _Terms, Annotated[int, Field(ge=0)]] = (0, 0, 0, 1)
    mean: bool | None = None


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


def _parse(value: object) -> Literal["auto"] | Order | Arima:
    if value == "auto":
        return "auto"
    if isinstance(value, dict) and any("order" in str(key) for key in value):
        orders = _Orders.parse(value)
        value = Order.of(orders.order, orders.seasonal_order, orders.mean)
    elif isinstance(value, dict):
        value = Arima(**_Given.parse(value).model_dump())
    if not isinstance(value, Arima | Order):
        raise ValueError(
            'a model is "auto", { order = [1, 1, 1] } or { ar = [0.6], mean = 9.0, variance = 0.1 }'
        )
    limit = MAX_STATE_SIZE if isinstance(value, Arima) else MAX_ESTIMATED_STATE_SIZE
    if value.state_size > limit:
        raise ValueError(
            f"the model's longest lag is {value.state_size} and the limit is {limit}: use seasons"
        )
    if isinstance(value, Arima):
        value.require_stable()
    return value


def _plain(model: object) -> Any:
    return model.to_dict() if isinstance(model, Arima | Order) else model


ModelRule = Annotated[
    Literal["auto"] | Order | Arima,
    PlainValidator(_parse, json_schema_input_type=Literal["auto"] | _Orders | _Given),
    PlainSerializer(_plain),
]
