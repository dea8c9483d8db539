"""The layout of a series' forecasting block, and how it is made from a plan.

    constants   PlanHead, then ExpertConstants for each expert of the plan
    live        Learned (if the rule learns), then ExpertState for each expert of the plan
    settled     the same again, some steps behind: see `timeline`

Each of a plan's experts is one ARIMA filter, run on the series less a seasonal profile if it has one.
The fallback, which is an expert too, lives in `Learned`. Only a `kernel` may ask for the views.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from streamfc._compiled import in_python, inlined
from streamfc._types import Floats
from streamfc.arima.filter import SETTLED, Filter
from streamfc.arima.packing import FORM, pack
from streamfc.arima.packing import view as filter_view
from streamfc.arima.transform import BoxCox
from streamfc.engine.forecast.errors import Errors
from streamfc.engine.forecast.fallback import Fallback
from streamfc.engine.forecast.limits import Distant, Limits
from streamfc.engine.forecast.outliers import Outliers
from streamfc.engine.forecast.pull import Pull
from streamfc.engine.forecast.scratch import Scratch, scratch
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.layouts import describe, size_of, view
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.structs import Struct, doubles, singles
from streamfc.engine.plans.plan import Expert, Plan

# Experts are weighed by their errors over about this many steps, or over the longest season.
LEAST_MEMORY = 150
# The share of each shock that moves a stationary expert's mean, so that it follows a slow drift.
MEAN_LEAK = 0.02
# In a blend, the exact gain is not worth its O(r²) once it is this close to ψ.
BLEND_SETTLED = 1e-3


class Whole(NamedTuple):
    constants: Annotated[Floats, doubles("constants_size")]
    live: Annotated[Floats, doubles("state_size")]  # the state at the origin
    settled: Annotated[Floats, doubles("state_size")]  # the state that no late observation can change


class PlanHead(Struct):
    power: float  # the transform
    low: float
    high: float
    experts: float  # how many the plan has
    memory: float  # the steps over which they are weighed


class ExpertHead(Struct):
    packed_size: float
    filter_size: float
    sigma: float
    leak: float  # see MEAN_LEAK
    period: float  # the fields of its `Season`; zeros with none
    cycles: float
    width: float
    share: float
    linked: float  # 1 if other series add to it


class ExpertConstants(NamedTuple):
    head: ExpertHead
    packed: Annotated[Floats, doubles("packed_size")]  # the filter's constants
    first: Annotated[Floats, doubles("filter_size")]  # the filter's state before any value


class Learned(NamedTuple):
    """What a series learns from its own errors."""

    errors: Errors
    outliers: Outliers
    pull: Pull
    distant: Distant
    fallback: Fallback
    limits: Limits
    losses: Annotated[Floats, singles("experts", "horizon")]  # mean squared errors, the fallback's first
    openings: Annotated[Floats, doubles(2, "openings")]  # see the module of that name


class LearnedSizes(NamedTuple):
    horizon: int
    levels: int
    experts: int  # with the fallback
    openings: int  # 1 or 0


class ExpertNow(Struct):
    offset: float  # added to the filter's forecasts: shifts of level, and the mean's drift
    smoothed: float  # the profile's last value, before its share is taken


class ExpertState(NamedTuple):
    now: ExpertNow
    shocks: Annotated[Floats, doubles("remembered")]  # the last ones, newest first
    levels: Annotated[Floats, doubles("cycles")]  # of each past cycle
    profile: Annotated[Floats, doubles("ahead")]  # for the coming steps
    filter: Annotated[Floats, doubles("filter_size")]


class ExpertSizes(NamedTuple):
    remembered: int
    cycles: int
    ahead: int
    filter_size: int


class Running(NamedTuple):
    """One of the plan's experts: its constants, and its state."""

    head: ExpertHead
    first: Floats
    now: ExpertNow
    shocks: Floats
    levels: Floats
    profile: Floats
    state: Floats  # the filter's, whole
    filter: Filter


class Blend(NamedTuple):
    """One copy of the state of a series that learns, opened once for all the work of a step."""

    plan: PlanHead
    planned: int  # how many experts the plan has
    learned: Learned
    constants: Floats  # those of the plan's experts, one after another
    states: Floats  # likewise
    work: Scratch


def description() -> dict[str, Any]:
    """Return the layout as it is stored."""
    layouts = (Whole, PlanHead, ExpertConstants, Learned, ExpertState)
    return {layout.__name__: describe(layout) for layout in layouts} | {"filter": FORM}


