"""The labels or tags that a series came with.

They are folded into its name, and can nearly always be read back from there. Where they cannot, because the
name was cut short or a slash makes it ambiguous, the engine keeps them beside it, as JSON.
"""

import re
from collections.abc import Callable, Container
from functools import lru_cache
from hashlib import blake2s
from typing import NamedTuple

import orjson

METRIC = "__name__"
MAX_NAME_BYTES = 255
# A bucket of an exponential histogram has its upper bound in this label, and counts only what lies in it.
# There are so many buckets to a doubling.
UP_TO, BUCKETS_A_DOUBLING = "bucket_up_to", 8
# Labels that take more bytes than this as JSON are not kept, so only those that the name shows are known.
MOST_BYTES = 8192
# A name that is cut short keeps at least this many of its characters.
SURELY_KEPT = 50
# The gauges that streamfc gives for each series. They are never taken in, or forecasts would be forecast.
OWN_GAUGES = frozenset(
    f"streamfc_{name}"
    for name in (
        *("value", "score", "expected", "expected_lower", "expected_upper"),
        *("forecast", "limit", "breach_seconds", "error", "bias", "coverage", "skill"),
    )
)

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
_SYNTAX = re.compile(r'[=,"{}]')
_PROMETHEUS = re.compile(r'([^{}"]*+)\{(.*)')
_LABEL = re.compile(r'([^=,"{}]++)="((?:[^"\\]|\\.)*+)"[,}]')
_INFLUX = re.compile(r"((?:[^/=\\]|\\.)++)/((?:[^/=,\\]|\\.)++=.+)/([^/]+)")
_TAG = re.compile(r"((?:[^=,\\]|\\.)++)=((?:[^,\\]|\\.)++)")


class Labelled(NamedTuple):
    metric: str  # for InfluxDB's, measurement_field, as Telegraf would give it to Prometheus
    labels: dict[str, str]  # Prometheus' own keys as they came, and InfluxDB's as `legacy_keys` gives them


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
        is_influx = not name.startswith(f"{metric}{{"[:SURELY_KEPT])
    elif found := _PROMETHEUS.fullmatch(name):
        metric, pairs, is_influx = found[1], _LABEL.findall(found[2]), False
        if "\\" in name:
            pairs = [(key, re.sub(r"\\(.)", _unescaped, value)) for key, value in pairs]
    elif found := _INFLUX.fullmatch(name):
        metric, is_influx = influx_metric(found[1], found[3]), True
        pairs = [(plain_tag(key), plain_tag(value)) for key, value in _TAG.findall(found[2])]
    else:
        return Labelled("", {})
    labels = dict(pairs)
    return Labelled(metric if labels else "", legacy_keys(labels, None if is_influx else _is_reserved))


def name_of(labels: dict[str, str]) -> str:
    listed = ",".join(
        f'{key}="{value.translate(_ESCAPES)}"'
        for key, value in sorted(labels.items())
        if value and key != METRIC
    )
    metric = labels.get(METRIC, "")
    return shortened(f"{metric}{{{listed}}}" if listed else metric)


def shortened(name: str) -> str:
    """Fit a name that we have made from labels within the limit, ending it with a hash of the whole."""
    whole = name.encode(errors="surrogatepass")
    if len(whole) <= MAX_NAME_BYTES:
        return name
    return (
        f"{whole[: MAX_NAME_BYTES - 17].decode(errors='ignore')}~{blake2s(whole, digest_size=8).hexdigest()}"
    )


def is_cut_short(name: str) -> bool:
    return name[-17:-16] == "~" and len(name.encode()) > MAX_NAME_BYTES - 4


def hides_labels(name: str, labels: dict[str, str]) -> bool:
    """Whether the name was cut short, or a key or the metric has a character that makes it ambiguous."""
    is_odd = _SYNTAX.search("".join(labels) + labels.get(METRIC, ""))
    return len(labels) > 1 and (not name.endswith("}") or bool(is_odd))


def name_without(name: str, keys: Container[str]) -> str:
    """Return a name less these labels, if it has any of them and is whole."""
    if found := _PROMETHEUS.fullmatch(name):
        pairs = _LABEL.findall(found[2])
        every, left = (",".join(f'{k}="{v}"' for k, v in pairs if k not in gone) for gone in ((), keys))
        if f"{every}}}" == found[2] and left != every and (left or found[1]):
            return f"{found[1]}{{{left}}}" if left else found[1]
    elif found := _INFLUX.fullmatch(name):
        pairs = _TAG.findall(found[2])
        every, left = (
            ",".join(f"{k}={v}" for k, v in pairs if plain_tag(k) not in gone) for gone in ((), keys)
        )
        if every == found[2]:
            return "/".join(filter(None, (found[1], left, found[3])))
    return name


def legacy_keys(labels: dict[str, str], is_chosen: Callable[[str], bool] | None = None) -> dict[str, str]:
    """Rewrite the keys, or those chosen, as Prometheus needed them before version 3. None is lost.

    >>> legacy_keys({"a.b": "1", "a_b": "2", "a-b": "3"})
    {'a_b__': '1', 'a_b': '2', 'a_b_': '3'}
    """
    odd = [key for key in labels if (is_chosen is None or is_chosen(key)) and valid_key(key) != key]
    if not odd:
        return labels
    taken, renamed = {*labels} - {*odd}, {}
    for key in sorted(odd):
        new = valid_key(key)
        while new in taken:
            new += "_"
        taken.add(new)
        renamed[key] = new
    return {renamed.get(key, key): value for key, value in labels.items()}


def _is_reserved(key: str) -> bool:
    return not key or key.startswith("__")


def encode_labels(labels: dict[str, str]) -> bytes:
    """Return what the engine is to keep, or nothing if it is too long or is not text."""
    try:
        text = orjson.dumps({key: value for key, value in labels.items() if value})
    except orjson.JSONEncodeError:
        return b""
    return text if len(text) <= MOST_BYTES else b""


def decode_labels(kept: bytes) -> dict[str, str]:
    return dict(orjson.loads(kept))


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
