"""The layout of a series' forecasting block, and how it is made from a plan.

    constants   PlanHead, ExpertConstants for each expert of the plan, and a RhythmHead for each rhythm
    live        Learned (if the rule learns), then ExpertState for each expert of the plan
    settled     the same again, some steps behind: see `timeline`

Each of a plan's experts is one ARIMA filter, run on the series less a seasonal profile if it has one.
The smoothers, which are experts too, live in `Learned`. Only a `kernel` may ask for the views.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyadd

from streamfc import weights
from streamfc._compiled import in_python, inlined
from streamfc._types import Floats, Ints
from streamfc.arima.filter import EXACT_UP_TO, SETTLED, Filter
from streamfc.arima.model import Arima
from streamfc.arima.packing import FORM, pack
from streamfc.arima.packing import view as filter_view
from streamfc.arima.polynomials import has_roots_beyond
from streamfc.arima.transform import BoxCox
from streamfc.engine.forecast import effects
from streamfc.engine.forecast.calibration import Published
from streamfc.engine.forecast.errors import FIRST_SLOTS, Errors
from streamfc.engine.forecast.jumps import JumpRecord, Jumps
from streamfc.engine.forecast.kinds import AUTOREGRESSION, SMOOTHERS, kind_of
from streamfc.engine.forecast.regression_block import Regression, Source, Term
from streamfc.engine.forecast.scratch import MOST_EXPERTS, Scratch, scratch
from streamfc.engine.forecast.seasonal_variance import RhythmHead, Rhythms, head_for
from streamfc.engine.forecast.smoothers import Smoothers
from streamfc.engine.forecast.state import ENDLESS, ForecastRow, ForecastSettings, ForecastState
from streamfc.engine.forecast.summary import Summary
from streamfc.engine.memory.layouts import describe, size_of, view
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.structs import Int16, Int32, Struct, doubles, shorts, singles
from streamfc.engine.plans.links import Joint
from streamfc.engine.plans.plan import Plan, Rhythm, Season

# An expert's usual errors are those over about this many steps, or over the longest season.
LEAST_MEMORY = 400
# If that has days off, it is this many of its cycles, up to so many steps.
DAYS_OFF_CYCLES, DAYS_OFF_MEMORY = 4, 6000
# The share of each shock that moves a stationary expert's mean, so that it follows a slow drift.
MEAN_LEAK = 0.02
# In a blend, the exact gain is not worth its O(r²) once it is this close to ψ.
BLEND_SETTLED = 1e-3
# Nor is it for an autoregression of over this order, which forgets a start or a gap in as many steps.
EXACT_AUTOREGRESSION = 6
_GIVEN_FIELDS = ("power", "low", "high", "experts", "packed_size", "filter_size", "sigma", "linked")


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
    season_size: float
    tiers: float  # see `profiles`; 0 with no profile, or one that an earlier expert holds
    cycles: float
    kind: float
    linked: float  # 1 if its group adds to it


class SeasonHead(Struct):
    """The fields of a `Season`."""

    holder: int  # the first expert that has this season, whose state holds its profile
    period: int
    cycles: int
    width: int
    share: float
    base: float
    slope: float
    off_start: float
    off_length: float
    dates: int
    idles: bool
    low: float
    high: float
    growth: float
    fraction: float


class ExpertConstants(NamedTuple):
    head: ExpertHead
    packed: Annotated[Floats, doubles("packed_size")]  # the filter's constants
    first: Annotated[Floats, doubles("filter_size")]  # the filter's state before any value
    season: Annotated[Floats, doubles("season_size")]  # a `SeasonHead`, if it has a profile


class Sign(Struct):
    was_negative: int  # 1 if any value has been; it fills a double, so that it can be copied alone


class Lessons(NamedTuple):
    """What takes longer to learn than a run-in lasts, and so outlives a plan. See `Models.lessons_for`.

    The first few are copied as doubles, so each must begin on one.
    """

    sign: Sign
    multiples: Annotated[Floats, singles("levels", 2, "knots")]  # their logs: see `calibration`
    jumps: JumpRecord
    parts: Annotated[Floats, singles("parts", "part_size")]  # of the rhythms


class Now(Struct):
    expected: float  # the forecast for the next step
    profile: float  # the first seasonal profile at the origin, or 0
    unblended: Int32  # at so many more origins of a run-in, only the experts' own forecasts are needed
    counted: Int16  # so many more steps have counted for the calibration already, under the last plan
    is_kept: bool  # the forecasts from the origin have been noted for scoring
    gave_way: bool  # the smoothers forecast alone, because they do clearly better than the plan


class Distant(Struct):
    """The error about the origin at the distant lead."""

    error: float
    share: float  # of the widest limit's distance


class Learned(NamedTuple):
    """What a series learns from its own errors."""

    lessons: Lessons  # They come first, so that they can be copied alone.
    now: Now
    distant: Distant
    summary: Summary
    smoothers: Smoothers
    jumps: Jumps
    errors: Errors
    published: Published
    places: Annotated[Ints, shorts("rhythms", "steps")]  # see `Rhythms`


class LearnedSizes(NamedTuple):
    levels: int
    knots: int
    slots: int
    columns: int
    rhythms: int
    steps: int  # the origin and the leads
    parts: int
    part_size: int


class ExpertNow(Struct):
    offset: float  # added to the filter's forecasts: shifts of level, and the mean's drift
    awake: float  # 1 if the last value was not zero, at a point of the cycle where it always had been


class ExpertState(NamedTuple):
    """What every expert has comes first, where it takes the least arithmetic to find."""

    now: ExpertNow
    filter: Annotated[Floats, doubles("filter_size")]
    levels: Annotated[Floats, doubles("tiers", "cycles")]  # of each past cycle
    smoothed: Annotated[Floats, doubles("tiers")]  # the profile's last value, before its share is taken
    profile: Annotated[Floats, doubles("ahead")]  # for the coming steps
    idle: Annotated[Floats, singles("idle")]  # 1 for each of those that has always been zero


class ExpertSizes(NamedTuple):
    tiers: int
    cycles: int
    ahead: int
    idle: int
    filter_size: int


class Running(NamedTuple):
    """One of the plan's experts: its constants, and its state."""

    head: ExpertHead
    season: Floats
    first: Floats
    now: ExpertNow
    levels: Floats
    smoothed: Floats
    profile: Floats
    idle: Floats
    state: Floats  # the filter's, whole
    filter: Filter


