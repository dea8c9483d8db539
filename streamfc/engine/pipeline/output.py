"""What the kernels write for Python to read: forecasts, and notices of everything else."""

import math
from typing import NamedTuple

from streamfc._compiled import inlined, kernel, kernel_entry, span
from streamfc._types import Floats, Ints, Records
from streamfc.engine.alerts import trail
from streamfc.engine.alerts.judging import Coverage
from streamfc.engine.alerts.state import TRAIL
from streamfc.engine.clock.angles import nearest, wound
from streamfc.engine.clock.state import ARRIVALS, SECONDS
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.structs import Int8, Int32, Struct
from streamfc.engine.memory.vectors import row_of
from streamfc.engine.series.rows import Row, Settings

# The most forecasts, or notices, that one observation can bring.
ROOM = 16
MOST_NOTICES = 256
# With NEEDS_GRID, NEEDS_HISTORY or NEEDS_STEP, the observation is to be given again once its series has that.
(
    NOT_TAKEN,
    FIT_DUE,
    ALERT,
    NEEDS_GRID,
    WENT_BACK,
    LEFT_OUT,
    OUTLOOK_DUE,
    NEEDS_HORIZON,
    TRACE,
    PILED_UP,
    NEEDS_HISTORY,
    NEEDS_STEP,
) = range(12)
# The position of an observation that came in an earlier batch.
EARLIER = -1


class Head(Struct):
    """The scalar fields of a forecast. They are declared widest first, which is their order in a tuple."""

    row: int
    seq: int
    n: int
    time: float
    step: float
    value: float
    residual: float
    score: float
    version: Int32
    rule: Int32
    status: Int8
    reason: Int8  # why it is degraded
    unit: Int8
    complete: Int8  # 1 or 0, or -1 where messages do not say
    by_calendar: bool  # its leads are not evenly spaced


assert Head.dtype.names == tuple(Head.kinds), "the encoders unpack a head in the order of its declaration"


class Notice(Struct):
    row: int
    time: float
    amount: float  # see `rejections.explain`, and `events`
    position: Int32  # of the observation in its batch
    kind: Int8
    detail: Int8  # why the observation was not taken, or which alert


assert Notice.dtype.names == tuple(Notice.kinds), "a notice is unpacked in the order of its declaration"


class Counts(Coverage):
    held_back: int  # observations that have brought no message, less the messages at steps' ends
    is_loading: int  # a history, whose forecasts are not published
    forecasts: int  # These two stay last, where the driver reads them.
    notices: int


class Output(NamedTuple):
    heads: Records
    numbers: Floats  # a row for each head
    notices: Records
    traces: Floats  # room for one beside each notice
    counts: Ints  # the fields of `Counts`


class Writer(NamedTuple):
    """An `Output` as kernels hold it."""

    heads: Records
    numbers: Floats  # row after row
    width: int
    notices: Records
    traces: Floats
    counts: Counts


@inlined
def writer(out: Output) -> Writer:
    counts = view(Counts, span(out.counts))
    counts.forecasts = counts.notices = 0
    return Writer(
        span(out.heads),
        span(out.numbers),
        out.numbers.shape[1],
        span(out.notices),
        span(out.traces),
        counts,
    )


@inlined
def has_room(out: Writer) -> bool:
    return out.counts.forecasts + ROOM <= len(out.heads) and out.counts.notices + ROOM <= len(out.notices)


@inlined
def next_numbers(out: Writer) -> Floats:
    """Return where the next forecast's numbers go. They count only once `add_forecast` follows."""
    return row_of(out.numbers, out.counts.forecasts, out.width)


@inlined
def add_forecast(out: Writer, index: int, rule: Settings, row: Row) -> None:
    _fill(out.heads[out.counts.forecasts], index, rule, row)
    out.counts.forecasts += 1


@kernel
def add_notice(
    out: Writer, kind: int, detail: int, position: int, index: int, time: float, amount: float
) -> None:
    notice: Notice = out.notices[out.counts.notices]
    notice.kind, notice.detail, notice.position = kind, detail, position
    notice.row, notice.time, notice.amount = index, time, amount
    out.counts.notices += 1


@kernel
def add_trace(t: Tables, out: Writer, index: int) -> None:
    row: Row = t.rows[index]
    trail.write(t, t.rules[row.rule], row, row_of(out.traces, out.counts.notices, TRAIL * trail.COLUMNS))
    add_notice(out, TRACE, 0, EARLIER, index, math.nan, 0.0)


@kernel_entry
def write_heads(tables: Tables, rows: Ints, heads: Records) -> None:
    t = spans(tables)
    for k in range(len(rows)):
        _fill(heads[k], rows[k], t.rules[t.rows[rows[k]].rule], t.rows[rows[k]])


@inlined
def _fill(head: Head, index: int, rule: Settings, row: Row) -> None:
    clock, f = row.clock, row.forecast
    head.row, head.rule, head.seq, head.n = index, row.rule, row.seq, row.history.n
    head.time, head.step, head.unit = clock.time, clock.step, clock.unit
    head.by_calendar = clock.unit != SECONDS and clock.unit != ARRIVALS and not math.isnan(clock.time)
    head.value, head.residual, head.status, head.version = f.value, f.residual, f.status, f.version
    head.reason, head.score = f.reason, math.nan if math.isnan(f.value) else row.alerts.score
    head.complete = int(f.is_complete) if rule.says_complete else -1
    if f.is_unfinished:
        head.residual = f.value - f.expected.forecast
    if rule.circular:
        head.value, head.residual = wound(f.value, rule.circular), nearest(f.residual, 0.0, rule.circular)
