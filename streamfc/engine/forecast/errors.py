"""The blend's one-step errors and their size, all on the transformed scale."""

from streamfc._compiled import inlined
from streamfc.engine.memory.structs import Struct

# The mean absolute error is taken over about this many steps, and again over this many.
SCALE_MEMORY, SLOW_MEMORY = 10.0, 200.0


class Errors(Struct):
    count: float  # of the errors seen
    next: float  # the blend's next forecast, before any excess or pull
    widening: float  # by what factor missing steps have raised the next error's size
    scale: float
    slow_scale: float
    last: float  # the last error, in units of the scale, and damped
    gave_way: float  # 1 while the fallback forecasts alone, because it does clearly better


@inlined
def follow_size(e: Errors, size: float) -> None:
    e.scale += (size - e.scale) / min(e.count + 2, SCALE_MEMORY)
    e.slow_scale += (size - e.slow_scale) / min(e.count + 2, SLOW_MEMORY)


@inlined
def rounding(value: float) -> float:
    """Return the size below which an error about `value` is no more than rounding."""
    return 1e-12 * abs(value) + 1e-300