class Blend(NamedTuple):
    """One copy of the state of a series that learns, opened once for all the work of a step."""

    plan: PlanHead
    experts: int  # how many there are, with the smoothers
    columns: int  # see `errors`
    idles: bool
    learned: Learned
    rhythms: Rhythms
    constants: Floats
    state: Floats
    work: Scratch


def description() -> dict[str, Any]:
    """Return the layout as it is stored."""
    layouts = (Whole, PlanHead, ExpertConstants, Learned, ExpertState, effects.Head, Regression, Source, Term)
    return {layout.__name__: describe(layout) for layout in layouts} | {
        "filter": FORM,
        "network": weights.digest(),
    }


def is_readable(stored: dict[str, Any], rule: ForecastSettings) -> bool:
    """Whether a block that was laid out as described can be used as it stands, under this rule."""
    if rule.learns or rule.has_inputs:
        return stored == description()
    return _given_parts(stored) == _given_parts(description())


def _given_parts(layouts: dict[str, Any]) -> list[Any]:
    """Return where a layout puts all that a given model uses. The other pieces then have no length."""
    parts = [layouts["filter"], layouts["Whole"]]
    for name, kind, factors in layouts["PlanHead"] + layouts["ExpertConstants"] + layouts["ExpertState"]:
        if not factors:
            fields, size = kind
            parts.append([size, {field: fields[field] for field in _GIVEN_FIELDS if field in fields}])
        elif set(factors) <= set(_GIVEN_FIELDS):
            parts.append([name, kind, factors])
    return parts


