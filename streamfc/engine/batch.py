"""What goes into the engine, and what is turned away."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamfc._types import Ints, Records

OBSERVATION = np.dtype(
    [
        ("time", "<f8"),  # Unix seconds; NaN for "the next step"
        ("value", "<f8"),  # NaN for a missing step
        ("series", "<i4"),  # an index into `Batch.names`
        ("local", "<i4"),  # the bits below
    ]
)
# The time named no zone, and so is on the series' local clock.
LOCAL = 1
# What a counter has risen since its last reading is not to be learned. No feed can set this.
EXCLUDED_RISE = 2


class Batch(NamedTuple):
    """Observations in order of arrival. A series may appear any number of times."""

    names: list[str]
    observations: Records


class Rejection(NamedTuple):
    """Input that was not used."""

    position: int  # in its batch, request or file; -1 for an observation that came earlier
    reason: str
    series: str | None = None
    kind: str = "malformed"
    source: Mapping[str, str] = {}  # how it came, such as its `topic` or `route`, and its `sender`

    def at(self, positions: Sequence[int] | Ints) -> "Rejection":
        """Turn a position in a batch into the one that the batch's source knows."""
        return self._replace(position=int(positions[self.position])) if self.position >= 0 else self

    def message(self) -> dict[str, str | None]:
        return {"kind": self.kind, "reason": self.reason, "series": self.series}