def is_readable(stored: dict[str, Any], rule: ForecastSettings) -> bool:
    """Whether a block that was laid out as described can be used as it stands, under this rule.

    A piece that the rule has no use for takes no room, so it does not matter whether the description has it.
    """
    unused = {name for name, size in in_python(learned_sizes)(rule, 0)._asdict().items() if not size}
    old, new = (
        layouts | {"Learned": [piece for piece in layouts["Learned"] if unused.isdisjoint(piece[-1])]}
        for layouts in (stored, description())
    )
    return old == new


def build(plan: Plan, rule: ForecastSettings) -> tuple[Floats, int]:
    """Return the constants, and the size of the state."""
    memory = max([LEAST_MEMORY, *(x.season.period for x in plan.experts if x.season)])
    head = PlanHead.new(**plan.transform._asdict(), experts=len(plan.experts), memory=memory)
    constants = [np.frombuffer(head.record)]
    size = size_of(Learned, in_python(learned_sizes)(rule, len(plan.experts))) * rule.learns
    for x in plan.experts:
        constants.append(_constants(x, rule))
        size += size_of(ExpertState, in_python(_expert_sizes)(rule, view(ExpertHead, constants[-1])))
    return np.concatenate(constants), size


def _constants(x: Expert, rule: ForecastSettings) -> Floats:
    packed, first = pack(x.model, rule.horizon, BLEND_SETTLED if rule.blended else SETTLED)
    head = ExpertHead.new(
        packed_size=len(packed),
        filter_size=len(first),
        sigma=x.sigma,
        leak=MEAN_LEAK if rule.blended and not (x.model.d or x.model.seasonal.d) else 0.0,
        linked=bool(x.link),
        **(x.season._asdict() if x.season else {}),
    )
    numbers = np.empty(size_of(ExpertConstants, head))
    constants = view(ExpertConstants, numbers, head)
    constants.head.assign(head)
    constants.packed[:], constants.first[:] = packed, first
    return numbers


@inlined
def whole(t: Tables, row: ForecastRow) -> Whole:
    return view(Whole, numbers_of(t, row.forecast.block), row.forecast)


@inlined
def head(t: Tables, row: ForecastRow) -> PlanHead:
    return view(PlanHead, whole(t, row).constants)


@inlined
def planned(t: Tables, row: ForecastRow) -> int:
    """Return how many experts the plan has."""
    return int(head(t, row).experts)


@inlined
def transform(t: Tables, row: ForecastRow) -> BoxCox:
    plan = head(t, row)
    return BoxCox(plan.power, plan.low, plan.high)


@inlined
def learned(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats) -> Learned:
    return view(Learned, state, learned_sizes(rule, planned(t, row)))


@inlined
def open_blend(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats) -> Blend:
    constants, sizes = whole(t, row).constants, learned_sizes(rule, planned(t, row))
    return Blend(
        view(PlanHead, constants),
        sizes.experts - 1,
        view(Learned, state, sizes),
        constants[size_of(PlanHead) :],
        state[size_of(Learned, sizes) :],
        scratch(t, rule, row),
    )


@inlined
def expert(rule: ForecastSettings, b: Blend, number: int) -> Running:
    return _find_expert(rule, b.constants, b.states, number)


@inlined
def sole_expert(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats) -> Running:
    """Return the given model of a series that does not learn."""
    return _find_expert(rule, whole(t, row).constants[size_of(PlanHead) :], state, 0)


@inlined
def _find_expert(rule: ForecastSettings, constants: Floats, state: Floats, number: int) -> Running:
    for _ in range(number):
        earlier = view(ExpertHead, constants)
        constants = constants[size_of(ExpertConstants, earlier) :]
        state = state[size_of(ExpertState, _expert_sizes(rule, earlier)) :]
    c = view(ExpertConstants, constants, view(ExpertHead, constants))
    s = view(ExpertState, state, _expert_sizes(rule, c.head))
    return Running(
        c.head, c.first, s.now, s.shocks, s.levels, s.profile, s.filter, filter_view(c.packed, s.filter)
    )


@inlined
def learned_sizes(rule: ForecastSettings, planned: int) -> LearnedSizes:
    return LearnedSizes(rule.horizon, rule.levels, 1 + planned, 1 if rule.openings else 0)


@inlined
def _expert_sizes(rule: ForecastSettings, x: ExpertHead) -> ExpertSizes:
    """A profile repeats beyond its period, so no more of it is held."""
    remembered = rule.horizon if rule.learns else 0
    return ExpertSizes(remembered, int(x.cycles), min(rule.horizon, int(x.period)), int(x.filter_size))