def build(plan: Plan, rule: ForecastSettings, f: ForecastState) -> Floats:
    """Return the constants, and note the sizes in the series' row."""
    if len(plan.experts) > MOST_EXPERTS:
        raise ValueError(f"a plan has at most {MOST_EXPERTS} experts")
    rhythms = [Rhythm(0, 2)] * rule.openings + list(plan.rhythms)
    f.rhythms, f.rhythm_parts = len(rhythms), sum(rhythm.parts for rhythm in rhythms)
    seasons = [x.season for x in plan.experts if x.season]
    f.period, f.idles = max((x.period for x in seasons), default=0), any(x.idles for x in seasons)
    f.walks, f.main = rule.blended and plan.is_random_walk, plan.main
    f.reach, f.reads_times = max(map(_reach_of, seasons), default=0), bool(seasons or rhythms)
    memory = max([LEAST_MEMORY, *map(_memory_for, seasons)])
    inner = BoxCox() if plan.stays_transformed else plan.transform
    head = PlanHead.new(**inner._asdict(), experts=len(plan.experts), memory=memory)
    constants = [np.frombuffer(head.record)]
    size = size_of(Learned, in_python(learned_sizes)(rule, f, len(plan.experts))) * rule.learns
    for number in range(len(plan.experts)):
        own = _constants(plan, number, rule)  # All its pieces are doubles, so they lie end to end.
        constants += [np.frombuffer(piece.record) if isinstance(piece, Struct) else piece for piece in own]
        size += size_of(ExpertState, in_python(expert_sizes)(rule, own.head, f.idles))
    constants += [np.frombuffer(head_for(*rhythm).record) for rhythm in rhythms]
    f.constants_size, f.state_size = sum(map(len, constants)), size
    return np.concatenate(constants)


def _reach_of(season: Season) -> int:
    """Dates are looked up years back, and a holiday up to a cycle further than another day."""
    return (
        ENDLESS
        if season.dates
        else (season.period + bool(season.fraction)) * (season.cycles + bool(season.off_length))
        + season.width
    )


def _memory_for(season: Season) -> int:
    """On days off every expert may do alike, so their record must last until the next working day."""
    return max(
        season.period, min(DAYS_OFF_CYCLES * season.period, DAYS_OFF_MEMORY) if season.off_length else 0
    )


