"""The arrays that kernels work on."""

from typing import NamedTuple

import numpy as np

from streamfc._types import Floats, Ints, Records
from streamfc.engine.rules import MAX_LEVELS

STATUSES = ("warming", "ready", "degraded")
WARMING, READY, DEGRADED = range(3)
RECENT_RESIDUALS = 16

RULE = np.dtype(
    [
        ("horizon", "i8"),
        ("levels", "i8"),
        ("quantiles", "f8", MAX_LEVELS),  # each level's multiple of the standard error
        ("given", "?"),  # the model is followed to the letter
    ],
    align=True,
)

ROW = np.dtype(
    [
        ("seq", "i8"),
        ("n", "i8"),  # the origin, in steps from 1
        ("time", "f8"),
        ("step", "f8"),
        ("value", "f8"),  # as last published
        ("residual", "f8"),
        ("block", "i8"),  # where the series' constants start in the heap; its state follows them
        ("constants_size", "i4"),
        ("state_size", "i4"),
        ("table", "i8"),  # where the page numbers of its history start in the heap
        ("table_size", "i4"),
        ("rule", "i4"),
        ("version", "i4"),
        ("members", "i1"),  # how many ARIMA filters the block holds
        ("status", "i1"),
        ("residuals", "f8", RECENT_RESIDUALS),  # that of step n is at n % RECENT_RESIDUALS
    ],
    align=True,
)

HEAD = np.dtype(
    [
        ("row", "i8"),
        ("seq", "i8"),
        ("n", "i8"),
        ("time", "f8"),
        ("step", "f8"),
        ("value", "f8"),
        ("residual", "f8"),
        ("status", "i4"),
        ("version", "i4"),
    ]
)


class Tables(NamedTuple):
    rows: Records  # ROW, one a series
    rules: Records  # RULE
    heap: Floats  # the vectors whose length differs from series to series
    pages: Floats  # histories, PAGE values at a time
    spare: Ints  # a stack of unused pages, with its height first
    work: Floats


class Forecasts(NamedTuple):
    """A forecast a row: its scalar fields, and its `Rule.width` numbers."""

    heads: Records  # HEAD
    numbers: Floats
