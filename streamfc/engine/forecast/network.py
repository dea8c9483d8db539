"""The network: two hidden layers, which all knots share, and then a layer of outputs for each knot.

It is the same for all series, and learns nothing while it runs. `training` makes its weights.
"""

from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from streamfc import weights
from streamfc._compiled import dense_layer, inlined, lanes
from streamfc._types import Floats
from streamfc.engine.forecast.kinds import DESCRIBED_KINDS, KINDS
from streamfc.engine.forecast.knots import MOST_KNOTS
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.structs import Single, Struct, doubles, singles
from streamfc.engine.memory.vectors import row_of

LAGS = (1, 2, 3, 4, 6, 8, 11)
# The numbers by which each kind of expert is described: see `features`.
EACH_KIND = 5


class Amounts(Struct):
    """The network sees log(1 + |x|) of each, with its sign. Most are in units of the usual one-step error."""

    count: float  # of values
    gap: float  # steps since the last
    since_outage: float
    missing_share: float
    repeats: float  # of the last value, in a row
    repeat_share: float
    recent_repeat_share: float
    zero_share: float
    is_zero: float
    is_never_negative: float
    is_transformed: float
    keeps_outliers: float
    is_sole: float  # one expert has all the weight
    value: float
    above_lowest: float
    below_highest: float
    last_error: float
    error_before: float
    recent_bias: float
    positive_share: float  # of the errors, less that of the negative ones
    skew: float
    variance_seen: float  # how many errors the next step's part of the first rhythm has had
    jump_rate: float
    excess: float  # of the leading expert: see `jumps`
    jump_age: float
    is_first_of_jump: float
    is_second_of_jump: float
    jump_ratio: float  # the log of the value over the level that it left
    last_shift: float
    kept_now: float  # `JumpRecord.kept` for a jump of this age, or where few were seen, for younger ones
    usual_jump: float
    adopted_share: float
    kept: Annotated[Floats, doubles(3)]
    jumps_seen: Annotated[Floats, doubles(3)]
    lags: Annotated[Floats, doubles(len(LAGS))]  # less the last value


class Ratios(Struct):
    """The network sees the log of each."""

    tails: float  # the root mean square of the errors, over their mean size
    variance_now: float  # the seasonal factor of the last step
    scales: Annotated[Floats, doubles(3)]  # of the errors over a few steps, against the usual
    sizes: Annotated[Floats, doubles(3)]  # the usual error at each near knot, against a usual change
    recent_sizes: Annotated[Floats, doubles(3)]  # the recent error there, against the usual


class Outputs(Struct):
    """For one knot. An expert's weight goes as exp(its kind's preference + each trait × its coefficient)."""

    follows: Single  # as a logit, how much of a jump will be left
    by_recent_error: Single
    by_usual_error: Single
    against_large: Single  # times the usual error, is squared and taken off, so that a large one can decide
    by_nearer_error: Single  # the usual one at a nearer knot: see `knots.NEARER`
    by_last_cycle: Single  # the errors over about that long: see `errors.CYCLE_SHARE`
    by_distance: Single  # from the leading expert
    # These are powers, to which a limit's distance goes as:
    of_recent_size: Single  # the recent error against the usual,
    of_growth: Single  # the usual error against that at the knot before,
    of_path: Single  # the seasonal factor of all the steps up to the lead, against the lead's own,
    of_level: Single  # and the forecast against the series' mean.
    preferences: Annotated[Floats, singles(KINDS)]
    # For the lower and the upper limit at 95%, the logs of the multiples of:
    widths: Annotated[Floats, singles(2)]  # the usual error,
    spreads: Annotated[Floats, singles(2)]  # and how far the experts lie on that side.
    tails: Annotated[
        Floats, singles(2)
    ]  # the log of the power of the normal quantile that gives other levels


AMOUNTS, RATIOS = size_of(Amounts), size_of(Ratios)
INPUTS, FIRST, SECOND, OUTPUTS = AMOUNTS + RATIOS + EACH_KIND * DESCRIBED_KINDS, 48, 32, 32
_first_layer, _second_layer, _output_layer = dense_layer(FIRST), dense_layer(SECOND), dense_layer(OUTPUTS)


class Layers(NamedTuple):
    """Each matrix has a row of biases, and then a row for each of its inputs."""

    first: Annotated[Floats, singles(1 + INPUTS, FIRST)]
    second: Annotated[Floats, singles(1 + FIRST, SECOND)]
    outputs: Annotated[Floats, singles(MOST_KNOTS, 1 + SECOND, OUTPUTS)]


class Activations(NamedTuple):
    outputs: Annotated[Floats, singles(MOST_KNOTS, OUTPUTS)]
    first: Annotated[Floats, singles(FIRST)]
    second: Annotated[Floats, singles(SECOND)]
    inputs: Annotated[Floats, singles(INPUTS)]


@cache
def shipped() -> Floats:
    """Return the `Layers`, starting on a cache line.

    Weights for layers of other sizes are cut to fit, so that the engine can run for new ones to be trained.
    """
    room = np.zeros(size_of(Layers) + 8)
    layers = room[-room.ctypes.data // 8 % 8 :][: size_of(Layers)]
    layers.view(np.float32)[:] = np.resize(np.frombuffer(weights.content(), "<f4"), 2 * len(layers))
    return layers


@inlined
def run(memory: Floats, a: Activations, inputs: int, knots: int) -> None:
    """Write the outputs for so many knots. Any inputs after the first so many are zero."""
    layers = view(Layers, memory)
    _first_layer(layers.first, a.inputs[:inputs], a.first)
    _rectify(a.first)
    _second_layer(layers.second, a.first, a.second)
    _rectify(a.second)
    for knot in range(knots):
        matrix = row_of(layers.outputs, knot, (1 + SECOND) * OUTPUTS)
        _output_layer(matrix, a.second, row_of(a.outputs, knot, OUTPUTS))


@inlined
def outputs_at(a: Activations, knot: int) -> Outputs:
    return view(Outputs, row_of(a.outputs, knot, OUTPUTS))


@inlined
def _rectify(values: Floats) -> None:
    for i in lanes(len(values)):
        values[i] = values[i] if values[i] > 0 else np.float32(0)
