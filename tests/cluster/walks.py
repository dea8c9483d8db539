"""Random walks for a cluster, and what one engine makes of them."""

import numpy as np
import pytest

from tests.feeds import engine_for, feed, noise
from tests.kafkas import by_seq

RULES = '[[series]]\nmatch = "g*"\nmodel = { ar = [0.5], d = 1, ma = [0.3] }\n'
GIVEN = {"match": "g*", "model": {"ar": [0.5], "d": 1, "ma": [0.3]}}
WALKS = np.cumsum(noise(200_000).reshape(-1, 20), axis=0).round(3)
NAMES = [f"g{k}" for k in range(16)]
# The tests that need brokers run in one process, so that one set serves them all.
IN_ONE_PROCESS = pytest.mark.xdist_group("kafka")


def rows(steps, names=NAMES):
    return [(name, 60 * step, WALKS[step, k]) for step in steps for k, name in enumerate(names)]


def replayed(steps, names=NAMES):
    return by_seq(feed(engine_for(GIVEN), rows(steps, names)))
