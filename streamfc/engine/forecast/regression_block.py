"""The layout of the block in which a series' inputs are turned into effects, and how it is made from a plan.

A fitted regression and a transfer function take the same form: *terms*, each an input put through a linear
filter and then through a line that may bend. A window holds what each of the last and the coming steps was
worked out from, so that a new step, or a revised one, costs the same however long the history is.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from streamfc._compiled import inlined, part
from streamfc._types import Floats
from streamfc.arima.transfer import Transfer
from streamfc.engine.forecast.errors import FIRST_SLOTS
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import ENDLESS_STEP, Tables, numbers_of
from streamfc.engine.memory.structs import Struct, doubles
from streamfc.engine.plans.links import HOLIDAYS, Inputs
from streamfc.engine.plans.regression import BENDS, CALENDAR_TERMS
from streamfc.rules import Rule

# From a cold start, a filter is run until its start has decayed to this, but over no more than so many steps.
NEGLIGIBLE, LONGEST_RESPONSE = 1e-10, 1000
FITTED_NEGLIGIBLE, LONGEST_FITTED_RESPONSE = 1e-3, 8192
# An input's value counts as final once it is this many steps old, or `lateness` if that is less.
FINAL_AFTER = 16
PIECES = 1 + BENDS
# A row of the window has a step's time, 1 unless it is idle, and the level; then some columns for each input,
TIME, ACTIVE, LEVEL = range(STEP_COLUMNS := 3)
# which are its usual value, its value, and for how many steps in a row that has been a stand-in;
USUAL, VALUE, UNKNOWN = range(INPUT_COLUMNS := 3)
# and for each term, which are what its filter gives, and the slopes of its line.
FILTERED, SLOPES, TERM_COLUMNS = 0, 1, 1 + PIECES


class Sizes(Struct):
    inputs: int
    terms: int
    coefficients: int
    edges: int
    rows: int  # of the window; a power of two
    columns: int
    assumed: int
    state_size: int
    lags: int  # the most that a filter reads back
    warm_up: int  # the steps of a cold start
    is_timed: bool  # it has calendar terms
    laid: int = -ENDLESS_STEP  # the last step whose calendar is in the window; negative for a cold start
    level: Annotated[Floats, doubles(CALENDAR_TERMS)]


class Filter(Struct):
    """A `Transfer`, whose ω and then δ lie among the coefficients."""

    delay: int
    at: int
    omegas: int
    deltas: int
    gain: float


class Source(Struct):
    """An input. See `plans.regression.StandIn`."""

    is_used: bool
    scales: bool
    is_holiday: bool  # it comes from the rule's calendar, and from no series
    has_own_errors: bool  # `errors` takes unit shocks, and not those of the input's own model
    is_dense: bool
    persistence: float = 1.0
    errors: Filter
    usual: Annotated[Floats, doubles(CALENDAR_TERMS)]


class Term(Struct):
    """See `plans.regression.Term`."""

    input: int
    mean: float
    per_spread: float = 1.0
    low: float = -math.inf
    high: float = math.inf
    filter: Filter
    knots: Annotated[Floats, doubles(BENDS)]
    weights: Annotated[Floats, doubles(PIECES * CALENDAR_TERMS)]


SOURCE_SIZE, TERM_SIZE = size_of(Source), size_of(Term)


class Regression(NamedTuple):
    sizes: Sizes
    sources: Annotated[Floats, doubles("inputs", SOURCE_SIZE)]  # in the rule's order, then holidays
    terms: Annotated[Floats, doubles("terms", TERM_SIZE)]
    coefficients: Annotated[Floats, doubles("coefficients")]
    idle: Annotated[Floats, doubles("edges")]
    window: Annotated[Floats, doubles("rows", "columns")]
    assumed: Annotated[Floats, doubles("assumed")]  # see `input_errors`
    before: Annotated[Floats, doubles("state_size")]  # the forecasting state before the origin's value


@inlined
def regression_of(t: Tables, row: ForecastRow) -> Regression:
    numbers = numbers_of(t, row.forecast.regression)
    return view(Regression, numbers, view(Sizes, numbers))


@inlined
def source(r: Regression, number: int) -> Source:
    return view(Source, r.sources[number * SOURCE_SIZE :])


@inlined
def term(r: Regression, number: int) -> Term:
    return view(Term, r.terms[number * TERM_SIZE :])


@inlined
def window_row(r: Regression, step: int) -> Floats:
    return part(r.window, (step & (r.sizes.rows - 1)) * r.sizes.columns, r.sizes.columns)


@inlined
def input_column(number: int) -> int:
    return STEP_COLUMNS + number * INPUT_COLUMNS


@inlined
def term_column(r: Regression, number: int) -> int:
    return input_column(r.sizes.inputs) + number * TERM_COLUMNS


def build(link: Inputs | None, rule: Rule, settings: ForecastSettings, state_size: int) -> Floats:
    constants = constants_for(link, rule, settings, state_size)
    return np.append(constants, np.full(size_of(Regression, view(Sizes, constants)) - len(constants), np.nan))


def constants_for(link: Inputs | None, rule: Rule, settings: ForecastSettings, state_size: int) -> Floats:
    """Return the block up to its window."""
    names, coefficients = (*rule.linked_names, HOLIDAYS), list[float]()
    sources, terms = [Source.new(is_used=x.scales, scales=x.scales) for x in rule.inputs], list[Term]()
    sources += [Source.new()] * bool(rule.holidays)
    places = [k for k, x in enumerate(sources) if not x.scales]

    def filter_for(transfer: Transfer) -> np.void:
        lengths = {"omegas": len(transfer.omega), "deltas": len(transfer.delta)}
        made = Filter.new(delay=transfer.delay, at=len(coefficients), gain=transfer.gain, **lengths)
        coefficients.extend(transfer.omega + transfer.delta)
        return made.record

    used, fitted, transfers = list[int](), link and link.regression, list(link.transfers if link else ())
    for name in link.names if link else ():  # A series may be named twice, with two delays.
        used.append(next(k for k in places if names[k] == name and k not in used))
    for k, (number, transfer) in enumerate(zip(used, transfers, strict=True)):
        if fitted:
            usual, persistence, sigma, phi, is_dense = fitted.stand_ins[k]
            errors = filter_for(Transfer(transfer.delay, (sigma,), (phi,)))
            own = {"has_own_errors": True, "is_dense": is_dense, "persistence": persistence, "usual": usual}
            sources[number] = Source.new(
                is_used=True, is_holiday=number == len(rule.inputs), errors=errors, **own
            )
        else:
            sources[number] = Source.new(is_used=True, errors=(both := filter_for(transfer)))
            terms.append(Term.new(input=number, filter=both, weights=np.eye(1, PIECES * CALENDAR_TERMS)[0]))
    for x in fitted.terms if fitted else ():
        made = Term.new(input=used[x.input], mean=x.mean, per_spread=1 / x.spread, low=x.low, high=x.high)
        made.record["filter"] = filter_for(x.transfer)
        made.knots[: len(x.knots)], made.weights[: len(x.weights)] = x.knots, x.weights
        terms.append(made)
    transfers = [x.transfer for x in fitted.terms] if fitted else transfers
    lags = max((max(x.delay + len(x.omega), len(x.delta)) for x in transfers), default=1)
    least, most = (FITTED_NEGLIGIBLE, LONGEST_FITTED_RESPONSE) if fitted else (NEGLIGIBLE, LONGEST_RESPONSE)
    decay = max([1e-3, *(x.decay for x in transfers)])
    idle, is_scored = np.ravel(fitted.idle if fitted else ()), bool(link) and rule.is_calibrated
    sizes = Sizes.new(
        inputs=len(sources),
        terms=len(terms),
        coefficients=len(coefficients),
        edges=len(idle),
        rows=1 << (lags + rule.lateness + rule.horizon + 2).bit_length(),
        columns=STEP_COLUMNS + INPUT_COLUMNS * len(sources) + TERM_COLUMNS * len(terms),
        assumed=(FIRST_SLOTS[settings.knots] + FINAL_AFTER * settings.knots) * is_scored,
        state_size=state_size,
        lags=lags,
        warm_up=lags + min(int(math.log(least) / math.log(decay)), most),
        is_timed=bool(fitted),
        level=fitted.level if fitted else 0.0,
    )
    made_of = [np.frombuffer(piece.record) for piece in (sizes, *sources, *terms)]
    return np.concatenate([*made_of, coefficients, idle])
