"""A series' state against its history: moving on, going back for a late value, and starting afresh.

Beside the live state, a series with times keeps a settled copy that lags by more than `lateness`
steps. A late value is written to the history, and the steps since the settled copy are run again,
which gives exactly what arrival in order would have given.
"""

import math

from streamfc._jit import inlined, kernel, kernel_entry
from streamfc._span import singles, span
from streamfc._types import Floats, Record
from streamfc.engine import block, context, history, predictor
from streamfc.engine.layout import DEGRADED, READY, WARMING, Tables, spans

# A longer gap starts the filters afresh, which is what they tend to, in bounded time.
LONGEST_GAP = 4096
# The settled copy moves this many steps at a time, while its numbers are in the cache.
STRIDE = 16
# A new plan is run over this many past steps, or over its longest season if that is more.
RUN_IN = 1024


@inlined
def append(t: Tables, rule: Record, row: Record, value: float) -> None:
    """Add one step."""
    history.extend(t, row, row.n + 1)
    history.write(t, row, row.n, value)
    row.value = value
    if rule.linked:
        return
    row.residual = predictor.advance(t, rule, row, block.live(row), row.n, value)
    if row.settled >= 0 and row.n - row.settled > rule.lateness + STRIDE:
        _settle(t, rule, row)


@kernel
def skip(t: Tables, rule: Record, row: Record, steps: int) -> None:
    """Add missing steps."""
    if steps > LONGEST_GAP:
        history.extend(t, row, row.n + steps)
        multiples = block.record(t.heap, rule, row, block.live(row)).multiples
        restart(t, row, row.n - rule.lateness - 1, multiples)
        return
    for _ in range(steps):
        append(t, rule, row, math.nan)


@kernel
def begin_settling(t: Tables, row: Record) -> None:
    _copy(t.heap, block.live(row), block.settled(row), row.state_size)
    row.settled = row.n


@kernel
def rerun(t: Tables, rule: Record, row: Record) -> None:
    """Make the live state again from the settled one."""
    _copy(t.heap, block.settled(row), block.live(row), row.state_size)
    _run(t, rule, row, block.live(row), row.settled, row.n)
    row.value = history.read(t, row, row.n)


@kernel
def restart(t: Tables, row: Record, after: int, multiples: Floats) -> None:
    """Run the plan over the steps after `after`, and give its limits these multiples, if any."""
    rule, state, timed = t.rules[row.rule], block.settled(row), row.settled >= 0
    row.settled = max(after, history.oldest(row) - 1)
    predictor.start(t, row, state, row.settled)
    _settle(t, rule, row)
    if rule.learns:
        own = block.record(t.heap, rule, row, state).multiples
        for i in range(len(own) if len(multiples) == len(own) else 0):
            own[i] = multiples[i]
    rerun(t, rule, row)
    row.settled = row.settled if timed or rule.linked else -1


@kernel
def rebuild(t: Tables, row: Record, multiples: Floats) -> None:
    restart(t, row, run_in_start(t, row), multiples)


@inlined
def run_in_start(t: Tables, row: Record) -> int:
    rule = t.rules[row.rule]
    steps = max(RUN_IN, int(t.heap[row.block + block.MEMORY]), 4 * rule.horizon) if rule.learns else row.n
    return max(row.n - steps - rule.lateness - 1, history.oldest(row) - 1)


@inlined
def update_status(t: Tables, rule: Record, row: Record) -> None:
    if not block.members(t, row):
        row.status = DEGRADED if row.unfit else WARMING
    else:
        row.status = DEGRADED if rule.learns and t.heap[block.live(row) + block.GAVE_WAY] else READY


@kernel_entry
def install(tables: Tables, index: int, multiples: Floats) -> None:
    """Make series `index`'s state from its history, after its constants have changed."""
    t = spans(tables)
    row = t.rows[index]
    rule, published = t.rules[row.rule], row.residual
    rebuild(t, row, singles(span(multiples)))
    update_status(t, rule, row)
    row.residual = published
    row.fit_scale = t.heap[block.live(row) + block.SLOW_SCALE] if rule.learns else 0.0


@kernel_entry
def retrace(tables: Tables, index: int, state: int, out: Floats) -> None:
    """Write what the present plan would have published after each of the last `len(out)` steps.

    `state` is spare room in the heap.
    """
    t = spans(tables)
    row = t.rows[index]
    rule, first = t.rules[row.rule], row.n - len(out) + 1
    after = max(min(run_in_start(t, row), first - 1), history.oldest(row) - 1)
    predictor.start(t, row, state, after)
    for step in range(after + 1, row.n + 1):
        _run(t, rule, row, state, step - 1, step)
        if step >= first:
            predictor.publish(t, row, state, step, span(out[step - first]))


@kernel
def catch_up(t: Tables, rule: Record, row: Record) -> None:
    """Run a linked series over what its history has gained, now that its context is set."""
    _settle(t, rule, row)
    rerun(t, rule, row)


@inlined
def _is_waiting(t: Tables, rule: Record) -> bool:
    return bool(rule.linked and not t.context[context.IS_SET])


@inlined
def _settle(t: Tables, rule: Record, row: Record) -> None:
    if _is_waiting(t, rule):
        return
    until = max(row.settled, row.n - rule.lateness - 1)
    _run(t, rule, row, block.settled(row), row.settled, until)
    row.settled = until


@kernel
def _run(t: Tables, rule: Record, row: Record, state: int, after: int, until: int) -> None:
    for step in range(after + 1, after if _is_waiting(t, rule) else until + 1):
        residual = predictor.advance(t, rule, row, state, step, history.read(t, row, step))
        if state == block.live(row):
            row.residual = residual


@inlined
def _copy(heap: Floats, source: int, target: int, size: int) -> None:
    for i in range(size):
        heap[target + i] = heap[source + i]
