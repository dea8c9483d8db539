"""When a series needs fitting: on a schedule, and when its residuals stop looking white, or grow."""

import math

from streamfc._compiled import inlined, kernel
from streamfc._types import Ints, Records
from streamfc.engine.forecast import block
from streamfc.engine.forecast.state import DEGRADED
from streamfc.engine.memory import history
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.vectors import clip
from streamfc.engine.schedule.refit_state import LAGS, WINDOW, Refit, RefitRow, RefitSettings
from streamfc.method import FIRST_FIT

# The low bits of an epoch count the changes to a series, and the others say which series it was.
EPOCH_BITS = 20
# A refit is due when the usual error has grown to this many times what it was after the last.
GROWN = 1.4
# The 0.01% point of chi-squared with LAGS degrees of freedom.
NOT_WHITE = 23.5
# In that test, an error counts as no more than this many times the usual one.
LARGEST_ERROR = 3.0
LONGEST_PATIENCE = 64 * WINDOW


def start_again(refit: Refit) -> None:
    refit.until, refit.since, refit.patience, refit.asked = FIRST_FIT, 0, WINDOW, False
    refit.inputs_until, refit.only_inputs = 0, False


@inlined
def void_fit(refit: Refit) -> None:
    """See that a fit which is under way will not be used."""
    refit.epoch += 1


@inlined
def count_late_value(refit: Refit) -> None:
    """A missing step has been filled. A fit that this makes due waits for the next live value."""
    if not refit.asked:
        refit.until, refit.since = max(refit.until - 1, 1), refit.since + 1


@inlined
def needs_more_history(rule: RefitSettings, row: RefitRow, time: float, room: int) -> bool:
    """Whether a value at this time would push out the first step, which the awaited fit may want to keep."""
    if not row.refit.asked:
        return False
    age, capacity = row.history.n - row.history.first + 1, history.capacity(row)
    steps = (time - row.clock.time) / row.clock.step
    steps = steps if 1 < steps <= capacity else 1.0  # A longer leap may well be a wrong time.
    return age <= capacity <= age + steps and capacity < min(room, rule.history)


@kernel
def observe(t: Tables, rule: RefitSettings, row: RefitRow) -> None:
    """Take note of a new step's value, and set `asked` if a fit is due."""
    refit = row.refit
    if math.isnan(row.forecast.value) or refit.asked:
        return
    refit.until -= 1
    refit.since += 1
    suspect = block.planned(t, row) > 0 and _is_suspect(t, rule, row) and refit.since >= refit.patience
    refit.only_inputs = refit.inputs_until == 1 and not (refit.until <= 0 or suspect)
    refit.inputs_until -= refit.inputs_until > 0
    refit.asked = refit.until <= 0 or suspect or refit.only_inputs


@inlined
def _is_suspect(t: Tables, rule: RefitSettings, row: RefitRow) -> bool:
    refit, learned = row.refit, block.learned(t, rule, row, block.whole(t, row).live)
    error = clip(learned.summary.last_error, -LARGEST_ERROR, LARGEST_ERROR)
    products, lagged = refit.products, refit.lagged
    products[0] += error * error
    for lag in range(LAGS - 1, -1, -1):
        products[lag + 1] += error * lagged[lag]
        lagged[lag] = lagged[lag - 1] if lag else error
    refit.watched += 1
    if refit.watched < WINDOW:
        return False
    statistic = 0.0
    for lag in range(LAGS, -1, -1):
        statistic += WINDOW * (products[lag] / (products[0] + 1.0)) ** 2 if lag else 0.0
        products[lag] = 0.0
    refit.watched = 0
    grown = block.usual_error(learned) > GROWN * refit.scale + 1e-300
    return bool(statistic > NOT_WHITE or grown or row.forecast.status == DEGRADED)


def begin_life(rows: Records, index: int, birth: int) -> None:
    """A fit of an earlier series of the same name is void."""
    rows["refit"]["epoch"][index] = birth << EPOCH_BITS


def latest_birth(columns: Records, rows: list[int]) -> int:
    return int(columns["refit.epoch"][rows].max(initial=0)) >> EPOCH_BITS


def note_plan(refit: Refit, scale: float) -> None:
    refit.scale = scale


def note_fit(refit: Refit, next_fit: int) -> None:
    """After a refit that bad residuals asked for, the next such refit must wait longer."""
    patience = min(8 * refit.patience, LONGEST_PATIENCE) if refit.until > 0 else refit.patience // 2
    refit.patience, refit.asked, refit.since, refit.until = max(patience, WINDOW), False, 0, next_fit


def note_inputs_tried(refit: Refit, wait: int) -> None:
    refit.inputs_until, refit.only_inputs, refit.asked = wait, False, refit.until <= 0


def make_due(refit: Refit) -> None:
    refit.until, refit.asked, refit.only_inputs = 0, True, False


def put_off(columns: Records, rows: Ints, values: Ints) -> None:
    """Void these series' fits, and start none during so many more values of each."""
    columns["refit.epoch"][rows] += 1
    columns["refit.asked"][rows], columns["refit.until"][rows] = False, values + FIRST_FIT
    columns["refit.since"][rows], columns["refit.inputs_until"][rows] = -values, 0
    columns["refit.only_inputs"][rows] = False
