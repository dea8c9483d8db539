"""A series' block in the heap: how it is laid out, made from a plan, and viewed by kernels.

The constants are a header and then each member's. The state is the record of errors, where the rule
keeps one, and then each member's. A member is one ARIMA filter, run on the series less a seasonal
profile if it has one. The fallback and the members together are the experts.

The views carry no reference counts, so only a `kernel` may ask for them.
"""

from typing import NamedTuple

import numpy as np

from streamfc._jit import inlined
from streamfc._span import singles
from streamfc._types import Floats, Record
from streamfc.arima.filter import SETTLED, Filter
from streamfc.arima.packing import pack, view
from streamfc.arima.transform import BoxCox
from streamfc.engine import smoother
from streamfc.engine.layout import Tables
from streamfc.engine.plan import Plan

# The header of the constants.
POWER, LOW, HIGH, MEMBERS, MEMORY, HEADER = range(6)
# The header of a member's constants. The filter's constants follow it, and then the filter's first state.
PACKED, FILTER_SIZE, SIGMA, LEAK, PERIOD, CYCLES, WIDTH, SHARE, LINKED, MEMBER_HEADER = range(10)
# The head of a member's state.
OFFSET, SMOOTHED, MEMBER_HEAD = range(3)
# The scalars at the head of the record.
COUNT, NEXT, WIDENING, SCALE, SLOW_SCALE, ERROR, GAVE_WAY = range(7)
PREVIOUS, RUN, EXCESS, CROWDING, SHIFT, SHIFT_AGE, REPEATS = range(7, 14)  # of outliers
BASE, GAP, RAW_SCALE, LASTING, EVIDENCE, PULL, DECAY = range(14, 21)  # of the pull
DISTANT_ERROR, DISTANT_SHARE, SCALARS = range(21, 24)  # at DISTANT_LEAD, and as a share of its limit
DISTANT_LEAD = 12
_RECORD_HEAD = SCALARS + smoother.SIZE

# Experts are weighed by their errors over about this many steps, or over the longest season.
LEAST_MEMORY = 150
# The share of each shock that moves a stationary member's mean, so that it follows a slow drift.
MEAN_LEAK = 0.02
# In a blend, the exact gain is not worth its O(r²) once it is this close to ψ.
BLEND_SETTLED = 1e-3


class Member(NamedTuple):
    head: Floats  # its constants
    state: Floats  # from OFFSET on
    shocks: Floats  # (horizon,) the last ones, newest first; empty with no record
    levels: Floats  # (cycles,) of each past cycle
    profile: Floats  # (min(horizon, period),) for the coming steps
    filter: Filter


class ErrorRecord(NamedTuple):
    scalars: Floats
    smoother: Floats
    smoothed: Floats  # (horizon,) the fallback's last forecasts, newest first
    scales: Floats  # (horizon,) the error scale at the last origins, newest first
    # The rest have no units, and so fit in single precision.
    multiples: Floats  # (levels·2·horizon,) of scale·shape, for each level, side and lead
    shape: Floats  # (horizon,) the mean absolute error by lead, in units of that scale
    losses: Floats  # (experts·horizon,) mean squared errors, the fallback's first


def build(plan: Plan, rule: np.void) -> tuple[Floats, int]:
    """Return the constants, and the size of the state."""
    horizon, learns = int(rule["horizon"]), bool(rule["learns"])
    memory = max([LEAST_MEMORY, *(member.season.period for member in plan.members if member.season)])
    parts = [np.array([*plan.transform, len(plan.members), memory])]
    size = learns * (_RECORD_HEAD + (horizon * (6 + 2 * int(rule["levels"]) + len(plan.members)) + 1) // 2)
    for member in plan.members:
        model, season = member.model, member.season or (0, 0, 0, 0.0)
        packed, first = pack(model, horizon, BLEND_SETTLED if rule["blended"] else SETTLED)
        leak = MEAN_LEAK if rule["blended"] and not (model.d or model.seasonal.d) else 0.0
        parts += [
            np.array([len(packed), len(first), member.sigma, leak, *season, bool(member.link)]),
            packed,
            first,
        ]
        size += MEMBER_HEAD + learns * horizon + season[1] + min(horizon, season[0]) + len(first)
    return np.concatenate(parts), size


def multiples_in(state: Floats, rule: np.void) -> Floats:
    """Return a copy of `ErrorRecord.multiples`, in its own bits."""
    horizon = int(rule["horizon"])
    singles = state[_RECORD_HEAD + 2 * horizon :].view(np.float32)
    return singles[horizon : horizon * (1 + 2 * int(rule["levels"]))].copy().view(np.float64)


@inlined
def live(row: Record) -> int:
    """Return where the state at the origin starts in the heap."""
    return int(row.block + row.constants_size)


@inlined
def settled(row: Record) -> int:
    """Return where the state that no late observation can change starts in the heap."""
    return int(row.block + row.constants_size + row.state_size)


@inlined
def members(t: Tables, row: Record) -> int:
    return int(t.heap[row.block + MEMBERS])


@inlined
def transform(t: Tables, row: Record) -> BoxCox:
    return BoxCox(t.heap[row.block + POWER], t.heap[row.block + LOW], t.heap[row.block + HIGH])


@inlined
def record(heap: Floats, rule: Record, row: Record, state: int) -> ErrorRecord:
    h, at = rule.horizon, state + _RECORD_HEAD
    learned, losses = singles(heap[at + 2 * h :]), (1 + 2 * rule.levels) * h
    return ErrorRecord(
        heap[state : state + SCALARS],
        heap[state + SCALARS : at],
        heap[at : at + h],
        heap[at + h : at + 2 * h],
        learned[h:losses],
        learned[:h],
        learned[losses : losses + (1 + int(heap[row.block + MEMBERS])) * h],
    )


@inlined
def _locate(heap: Floats, rule: Record, row: Record, state: int, number: int) -> tuple[int, int]:
    h, at = rule.horizon, row.block + HEADER
    if rule.learns:
        state += _RECORD_HEAD + (h * (6 + 2 * rule.levels + int(heap[row.block + MEMBERS])) + 1) // 2
    for _ in range(number):
        state += MEMBER_HEAD + rule.learns * h + min(h, int(heap[at + PERIOD]))
        state += int(heap[at + CYCLES] + heap[at + FILTER_SIZE])
        at += MEMBER_HEADER + int(heap[at + PACKED] + heap[at + FILTER_SIZE])
    return at, state


@inlined
def member(heap: Floats, rule: Record, row: Record, state: int, number: int) -> Member:
    at, state = _locate(heap, rule, row, state, number)
    packed, size = at + MEMBER_HEADER + int(heap[at + PACKED]), int(heap[at + FILTER_SIZE])
    levels = state + MEMBER_HEAD + rule.learns * rule.horizon
    profile = levels + int(heap[at + CYCLES])
    own = profile + min(rule.horizon, int(heap[at + PERIOD]))
    return Member(
        heap[at : packed + size],
        heap[state : own + size],
        heap[state + MEMBER_HEAD : levels],
        heap[levels:profile],
        heap[profile:own],
        view(heap[at + MEMBER_HEADER : packed], heap[own : own + size]),
    )


@inlined
def push(recent: Floats, value: float) -> None:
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
def fill(values: Floats, value: float) -> None:
    for i in range(len(values)):
        values[i] = value
