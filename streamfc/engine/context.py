"""How a linked member's kernels see other series: through one array, filled just before they run."""

import numpy as np

from streamfc._jit import inlined
from streamfc._types import Floats
from streamfc.engine.heap import grow
from streamfc.engine.layout import Tables
from streamfc.engine.links import Context

# After these come `Context.errors`, `Context.usual`, and `Context.forecasts` row by row.
IS_SET, FIRST_ORIGIN, HORIZON, HEADER = range(4)


def put(t: Tables, n: int, context: Context | None) -> None:
    """None is for a linked series that has no linked member as yet."""
    if context:
        origins, horizon = context.forecasts.shape
        numbers = np.concatenate(
            [[1, n - origins + 1, horizon], context.errors, context.usual, *context.forecasts]
        )
        grow(t.context, len(numbers))
        t.context[: len(numbers)] = np.nan_to_num(numbers, posinf=1e300, neginf=-1e300)
    t.context[IS_SET] = 1


def clear(t: Tables) -> None:
    t.context[IS_SET] = 0


@inlined
def forecasts(context: Floats, origin: int) -> Floats:
    h = int(context[HORIZON])
    at = HEADER + (2 + max(origin - int(context[FIRST_ORIGIN]), 0)) * h
    return context[at : at + h]


@inlined
def error(context: Floats, lead: int) -> float:
    return float(context[HEADER + lead])


@inlined
def usual_error(context: Floats, lead: int) -> float:
    return float(context[HEADER + int(context[HORIZON]) + lead])
