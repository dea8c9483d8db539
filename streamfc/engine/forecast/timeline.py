"""Keeping a series' state in step with its history: moving on, going back for a late value, starting afresh.

Beside the live state, a series with times keeps a settled copy that lags by more than `lateness`
steps. A late value is written to the history, and the steps since the settled copy are run again,
which gives exactly what arrival in order would have given.
"""

from streamfc._compiled import inlined, kernel, kernel_entry, span
from streamfc._types import Floats
from streamfc.engine.forecast import block, outside, publishing, updating
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.vectors import copy

# A longer gap starts the filters afresh, which is what they tend to, in bounded time.
LONGEST_GAP = 4096
# The settled copy moves this many steps at a time, while its numbers are in the cache.
STRIDE = 16
# A new plan is run over this many past steps, or over its longest season if that is more.
RUN_IN = 1024


@inlined
def advance(t: Tables, rule: ForecastSettings, row: ForecastRow, value: float) -> None:
    """Take the one step that the history has just gained."""
    f = row.forecast
    f.value = value
    if rule.linked:
        return
    f.residual = updating.advance(t, rule, row, block.whole(t, row).live, row.history.n, value)
    if f.settled >= 0 and row.history.n - f.settled > rule.lateness + STRIDE:
        _settle(t, rule, row)


@kernel
def begin_settling(t: Tables, row: ForecastRow) -> None:
    """Make the settled copy, if there is none."""
    if row.forecast.settled < 0:
        copy(block.whole(t, row).live, block.whole(t, row).settled)
        row.forecast.settled = row.history.n


@kernel
def rerun(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Make the live state again from the settled one."""
    f, states = row.forecast, block.whole(t, row)
    copy(states.settled, states.live)
    f.residual = _run(t, rule, row, states.live, f.settled, row.history.n)
    f.value = history.read(t, row, row.history.n)


@kernel
def catch_up(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Run a linked series over what its history has gained, now that what others add is known."""
    _settle(t, rule, row)
    rerun(t, rule, row)


@kernel
def restart_after_gap(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Start afresh, after more than LONGEST_GAP missing steps. The limits keep their multiples."""
    _start_settled(t, rule, row, row.history.n - rule.lateness - 1)
    if rule.learns:
        states = block.whole(t, row)
        copy(block.learned(t, rule, row, states.live).limits.multiples, _settled_multiples(t, rule, row))
    rerun(t, rule, row)


@kernel
def rebuild(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Make the state from the history alone."""
    _start_settled(t, rule, row, _run_in_start(t, rule, row))
    rerun(t, rule, row)


@inlined
def drop_plan(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    """Leave the fallback to forecast alone, unless the model is given. `rebuild` must follow."""
    if not rule.given:
        row.forecast.version += block.planned(t, row) > 0
        block.head(t, row).experts, row.forecast.unfit = 0.0, False


@kernel_entry
def install(tables: Tables, index: int, multiples: Floats) -> float:
    """Make series `index`'s state for new constants, with these multiples if any. Return its errors' size."""
    t = spans(tables)
    row: ForecastRow = t.rows[index]
    rule, f = t.rules[row.rule], row.forecast
    published, timed = f.residual, f.settled >= 0
    _start_settled(t, rule, row, _run_in_start(t, rule, row))
    if rule.learns and len(multiples) == len(_settled_multiples(t, rule, row)):
        copy(span(multiples), _settled_multiples(t, rule, row))
    rerun(t, rule, row)
    publishing.update_status(t, rule, row)
    f.residual, f.settled = published, f.settled if timed or rule.linked else -1
    return block.learned(t, rule, row, block.whole(t, row).live).errors.slow_scale if rule.learns else 0.0


@kernel_entry
def retrace(tables: Tables, index: int, spare_state: Floats, out: Floats) -> None:
    """Write what the present plan would have published after each of the last `len(out)` steps."""
    t, state = spans(tables), span(spare_state)
    row: ForecastRow = t.rows[index]
    rule, first = t.rules[row.rule], row.history.n - len(out) + 1
    after = max(min(_run_in_start(t, rule, row), first - 1), history.oldest(row) - 1)
    updating.start(t, rule, row, state, after)
    for step in range(after + 1, row.history.n + 1):
        _run(t, rule, row, state, step - 1, step)
        if step >= first:
            publishing.write(t, rule, row, state, step, span(out[step - first]))


@inlined
def _run_in_start(t: Tables, rule: ForecastSettings, row: ForecastRow) -> int:
    n = row.history.n
    steps = max(RUN_IN, int(block.head(t, row).memory), 4 * rule.horizon) if rule.learns else n
    return max(n - steps - rule.lateness - 1, history.oldest(row) - 1)


@kernel
def _start_settled(t: Tables, rule: ForecastSettings, row: ForecastRow, after: int) -> None:
    """Make the settled copy by running the plan over the steps after `after`."""
    row.forecast.settled = max(after, history.oldest(row) - 1)
    updating.start(t, rule, row, block.whole(t, row).settled, row.forecast.settled)
    _settle(t, rule, row)


@inlined
def _settled_multiples(t: Tables, rule: ForecastSettings, row: ForecastRow) -> Floats:
    return block.learned(t, rule, row, block.whole(t, row).settled).limits.multiples


@inlined
def _settle(t: Tables, rule: ForecastSettings, row: ForecastRow) -> None:
    if not outside.is_awaited(t, rule):
        until = max(row.forecast.settled, row.history.n - rule.lateness - 1)
        _run(t, rule, row, block.whole(t, row).settled, row.forecast.settled, until)
        row.forecast.settled = until


@kernel
def _run(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats, after: int, until: int) -> float:
    """Return the residual of the last step, or the origin's if no step is run."""
    residual = row.forecast.residual
    for step in range(after + 1, after if outside.is_awaited(t, rule) else until + 1):
        residual = updating.advance(t, rule, row, state, step, history.read(t, row, step))
    return residual
