"""What forecasting keeps in each series' row, and what it reads from a rule. `block` has the rest."""

import math
from typing import Annotated

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.arima.forecasts import normal_quantile
from streamfc.arima.model import Arima
from streamfc.arima.polynomials import roots
from streamfc.engine.clock.state import ClockRow, ClockSettings
from streamfc.engine.forecast import knots
from streamfc.engine.memory.state import Block
from streamfc.engine.memory.structs import Int8, Int32, Struct, doubles
from streamfc.method import JUDGED_LEAD
from streamfc.rules import MAX_LEVELS, Rule

STATUSES = ("warming", "ready", "degraded")
WARMING, READY, DEGRADED = range(3)
REASONS = (
    "no model does as well as the fallback",
    "the last fit found no sound model",
    "the counter keeps falling, as when several counters share one name",
)
GAVE_WAY, UNFIT, ERRATIC = range(3)
LARGEST = 1e308
LOWER, UPPER = range(2)  # the sides of a level's limits
ENDLESS = 1 << 30  # steps
# A weight that has faded to this is none. It is far below rounding, since a repeated root fades more slowly.
FORGOTTEN = 1e-30


class Published(Struct):
    """What was published for one step: its forecast at lead 1, and the widest limits."""

    forecast: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


class Backlog(Struct):
    """What `timeline` knows of values that come too late to be run at once."""

    first: int  # the steps of the gap that may yet be filled; `first` is 0 if none is awaited
    last: int
    outdated: bool  # the live state lacks some of the history
    too_old: bool  # and so does the settled one
    values: Int32  # those that have come since the last live one,
    values_run: Int32  # and how many had when the state was last run again


class Stashed(Struct):
    """A series' copy in the `stash`."""

    step: int  # that it shows; 0 if there is none
    lap: int
    at: int


class HeldOutlook(Struct):
    origin: int
    block: Block  # laid out as `far.Far`, with these sizes; empty if there is none
    steps: Int32
    knots: Int32
    lines: Int32


class ForecastState(Struct):
    value: float = math.nan  # of the origin
    residual: float = math.nan
    expected: Published  # for the origin
    next: Published  # for the step after
    backlog: Backlog
    status: Int8
    reason: Int8  # why it is degraded, as a place in `REASONS`
    unfit: bool  # the last fit found no sound model
    version: Int32 = 1  # rises with each new plan
    settled: int = -1  # the step up to which values are settled; -1 if the state has no settled copy
    behind: Int32  # the steps that the settled copy has yet to run, to get there
    reach: Int32 = ENDLESS  # how far back the plan reads the history
    reads_times: bool  # the plan asks when its steps are
    runs_twice: bool  # running its last steps again may not give the live state, so none is put aside
    block: Block  # laid out as `block.Whole`, with these sizes
    constants_size: Int32
    state_size: Int32
    far: HeldOutlook
    effects: Block  # see `effects`; empty unless it has inputs in use
    regression: Block  # see `regression`; likewise
    saved: int = -1  # the step after which `Regression.before` is the state, if that still holds
    offer: Block  # see `offers`; empty unless it is an input
    stashed: Stashed
    period: Int32  # of the plan's longest seasonal profile, or 0
    main: Int8  # the expert that names the plan
    rhythms: Int8  # how many it has,
    rhythm_parts: Int32  # and their parts in all
    walks: bool  # the plan is that nothing beats the last value
    is_complete: bool  # the origin's step is over, though no later one has begun
    is_unfinished: bool  # it is a sum that is still growing, which the state takes for a missing value
    gathering: Int8  # for how many more steps a sum is expected to come in parts
    idles: bool  # as the season of one of its experts does


class ForecastRow(ClockRow):
    forecast: ForecastState


