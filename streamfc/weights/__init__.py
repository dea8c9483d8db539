"""The trained weights of the network. `network.json` says what they were trained on."""

from functools import cache
from hashlib import sha256
from importlib.resources import files

FILE = "network.bin"


@cache
def content() -> bytes:
    """Return them as `engine.forecast.network.Layers` lays them out, in little-endian singles."""
    return files(__name__).joinpath(FILE).read_bytes()


def digest() -> str:
    return sha256(content()).hexdigest()[:16]
