"""A node's value from those of its children, which lie on the stack from `first` until before `end`."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._compiled import inlined, kernel
from streamfc.derived.terms import ADD, AVG, COUNT, DIVIDE, MAX, MIN, MODULO, MULTIPLY, SUBTRACT
from streamfc.engine.derived.members import GONE, Value, absent
from streamfc.engine.derived.state import Operand, Trees
from streamfc.engine.memory.vectors import clip
from streamfc.labels import BUCKETS_A_DOUBLING

LARGEST = 1e300


class Recent(NamedTuple):
    """What a sum or a count was in the steps before."""

    last: float  # NaN if it had no value, or is of another kind
    mean: float
    change: float  # the largest that is usual
    is_flat: bool  # it was the same in all of them


@inlined
def is_live(operand: Operand) -> bool:
    return not math.isnan(operand.value) and operand.missed != GONE


@inlined
def sole(t: Trees, first: int, end: int) -> Value:
    """Two with the same labels are an error in PromQL, and give no value here."""
    found, count = absent(False), 0
    for k in range(first, end):
        own: Operand = t.stack[k]
        if is_live(own) or not count:
            found, count = Value(own.value, own.missed, own.sure, own.is_unknown), count + is_live(own)
    return found if count <= 1 else absent(False)


@kernel
def arithmetic(t: Trees, kind: int, first: int, end: int, number: float) -> Value:
    """`number` is the other operand, if that is a constant."""
    left = right = number if math.isfinite(number) else math.nan
    missed, sure, is_unknown, sides = 0, 1.0, False, 0
    for k in range(first, end):
        own: Operand = t.stack[k]
        is_unknown |= own.is_unknown
        if not math.isnan(own.value):
            if sides >> own.side & 1:
                return absent(False)
            left, right = (left, own.value) if own.side else (own.value, right)
            missed, sure, sides = max(missed, own.missed), min(sure, own.sure), sides | 1 << own.side
    value = _operate(kind, left, right) if sides and not math.isnan(left + right) else math.nan
    return Value(value, missed, sure, is_unknown) if abs(value) <= LARGEST else absent(is_unknown)


@inlined
def _operate(kind: int, left: float, right: float) -> float:
    if kind == ADD:
        return left + right
    if kind == SUBTRACT:
        return left - right
    if kind == MULTIPLY:
        return left * right
    if kind == DIVIDE:
        return left / right if right else math.nan
    return float(np.fmod(left, right) if kind == MODULO else np.power(left, right))


@kernel
def aggregate(t: Trees, kind: int, first: int, end: int, recent: Recent) -> Value:
    lowest, highest, largest, count, unknown = math.inf, -math.inf, 0.0, 0, 0
    missed, sure, has_doubt = GONE, 0.0, False
    for k in range(first, end):
        own: Operand = t.stack[k]
        if kind == COUNT:
            own.value, own.is_unknown = (
                1.0 if own.is_unknown or not math.isnan(own.value) else math.nan,
                False,
            )
        unknown += own.is_unknown
        largest = own.value if own.value > largest else largest
        if is_live(own):
            lowest, highest, count = min(lowest, own.value), max(highest, own.value), count + 1
            missed, sure = min(missed, own.missed), max(sure, own.sure)
            has_doubt |= own.missed > 0 or own.sure < 1
    if not count:
        return Value(largest if largest else math.nan, GONE, 1.0, unknown > 0)
    if MIN <= kind <= MAX:
        return Value(lowest if kind == MIN else highest, missed, sure, False)
    total = _sum(t, first, end, GONE, False)
    if (has_doubt or unknown) and not math.isnan(recent.last):
        total = _likeliest(total, _sum(t, first, end, missed, True), unknown * largest, recent)
    total = total / count if kind == AVG else total
    return Value(total, missed, sure, False) if abs(total) <= LARGEST else absent(has_doubt or unknown > 0)


@inlined
def _likeliest(with_all: float, with_sure: float, unknown: float, recent: Recent) -> float:
    """A silent member may have gone, and a newcomer may have shifted up to `unknown` between the members.

    So take the sum with those in doubt or without, if that is a usual change. Otherwise stay as near to the
    last value as the readings allow. A sum that would only go on repeating itself is not known, and is NaN.
    """
    nearer = with_all if abs(with_all - recent.mean) <= abs(with_sure - recent.mean) else with_sure
    if abs(nearer - recent.last) <= recent.change:
        return nearer
    total = clip(recent.last, min(with_all, with_sure) - unknown, max(with_all, with_sure) + unknown)
    return math.nan if recent.is_flat and total == recent.last else total


@kernel
def _sum(t: Trees, first: int, end: int, most_missed: int, only_sure: bool) -> float:
    """Neumaier's sum keeps what is rounded off, so the members' order does not show in it."""
    total = lost = 0.0
    for k in range(first, end):
        own: Operand = t.stack[k]
        if is_live(own) and own.missed <= most_missed:
            value = own.value * own.sure if only_sure else own.value
            more = total + value
            lost += (total - more) + value if abs(total) >= abs(value) else (value - more) + total
            total = more
    return total + lost


@kernel
def quantile(t: Trees, first: int, end: int, share: float) -> Value:
    """As in Prometheus: linear within a classic bucket, and exponential within the others."""
    is_exponential, missed, is_unknown = False, GONE, False
    for k in range(first, end):
        is_unknown |= t.stack[k].is_unknown
        if is_live(t.stack[k]):
            is_exponential, missed = is_exponential or t.stack[k].side == 1, min(missed, t.stack[k].missed)
    end, total = _sort_buckets(t, first, end, is_exponential), 0.0
    for k in range(first, end):  # Each becomes a count of all up to its bound.
        t.stack[k].value = total = (
            total + t.stack[k].value if is_exponential else max(total, t.stack[k].value)
        )
    if not total > 0 or not (is_exponential or (end - first > 1 and t.stack[end - 1].number == math.inf)):
        return absent(is_unknown)
    rank, k = share * total, first
    while k < end - 1 and (t.stack[k].value < rank or (is_exponential and not t.stack[k].value)):
        k += 1
    upper, below = t.stack[k].number, t.stack[k - 1].value if k > first else 0.0
    lower = t.stack[k - 1].number if k > first else min(upper, 0.0)
    within = (rank - below) / (t.stack[k].value - below) if t.stack[k].value > below else math.nan
    if is_exponential:
        value = upper * 2.0 ** (math.copysign(1 - within, -upper) / BUCKETS_A_DOUBLING)
    else:
        value = lower if upper == math.inf else lower + (upper - lower) * within
    return Value(value, missed, 1.0, False)


@inlined
def _sort_buckets(t: Trees, first: int, end: int, is_exponential: bool) -> int:
    """Sort the live ones of one kind by their bounds, and join those that are equal. Return their end."""
    last = first
    for k in range(first, end):
        value, bound = t.stack[k].value, t.stack[k].number
        if is_live(t.stack[k]) and t.stack[k].side == is_exponential:
            at = first
            while at < last and t.stack[at].number < bound:
                at += 1
            if at < last and t.stack[at].number == bound:
                t.stack[at].value += value
                continue
            for moved in range(last, at, -1):
                t.stack[moved].value, t.stack[moved].number = (
                    t.stack[moved - 1].value,
                    t.stack[moved - 1].number,
                )
            t.stack[at].value, t.stack[at].number, last = value, bound, last + 1
    return last
