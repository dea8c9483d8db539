"""The labels or tags that a series came with, read back from the name that they were folded into."""

import re

_PROMETHEUS = re.compile(r'[^{}"]*+\{(.*)')
_LABEL = re.compile(r'([^=,"{}]++)="((?:[^"\\]|\\.)*+)"[,}]')
_INFLUX = re.compile(r"(?:[^/=\\]|\\.)++/((?:[^/=,\\]|\\.)++=.+)/[^/]+")
_TAG = re.compile(r"((?:[^=,\\]|\\.)++)=((?:[^,\\]|\\.)++)")


def labels_of(name: str) -> dict[str, str]:
    r"""Keys are made valid for Prometheus. A name that was cut short gives those that are still whole.

    >>> labels_of('up{job="node",path="C:\\\\"}'), labels_of("disk/host=a,mount.point=/var/log/used")
    ({'job': 'node', 'path': 'C:\\'}, {'host': 'a', 'mount_point': '/var/log'})
    >>> labels_of("boiler/temp")
    {}
    """
    if found := _PROMETHEUS.fullmatch(name):
        pairs = [(key, re.sub(r"\\(.)", _unescaped, value)) for key, value in _LABEL.findall(found[1])]
    elif found := _INFLUX.fullmatch(name):
        pairs = [(key, re.sub(r"\\([,=])", r"\1", value)) for key, value in _TAG.findall(found[1])]
    else:
        return {}
    return {
        re.sub(r"^(?=\d|__)", "x", re.sub(r"\W", "_", key, flags=re.ASCII)): value for key, value in pairs
    }


def _unescaped(found: re.Match[str]) -> str:
    return "\n" if found[1] == "n" else found[1]
