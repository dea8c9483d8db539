"""How much of the tests is run: all with `scripts/test --all`, and otherwise what fits in four minutes."""

import os

import pytest
from hypothesis import settings

IS_FULL = bool(os.environ.get("STREAMFC_TEST_ALL"))
# For a test that takes over five seconds of one core.
slow = pytest.mark.skipif(not IS_FULL, reason="it is slow: run scripts/test --all")


def share_of(count):
    """A quick run tries each property on the first quarter of its examples."""
    return count if IS_FULL else count // 4


def examples(count):
    """`--fresh-seeds` sets the count for every property."""
    return settings(max_examples=share_of(count)) if settings.default.derandomize else settings()