class ForecastSettings(ClockSettings):
    horizon: int
    leads: int  # that the experts forecast
    knots: int  # how many of those are knots
    levels: int  # how many there are
    widest: int  # which is the highest, by which alerts and coverage are judged
    minimum: float
    maximum: float
    has_inputs: bool
    keeps_sign: bool  # nothing is forecast below zero until a value has been
    least_value: float  # values up to this are outside the transform's domain
    given: bool
    remembered_values: int  # a given model's forecasts depend on no more than its last so many
    blended: bool
    grouped: bool  # its state moves only while `Tables.group_buffer` is set
    learns: bool  # the state holds `block.Learned`; a given model needs none of it
    damped: bool
    calibrated: bool
    openings: bool  # the size of the jump at an opening is learned
    quantiles: Annotated[Floats, doubles(MAX_LEVELS)]  # each level's multiple of the standard error
    log_quantiles: Annotated[Floats, doubles(MAX_LEVELS)]  # the log of that, over the one for 95%
    tails: Annotated[
        Floats, doubles(MAX_LEVELS)
    ]  # the share of values that each level leaves out on each side


def _remembered_values(model: Arima) -> int:
    """The weight of a past value fades as the inverse of the MA operator's smallest root, to its age."""
    factors = ((model.ma, 1), (model.seasonal.ma, model.seasonal.period))
    rates = [math.log(abs(root)) / period for ma, period in factors for root in roots(ma, 1)]
    fading = max(min(rates, default=math.inf), 1 / ENDLESS)
    return min(int(model.state_size - math.log(FORGOTTEN) / fading), ENDLESS)


def configure(settings: ForecastSettings, rule: Rule) -> None:
    power = 1.0 if rule.power is None else rule.power
    settings.horizon, settings.levels = rule.horizon, len(rule.levels)
    settings.widest = rule.levels.index(max(rule.levels)) if rule.levels else 0
    settings.minimum = (0.0 if rule.counter else -LARGEST) if rule.minimum is None else rule.minimum
    settings.maximum = LARGEST if rule.maximum is None else rule.maximum
    expects_negatives = any(
        x is not None and x < 0 for x in (rule.minimum, rule.maximum, rule.breach_below, rule.breach_above)
    )
    settings.keeps_sign = not (rule.given or rule.circular or expects_negatives)
    settings.least_value = -math.inf if power == 1 else -5e-324 if power > 0 else 0.0
    settings.given, settings.grouped = rule.given, bool(rule.group)
    settings.remembered_values = _remembered_values(rule.model) if isinstance(rule.model, Arima) else ENDLESS
    settings.blended = rule.model == "auto" and not rule.group
    settings.learns = rule.is_fitted or rule.is_calibrated or rule.is_damped
    settings.has_inputs = bool(rule.inputs) or rule.learns_holidays
    settings.knots = knots.count_for(rule.horizon)
    last_knot = knots.KNOTS[settings.knots - 1] if settings.learns else 0
    settings.leads = last_knot if settings.blended else max(last_knot, rule.horizon)
    settings.damped, settings.calibrated = rule.is_damped, rule.is_calibrated
    settings.openings = bool(rule.hours) and rule.is_calibrated
    settings.quantiles[: len(rule.levels)] = [normal_quantile(level) for level in rule.levels]
    ratios = settings.quantiles[: len(rule.levels)] / normal_quantile(95)
    settings.log_quantiles[: len(rule.levels)] = [math.log(max(ratio, 1e-9)) for ratio in ratios]
    settings.tails[: len(rule.levels)] = [(100 - level) / 200 for level in rule.levels]


@inlined
def distant_lead(rule: ForecastSettings) -> int:
    """Return the lead whose errors show a slow departure, which lead 1 would follow."""
    return min(rule.leads, JUDGED_LEAD)


@inlined
def minimum_of(rule: ForecastSettings, row: ForecastRow) -> float:
    """Return the least that the experts may forecast. The rule's bounds hold only with the inputs' effect."""
    return -LARGEST if row.forecast.effects.size else rule.minimum


@inlined
def maximum_of(rule: ForecastSettings, row: ForecastRow) -> float:
    return LARGEST if row.forecast.effects.size else rule.maximum
