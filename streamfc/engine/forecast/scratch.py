"""How forecasting lays out `Tables.work`, which holds nothing from one call to the next."""

from typing import Annotated, NamedTuple

from streamfc._compiled import inlined
from streamfc._types import Floats, Ints
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables
from streamfc.engine.memory.structs import counts, doubles, ints
from streamfc.method import MAX_CYCLES, NEAR_LEADS
from streamfc.rules import MAX_LEVELS

# A profile sets a new cycle's level from this many points.
LEVEL_SAMPLES = 15
MOST_EXPERTS = 32


class ProfileScratch(NamedTuple):
    found: Annotated[Floats, doubles(MAX_CYCLES)]
    steps: Annotated[Ints, ints(MAX_CYCLES)]  # of those
    ranked: Annotated[Floats, doubles(MAX_CYCLES)]
    gaps: Annotated[Floats, doubles(LEVEL_SAMPLES)]


class Scratch(NamedTuple):
    """Each expert's state is longer than its leads, so `state_size` has room for a row an expert."""

    profile: ProfileScratch  # It comes first, so that it can be viewed alone.
    starts: Annotated[Ints, counts(2, MOST_EXPERTS)]  # of each expert's constants and state, in an open blend
    errors: Annotated[Floats, doubles("leads")]  # of the blend
    sizes: Annotated[Floats, doubles("leads")]  # that those are expected to have
    own: Annotated[Floats, doubles("leads")]  # of one expert
    expert: Annotated[Floats, doubles("leads")]  # its forecasts
    opens: Annotated[Floats, doubles("leads")]  # which steps are openings
    weights_squared: Annotated[Floats, doubles("leads")]  # ψ², for those
    tallies: Annotated[Floats, doubles(2, "leads")]  # over a rhythm's parts, by band
    weights: Annotated[Floats, doubles("state_size")]  # by expert and lead
    misses: Annotated[Floats, doubles("state_size")]  # likewise
    near: Annotated[Floats, doubles(1 + 2 * MAX_LEVELS, NEAR_LEADS)]  # forecasts and limits, before `far`
    filter: Annotated[Floats, doubles(2, "state_size")]


class _Sizes(NamedTuple):
    leads: int
    state_size: int


def size_for(leads: int, state_size: int) -> int:
    return size_of(Scratch, _Sizes(leads, state_size))


@inlined
def scratch(t: Tables, rule: ForecastSettings, row: ForecastRow) -> Scratch:
    return view(Scratch, t.work, _Sizes(rule.leads, row.forecast.state_size))