def _constants(plan: Plan, number: int, rule: ForecastSettings) -> ExpertConstants:
    x = plan.experts[number]
    is_autoregression = not x.model.ma and (x.model.seasonal.period == 1 or kind_of(x) == AUTOREGRESSION)
    exact_up_to = EXACT_AUTOREGRESSION if rule.blended and is_autoregression else EXACT_UP_TO
    packed, first = pack(x.model, rule.leads, BLEND_SETTLED if rule.blended else SETTLED, exact_up_to)
    head = ExpertHead.new(
        packed_size=len(packed),
        filter_size=len(first),
        sigma=x.sigma,
        leak=MEAN_LEAK if rule.blended and _bears_leak(x.model) else 0.0,
        kind=kind_of(x),
        linked=isinstance(x.link, Joint),
    )
    if not (season := x.season):
        return ExpertConstants(head, packed, first, np.zeros(0))
    head.season_size, holder = size_of(SeasonHead), [each.season for each in plan.experts].index(season)
    if holder == number:
        head.cycles, head.tiers = season.cycles, -(-(rule.leads + season.width - 1) // season.period)
    return ExpertConstants(head, packed, first, season_numbers(season, holder))


def _bears_leak(model: Arima) -> bool:
    """A leak makes the MA operator θ(B)(1 - B) + leak·B·φ(B). If that is not invertible, shocks explode."""
    if model.d or model.seasonal.d:
        return False
    leaking = polyadd(
        np.convolve(model.ma_polynomial, [1, -1]), np.convolve(model.ar_polynomial, [0, MEAN_LEAK])
    )
    return has_roots_beyond(1, leaking[1:].tolist(), 1)


def season_numbers(season: Season, holder: int = 0) -> Floats:
    return np.frombuffer(SeasonHead.new(holder=holder, **season._asdict()).record)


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
    return view(Learned, state, learned_sizes(rule, row.forecast, planned(t, row)))


@inlined
def open_blend(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats) -> Blend:
    constants, sizes = whole(t, row).constants, learned_sizes(rule, row.forecast, planned(t, row))
    own, heads = view(Learned, state, sizes), len(constants) - row.forecast.rhythms * size_of(RhythmHead)
    work, at, state_at = scratch(t, rule, row), size_of(PlanHead), size_of(Learned, sizes)
    for number in range(planned(t, row)):
        work.starts[2 * number], work.starts[2 * number + 1] = at, state_at
        x = view(ExpertHead, constants[at:])
        at, state_at = (
            at + size_of(ExpertConstants, x),
            state_at + size_of(ExpertState, expert_sizes(rule, x, row.forecast.idles)),
        )
    return Blend(
        view(PlanHead, constants),
        SMOOTHERS + planned(t, row),
        sizes.columns,
        row.forecast.idles,
        own,
        Rhythms(constants[heads:], own.lessons.parts, own.places),
        constants,
        state,
        work,
    )


@inlined
def usual_error(own: Learned) -> float:
    """Return the mean size of the leading expert's one-step errors."""
    return float(own.summary.unit * own.errors.sizes[0])


@inlined
def floor(rule: ForecastSettings, sign: Sign) -> float:
    """Return the least that may be forecast, whatever the rule's `minimum` is."""
    return 0.0 if rule.keeps_sign and not sign.was_negative else -math.inf


@inlined
def expert(rule: ForecastSettings, b: Blend, number: int) -> Running:
    c, s = _open(rule, b, number)
    profile, idle = s.profile, s.idle
    if len(c.season) and not c.head.tiers:
        holder = _open(rule, b, view(SeasonHead, c.season).holder)[1]
        profile, idle = holder.profile, holder.idle
    return _running(c, s, profile, idle)


@inlined
def sole_expert(t: Tables, rule: ForecastSettings, row: ForecastRow, state: Floats) -> Running:
    """Return the given model of a series that does not learn."""
    c = _constants_at(whole(t, row).constants[size_of(PlanHead) :])
    s = view(ExpertState, state, expert_sizes(rule, c.head, False))
    return _running(c, s, s.profile, s.idle)


@inlined
def _open(rule: ForecastSettings, b: Blend, number: int) -> tuple[ExpertConstants, ExpertState]:
    c = _constants_at(b.constants[b.work.starts[2 * number] :])
    return c, view(ExpertState, b.state[b.work.starts[2 * number + 1] :], expert_sizes(rule, c.head, b.idles))


@inlined
def _constants_at(constants: Floats) -> ExpertConstants:
    return view(ExpertConstants, constants, view(ExpertHead, constants))


@inlined
def _running(c: ExpertConstants, s: ExpertState, profile: Floats, idle: Floats) -> Running:
    own = filter_view(c.packed, s.filter)
    return Running(c.head, c.season, c.first, s.now, s.levels, s.smoothed, profile, idle, s.filter, own)


@inlined
def learned_sizes(rule: ForecastSettings, f: ForecastState, planned: int) -> LearnedSizes:
    slots, columns = FIRST_SLOTS[rule.knots], (SMOOTHERS + planned + 3) // 4 * 4
    return LearnedSizes(
        rule.levels,
        rule.knots,
        slots,
        columns,
        int(f.rhythms),
        rule.leads + 1,
        int(f.rhythm_parts),
        (rule.knots + 2) // 2 * 2,
    )


@inlined
def expert_sizes(rule: ForecastSettings, x: ExpertHead, idles: bool) -> ExpertSizes:
    ahead = rule.leads if x.tiers else 0
    return ExpertSizes(int(x.tiers), int(x.cycles), ahead, ahead if idles else 0, int(x.filter_size))
