"""Turning a newest-first file round."""

import pickle
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from streamfc.wire.collector import Collector

# The order is judged as soon as some series has come twice, or after this many batches.
MOST_BATCHES = 200


def oldest_first(batches: Iterator[Collector], note: Callable[[str], None]) -> Iterator[Collector]:
    seen, last, steps = [], dict[str, float](), list[float]()
    for collected in batches:
        seen.append(collected)
        names, observations = collected.batch()
        for time, series in observations[["time", "series"]].tolist():
            if names[series] in last:
                steps.append(time - last[names[series]])
            last[names[series]] = time
        if len(steps) >= len(last) or np.isnan(observations["time"]).any() or len(seen) >= MOST_BATCHES:
            break
    if sum(step < 0 for step in steps) <= 4 * sum(step > 0 for step in steps):
        yield from chain(seen, batches)
        return
    note("its rows run from newest to oldest, and are read backwards")
    with tempfile.TemporaryFile() as spool:  # Our own, nameless file: a large input need not fit in memory.
        starts = []
        for collected in chain(seen, batches):
            starts.append(spool.tell())
            pickle.dump(collected.backwards(), spool)
        for start in reversed(starts):
            spool.seek(start)
            yield pickle.load(spool)
