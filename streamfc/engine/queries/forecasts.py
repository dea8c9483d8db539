"""Reading series' present forecasts, which publishes nothing."""

from collections.abc import Sequence

import numpy as np

from streamfc._types import Floats, Records
from streamfc.engine.pipeline.output import Head, write_heads
from streamfc.engine.series.registry import Registry


def heads_of(registry: Registry, rows: Sequence[int]) -> Records:
    heads = np.empty(len(rows), Head.dtype)
    write_heads(registry.table.arrays, np.array(rows, np.int64), heads)
    return heads


def numbers_of(registry: Registry, rows: Sequence[int]) -> Floats:
    """Return each one's forecasts and limits, a row each."""
    is_mixed = rows and registry.least_width < registry.width
    numbers = np.empty((len(rows), registry.widths_of(np.array(rows)).max() if is_mixed else registry.width))
    if registry.inputs.dependencies.users:
        for k, index in enumerate(rows):
            with registry.inputs.to(index, 0):
                registry.models.write_current([index], numbers[k : k + 1])
    elif rows:
        registry.models.write_current(rows, numbers)
    return numbers
