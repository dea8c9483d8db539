"""The network, the blend and the limits on arrays of examples, for numpy or for JAX.

This is the twin of the engine's `network`, `blend` and `limits`, and a test holds the two together. Examples
are the last axis of every array, along which arithmetic is quickest.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from streamfc.arima.forecasts import normal_quantile
from streamfc.engine.forecast.blend import CUT, SURE
from streamfc.engine.forecast.features import LARGEST
from streamfc.engine.forecast.kinds import KINDS, UNUSED
from streamfc.engine.forecast.knots import KNOTS, NEARER
from streamfc.engine.forecast.limits import LEAST_LEVEL, WIDEST_SPREAD, WIDEST_TAIL
from streamfc.engine.forecast.network import Outputs
from streamfc.engine.memory.structs import flattened

Array: TypeAlias = Any
Arrays: TypeAlias = Mapping[str, Array]
SIDES = np.array([[-1.0], [1.0]])
# Where each field of `Outputs` lies among a knot's outputs.
PLACES = {
    name: slice(at // 4, at // 4 + (shape[0] if shape else 1))
    for name, (_, shape, at) in flattened(Outputs.dtype).items()
}


def outputs(xp: ModuleType, layers: Arrays, inputs: Array, knots: slice) -> Array:
    """Return them by knot."""
    hidden = inputs
    for matrix in (layers["first"], layers["second"]):
        hidden = xp.maximum(matrix[0, :, None] + matrix[1:].T @ hidden, 0)
    heads = layers["outputs"][knots]
    return heads[:, 0, :, None] + xp.einsum("kho,hn->kon", heads[:, 1:], hidden)


def predict(
    xp: ModuleType,
    layers: Arrays,
    x: Arrays,
    knots: slice,
    levels: Sequence[float],
    softness: float = 0.0,
    fixed: Callable[[Array], Array] = lambda array: array,
) -> tuple[Array, Array, Array]:
    """Return the forecasts by lead, the limits by level, lead and side, and the logits of `follows` by lead.

    Where the engine cuts a weight to zero, training needs a gradient, so it mixes in a `softness` of the
    uncut one. It also holds the forecasts `fixed` while it moves the limits.
    """
    everything = outputs(xp, layers, x["inputs"], knots)
    o = {name: everything[:, place] for name, place in PLACES.items()}
    numbers = np.arange(len(KNOTS))[knots]
    places = sum(xp.clip(xp.log(x["leads"] / a) / np.log(b / a), 0, 1) for a, b in pairwise(KNOTS))
    shares = [xp.maximum(1 - xp.abs(places - number), 0)[:, None] for number in numbers]

    def by_lead(at_knots: Array) -> Array:
        return sum(share * at_knots[k] for k, share in enumerate(shares))

    logits = (
        sum(o["preferences"][:, kind, None] * (x["kinds"] == kind) for kind in range(KINDS))
        + o["by_recent_error"] * x["recent"][knots]
        + (o["by_usual_error"] - o["against_large"] ** 2 * x["usual"][knots]) * x["usual"][knots]
        + o["by_nearer_error"] * x["usual"][np.array(NEARER)[knots]]
        + o["by_last_cycle"] * x["last_cycle"]
        + o["by_distance"] * xp.abs(x["distances"][knots])
    )
    logits = xp.where(x["kinds"] == UNUSED, -1e9, logits)
    uncut = xp.exp(logits - logits.max(1, keepdims=True))
    weights = softness * uncut + (1 - softness) * xp.maximum(uncut - CUT, 0)
    weights = by_lead(weights / weights.sum(1, keepdims=True))
    chance = 0.5 + 0.5 * xp.tanh(o["follows"] * x["sharpness"] / 2)
    follows = by_lead(softness * chance + (1 - softness) * xp.clip((chance - SURE) / (1 - 2 * SURE), 0, 1))
    forecast = xp.maximum((weights * (x["forecasts"] + follows * x["excesses"])).sum(1), x["floor"])
    forecast = xp.where(x["factors"] < 1, x["forecasts"][:, 0], forecast)

    centre, weights = fixed(forecast)[:, None], fixed(weights)
    beyond = (side * (x["forecasts"] - centre) + xp.maximum(side * x["excesses"], 0) for side in (-1, 1))
    spreads = xp.stack([(weights * xp.maximum(each, 0)).sum(1) for each in beyond], 1)
    level = LEAST_LEVEL + xp.abs(x["level"][0] + x["level"][1] * centre)
    sizes = (
        x["sizes"][knots, None]
        + o["of_recent_size"] * x["recent_sizes"][knots, None]
        + o["of_growth"] * x["growths"][knots, None]
    )
    logs = (
        by_lead(sizes + o["widths"])
        + by_lead(o["of_level"]) * xp.log(xp.minimum(level, LARGEST))
        + x["seasons"][:, None]
        + by_lead(xp.clip(o["of_path"], 0, 1)) * (x["paths"] - x["seasons"])[:, None]
    )
    of_spreads = xp.exp(by_lead(xp.minimum(o["spreads"], WIDEST_SPREAD)))
    distances = SIDES * x["factors"][:, None] * (xp.exp(xp.minimum(logs, 30)) + spreads * of_spreads)
    tails = by_lead(xp.exp(xp.minimum(o["tails"], WIDEST_TAIL)))
    others = [xp.exp(tails * math.log(normal_quantile(each) / normal_quantile(95))) for each in levels]
    return (
        forecast,
        xp.maximum(centre + distances * xp.stack(others), x["floor"]),
        by_lead(o["follows"])[:, 0],
    )
