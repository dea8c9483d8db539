"""What numpy would do for an array, for the spans that kernels have instead."""

from typing import TypeVar

import numpy as np

from streamfc._compiled import inlined, kernel, lanes, part
from streamfc._types import Floats, Ints

Vector = TypeVar("Vector", Floats, Ints)


@inlined
def push(recent: Floats | Ints, value: float) -> None:
    """Put a value at the front of a newest-first list, dropping the oldest."""
    for age in range(len(recent) - 1, 0, -1):
        recent[age] = recent[age - 1]
    if len(recent):
        recent[0] = value


@inlined
def clip(value: float, low: float, high: float) -> float:
    """Like min(max(…)), but NaN stays NaN."""
    return low if value < low else high if value > high else value


@inlined
def into_cycle(time: float, length: float) -> float:
    """Return `time % length` for a length of whole seconds, without the slow call that `%` makes."""
    rest = time - length * float(np.floor(time / length))
    return rest + length if rest < 0 else rest


@inlined
def fill(values: Floats, value: float) -> None:
    for i in lanes(len(values)):
        values[i] = value


@inlined
def copy(source: Floats, target: Floats) -> None:
    for i in lanes(len(source)):
        target[i] = source[i]


@inlined
def row_of(matrix: Vector, number: int, length: int) -> Vector:
    """Return one row of a matrix that is held row after row."""
    return part(matrix, number * length, length)


@kernel
def sort(values: Floats) -> None:
    """An insertion sort, for a handful of numbers with no NaN.

    It never stops early, which would be hard for a processor to predict.
    """
    for end in range(1, len(values)):
        value = values[end]
        for at in range(end, 0, -1):
            other = values[at - 1]
            values[at], value = other if other > value else value, other if other < value else value
        values[0] = value


@kernel
def trimmed_mean(values: Floats) -> float:
    """Sort them, and return the mean of about the middle half."""
    sort(values)
    cut, total = (len(values) + 1) // 4, 0.0
    for i in range(cut, len(values) - cut):
        total += values[i]
    return total / (len(values) - 2 * cut)
