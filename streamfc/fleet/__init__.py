"""The engine for many series, in process."""

from streamfc.fleet.fleet import Fleet
from streamfc.fleet.updates import Updates

__all__ = ["Fleet", "Updates"]
