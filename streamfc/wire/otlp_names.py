"""OpenTelemetry's names and attributes, as its specification maps them to Prometheus."""

import base64
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import orjson

_PREFIXED_BYTES = {"": "", "K": "kilo", "M": "mega", "G": "giga", "T": "tera"}
_PREFIXED_BYTES |= {"Ki": "kibi", "Mi": "mebi", "Gi": "gibi", "Ti": "tibi"}
UNITS = {f"{short}By": f"{long}bytes" for short, long in _PREFIXED_BYTES.items()}
UNITS |= {"d": "days", "h": "hours", "min": "minutes", "s": "seconds", "ms": "milliseconds"}
UNITS |= {"us": "microseconds", "ns": "nanoseconds", "m": "meters", "V": "volts", "A": "amperes"}
UNITS |= {"J": "joules", "W": "watts", "g": "grams", "Cel": "celsius", "Hz": "hertz", "%": "percent", "1": ""}
PER_UNITS = {"s": "second", "m": "minute", "h": "hour", "d": "day", "w": "week", "mo": "month", "y": "year"}


def metric_name(name: str, unit: str, suffix: str = "") -> str:
    """`suffix` is "total" for a counter, "ratio" for a gauge whose unit is 1, and otherwise nothing.

    >>> metric_name("http.server.request.duration", "s"), metric_name("bytes.sent", "By/s", "total")
    ('http_server_request_duration_seconds', 'bytes_sent_per_second_total')
    """
    words, (main, _, per) = _words(name), unit.partition("/")
    main, per = (
        "_".join(_words("" if "{" in own else table.get(own.strip(), own)))
        for own, table in ((main, UNITS), (per, PER_UNITS))
    )
    words += [each for each in (main, per and f"per_{per}") if each and each not in words]
    text = "_".join([word for word in words if word != suffix] + [suffix] * bool(suffix))
    return f"_{text}" if text[:1].isdigit() else text


def _words(text: str) -> list[str]:
    return re.findall("[a-zA-Z0-9:]+", text)


def labels_from(attributes: Iterable[Any]) -> dict[str, str]:
    """Values whose keys become one are joined by semicolons, in the order of those keys."""
    labels = dict[str, str]()
    for each in sorted(attributes, key=lambda each: each.key):
        key = re.sub("[^a-zA-Z0-9]", "_", each.key)
        key = f"key_{key}" if key[:1].isdigit() else f"key{key}" if re.match("_(?!_)", key) else key
        if key and (value := text_of(each.value)):
            labels[key] = f"{labels[key]};{value}" if key in labels else value
    return labels


def labels_of_resource(attributes: Iterable[Any]) -> dict[str, str]:
    own = {each.key: text_of(each.value) for each in attributes}
    job = "/".join(filter(None, (own.get("service.namespace"), own.get("service.name"))))
    labels = {"job": job if "service.name" in own else "", "instance": own.get("service.instance.id", "")}
    return {key: value for key, value in labels.items() if value}


def text_of(value: Any) -> str:
    plain = _plain(value)
    if isinstance(plain, str | None):
        return plain or ""
    return (
        number_text(plain)
        if isinstance(plain, float)
        else orjson.dumps(plain, option=orjson.OPT_SORT_KEYS).decode()
    )


def _plain(value: Any) -> Any:
    match kind := value.WhichOneof("value"):
        case "array_value":
            return [*map(_plain, value.array_value.values)]
        case "kvlist_value":
            return {each.key: _plain(each.value) for each in value.kvlist_value.values}
        case "bytes_value":
            return base64.b64encode(value.bytes_value).decode()
    return kind and getattr(value, kind)


def number_text(number: float) -> str:
    """
    >>> number_text(1.0), number_text(2.5e-7), number_text(float("inf"))
    ('1', '0.00000025', '+Inf')
    """
    text = format(Decimal(repr(number)), "f").removesuffix(".0")
    return {"Infinity": "+Inf", "-Infinity": "-Inf"}.get(text, text)
