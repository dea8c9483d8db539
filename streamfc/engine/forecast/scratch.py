"""How forecasting lays out `Tables.work`, which holds nothing from one call to the next."""

from typing import Annotated, NamedTuple

from streamfc._compiled import in_python, inlined
from streamfc._types import Floats, Ints
from streamfc.engine.forecast.kinds import SMOOTHERS
from streamfc.engine.forecast.knots import MOST_KNOTS
from streamfc.engine.forecast.network import AMOUNTS, RATIOS, Activations
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import counts, doubles, ints
from streamfc.method import MAX_CYCLES
from streamfc.rules import MAX_LEVELS

# A profile sets a new cycle's level from this many points.
LEVEL_SAMPLES = 15
MOST_EXPERTS = 32
MOST_COLUMNS = 40


class ProfileScratch(NamedTuple):
    found: Annotated[Floats, doubles(MAX_CYCLES)]
    steps: Annotated[Ints, ints(MAX_CYCLES)]  # of those
    ranked: Annotated[Floats, doubles(MAX_CYCLES)]
    gaps: Annotated[Floats, doubles(LEVEL_SAMPLES)]


class Traits(NamedTuple):
    """What `features` finds of each knot. A matrix has a row a knot, as long as the series has columns."""

    leaders: Annotated[Ints, ints(MOST_KNOTS)]
    sizes: Annotated[Floats, doubles(MOST_KNOTS)]  # the least usual error, in usual changes
    recent_sizes: Annotated[Floats, doubles(MOST_KNOTS)]  # the least recent one, over that
    growths: Annotated[Floats, doubles(MOST_KNOTS)]  # the size over that at the knot before
    forecasts: Annotated[Floats, doubles(MOST_KNOTS, MOST_COLUMNS)]  # as `Errors` keeps them
    recent: Annotated[Floats, doubles(MOST_KNOTS, MOST_COLUMNS)]  # the log of each error over the least
    usual: Annotated[Floats, doubles(MOST_KNOTS, MOST_COLUMNS)]
    distances: Annotated[Floats, doubles(MOST_KNOTS, MOST_COLUMNS)]  # from the leader, as an amount is seen
    last_cycle: Annotated[
        Floats, doubles(MOST_COLUMNS)
    ]  # the log of each error over the judged knot's leader's


class Scratch(NamedTuple):
    profile: ProfileScratch  # It comes first, so that it can be viewed alone.
    starts: Annotated[Ints, counts(2, MOST_EXPERTS)]  # of each expert's constants and state, in an open blend
    kinds: Annotated[Ints, counts(MOST_COLUMNS)]
    scales: Annotated[Floats, doubles(MOST_COLUMNS)]  # of each column's one-step errors,
    limits: Annotated[Floats, doubles(MOST_COLUMNS)]  # and the least that is a jump
    traits: Traits
    features: Annotated[Floats, doubles(AMOUNTS + RATIOS)]
    network: Activations
    shares: Annotated[Floats, doubles(MOST_COLUMNS)]  # the weights at one knot
    knot_weights: Annotated[Floats, doubles(MOST_COLUMNS, MOST_KNOTS)]
    at_knots: Annotated[Floats, doubles(3, MOST_KNOTS)]  # numbers that are about to be interpolated,
    by_lead: Annotated[Floats, doubles(2, "leads")]  # and those that have been
    follows: Annotated[Floats, doubles("leads")]  # the share of the excesses that is published
    spreads: Annotated[Floats, doubles(2, "leads")]  # of the experts, below and above the forecast
    seasons: Annotated[Floats, doubles("leads")]  # see `seasonal_variance.write_factors`
    paths: Annotated[Floats, doubles("leads")]
    factors: Annotated[
        Floats, doubles("leads")
    ]  # of the limits' distances: under 1 at a step that is always zero
    errors: Annotated[Floats, doubles("leads")]  # standard errors, or the logs of distances
    near: Annotated[Floats, doubles(1 + 2 * MAX_LEVELS, "leads")]  # forecasts and limits, before `far`
    forecasts: Annotated[Floats, doubles("cells")]  # by expert and lead, without their excesses
    weights: Annotated[Floats, doubles("cells")]  # likewise
    filter: Annotated[Floats, doubles(2, "cells")]


class Sizes(NamedTuple):
    leads: int
    cells: int


@inlined
def sizes_for(leads: int, state_size: int) -> Sizes:
    """Each expert's state is longer than its leads, so `state_size` has room for a row of each."""
    return Sizes(leads, state_size + SMOOTHERS * leads)


@inlined
def scratch(t: Tables, rule: ForecastSettings, row: ForecastRow) -> Scratch:
    return view(Scratch, t.work, sizes_for(rule.leads, row.forecast.state_size))


def size_for(leads: int, state_size: int) -> int:
    return size_of(Scratch, in_python(sizes_for)(leads, state_size))
