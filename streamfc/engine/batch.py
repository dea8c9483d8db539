"""What goes into the engine."""

from typing import NamedTuple

import numpy as np

from streamfc._types import Records

OBSERVATION = np.dtype(
    [
        ("time", "<f8"),  # Unix seconds; NaN for "the next step"
        ("value", "<f8"),  # NaN for a missing step
        ("series", "<i4"),  # an index into `Batch.names`
        ("local", "<i4"),  # 1 where the time named no zone, and so is on the series' local clock
    ]
)


class Batch(NamedTuple):
    """Observations in order of arrival. A series may appear any number of times."""

    names: list[str]
    observations: Records
