"""The labels or tags that a series came with.

They are folded into its name, and can nearly always be read back from there. Where they cannot, because the
name was cut short or a slash makes it ambiguous, the engine keeps them beside it, as JSON.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import orjson

METRIC = "__name__"
# Labels that take more bytes than this as JSON are not kept, so only those that the name shows are known.
MOST_BYTES = 8192
# The gauges that streamfc gives for each series. They are never taken in, or forecasts would be forecast.
OWN_GAUGES = frozenset(
    f"streamfc_{name}"
    for name in (
        *("value", "score", "expected", "expected_lower", "expected_upper"),
        *("forecast", "limit", "breach_seconds"),
    )
)

_PROMETHEUS = re.compile(r'([^{}"]*+)\{(.*)')
_LABEL = re.compile(r'([^=,"{}]++)="((?:[^"\\]|\\.)*+)"[,}]')
_INFLUX = re.compile(r"((?:[^/=\\]|\\.)++)/((?:[^/=,\\]|\\.)++=.+)/([^/]+)")
_TAG = re.compile(r"((?:[^=,\\]|\\.)++)=((?:[^,\\]|\\.)++)")


class Labelled(NamedTuple):
    metric: str  # for InfluxDB's, measurement_field, as Telegraf would give it to Prometheus
    labels: dict[str, str]  # with keys that are valid for Prometheus


def labels_of(name: str, kept: bytes | None = None) -> Labelled:
    r"""`kept` is what the engine has beside the name, if anything.

    >>> labels_of('up{job="node",path="C:\\\\"}')
    Labelled(metric='up', labels={'job': 'node', 'path': 'C:\\'})
    >>> labels_of("disk/host=a,mount.point=/var/log/used")
    Labelled(metric='disk_used', labels={'host': 'a', 'mount_point': '/var/log'})
    >>> labels_of("boiler/temp")
    Labelled(metric='', labels={})
    """
    if kept:
        given = orjson.loads(kept)
        metric, pairs = given.pop(METRIC, ""), given.items()
    elif found := _PROMETHEUS.fullmatch(name):
        metric, pairs = found[1], _LABEL.findall(found[2])
        if "\\" in name:
            pairs = [(key, re.sub(r"\\(.)", _unescaped, value)) for key, value in pairs]
    elif found := _INFLUX.fullmatch(name):
        metric = influx_metric(found[1], found[3])
        pairs = [(plain_tag(key), plain_tag(value)) for key, value in _TAG.findall(found[2])]
    else:
        metric, pairs = "", []
    return Labelled(metric if pairs else "", {valid_key(key): value for key, value in pairs})


def encode_labels(labels: dict[str, str]) -> bytes:
    """Return what the engine is to keep, or nothing if it is too long or is not text."""
    try:
        text = orjson.dumps({key: value for key, value in labels.items() if value})
    except orjson.JSONEncodeError:
        return b""
    return text if len(text) <= MOST_BYTES else b""


def influx_metric(measurement: str, field: str) -> str:
    return valid_key(f"{plain_tag(measurement)}_{plain_tag(field)}")


def plain_tag(text: str) -> str:
    return re.sub(r"\\([,= ])", r"\1", text) if "\\" in text else text


def valid_key(key: str) -> str:
    return _valid_key(key) if len(key) < 100 else _valid_key.__wrapped__(key)


@lru_cache(maxsize=4096)
def _valid_key(key: str) -> str:
    return re.sub(r"^(?=\d|__|$)", "x", re.sub(r"\W", "_", key, flags=re.ASCII))


def _unescaped(found: re.Match[str]) -> str:
    return "\n" if found[1] == "n" else found[1]
