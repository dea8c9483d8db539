"""Loops over `lanes` go one step at a time under the checks, and four at a time without. Results agree."""

import os
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from streamfc._compiled.checks import CHECKED
from tests.feeds import engine_for, feed, noise

RULES = [
    *({"horizon": leads, "model": {"ar": [0.5], "d": 1, "ma": [0.3]}} for leads in (1, 3, 4, 9)),
    *({"horizon": leads} for leads in (12, 13, 31)),
    {"levels": [50, 80, 99], "transform": "log", "seasons": [6]},
]


def digests():
    """A season with heavy tails, a gap, and late values."""
    steps = np.arange(700)
    values = 50 + 10 * np.sin(steps * np.pi / 12) + noise(700) * np.exp(noise(700, 1))
    order = np.argsort(steps + 3.5 * (steps % 97 == 0))
    rows = [("s", 3600.0 * k, values[k]) for k in order.tolist() if not 400 < k < 420]
    return [sha256(repr(feed(engine_for(**rule), rows)).encode()).hexdigest() for rule in RULES]


@pytest.mark.skipif(not CHECKED, reason="it needs STREAMFC_CHECK_BOUNDS=1")
def test_results_are_the_same_without_the_checks():
    code = "from tests.engine.test_lanes import digests; print(*digests())"
    unchecked = os.environ | {"STREAMFC_CHECK_BOUNDS": "0"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=unchecked, cwd=Path(__file__).parents[2]
    )
    assert printed.decode().split() == digests()
