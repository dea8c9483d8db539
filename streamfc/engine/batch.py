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
# The next two bits say what its source has declared the value to be: a counter's reading, the rate since the
# source last reported, or a rate from a counter's history.
COUNTER, DELTA, PAST_RATE, DECLARED_SHIFT = 1, 2, 3, 2
# For a member of a derived series: it is no reading, but the member's end. Or it is a reading from before
# the derived series was defined, whose step is to come from the members' histories.
ENDED, PRIMES = 16, 32
# The bits from here up say for how many milliseconds a DELTA's rate held, or are 0.
INTERVAL_SHIFT, LONGEST_INTERVAL = 6, (1 << 25) - 1


def delta_over(seconds: float) -> int:
    """Return what a source declares of a rate that held for so long, to be moved up by DECLARED_SHIFT."""
    return DELTA | min(round(1000 * seconds), LONGEST_INTERVAL) << INTERVAL_SHIFT - DECLARED_SHIFT


class Batch(NamedTuple):
    """Observations in order of arrival. A series may appear any number of times."""

    names: list[str]
    observations: Records


def with_ends(batch: Batch, names: Sequence[str]) -> Batch:
    """Add that these members have ended."""
    if not names:
        return batch
    ends = np.array([(np.nan, np.nan, k, ENDED) for k, _ in enumerate(names, len(batch.names))], OBSERVATION)
    return Batch([*batch.names, *names], np.concatenate([batch.observations, ends]))


class Scope(NamedTuple):
    """What derived series need to know of a batch. On Kafka, each may lie elsewhere than its members."""

    labels: Mapping[str, Mapping[str, str]] = {}  # of the series whose names cannot tell them
    # If given, the batch is for these derived series alone; or if they are none, for its own series alone.
    outputs: frozenset[str] | None = None
    partition: int = 0  # in which those lie
    unlearned: Sequence[
        tuple[str, float, float]
    ] = ()  # derived series, each with a period that it is to drop


EVERYTHING, OWN_SERIES = Scope(), Scope(outputs=frozenset())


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
