"""The size that the error at each lead is expected to have, as a mean absolute error.

It is shape · scale · rhythm, and a little more where the forecast is of a large change. The scale follows the
one-step errors. The shape starts from the ψ weights, and becomes each lead's mean error over the scale.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, lanes
from streamfc._types import Floats, Ints
from streamfc.engine.forecast.errors import Errors, recent_size, scored_leads, steady_size
from streamfc.engine.memory.structs import doubles, singles, small_ints
from streamfc.engine.memory.vectors import push

# The ψ weights' shape counts as this many steps; errors are then averaged over up to SHAPE_MEMORY.
PRIOR_STEPS, SHAPE_MEMORY = 40.0, 1000.0
# The share of the recent errors in the scale at lead 1, and the leads after which it has halved.
RECENT_SHARE, RECENT_LEADS = 0.5, 14.0
# This share of a forecast change is expected to be wrong, up to this share of the rest of the size.
CHANGE_SHARE, CHANGE_CAP = 0.05, 0.5
# Errors on the data that a model was fitted to understate its later ones, by about this over their count.
OPTIMISM = 10.0
# Errors in the coefficients grow with the lead. They add about this many times lead / count to the variance.
ESTIMATION = 6.0


class Sizes(NamedTuple):
    shape: Annotated[Floats, singles("leads")]
    # At the last origins, newest first.
    recent: Annotated[Floats, doubles("leads")]  # the size of the recent errors,
    steady: Annotated[Floats, doubles("leads")]  # that of the errors over a long time,
    missing: Annotated[Ints, small_ints("leads")]  # and 1 if the origin had no value


@inlined
def note_origin(s: Sizes, e: Errors, missing: bool) -> None:
    push(s.recent, recent_size(e) * e.widening)
    push(s.steady, steady_size(e) * e.widening)
    push(s.missing, missing)


@inlined
def _size(s: Sizes, lead: int, recent: float, steady: float) -> float:
    share = RECENT_SHARE * RECENT_LEADS / (RECENT_LEADS + lead)
    return float(s.shape[lead] * (steady + share * (recent - steady)))


@inlined
def _with_change(size: float, change: float) -> float:
    return size + min(CHANGE_SHARE * abs(change), CHANGE_CAP * size)


@inlined
def write_past(s: Sizes, out: Floats) -> None:
    """Write shape · scale for the forecasts that were made for the next step, by lead."""
    for lead in lanes(len(out)):
        out[lead] = _size(s, lead, s.recent[lead], s.steady[lead])


@inlined
def finish_past(s: Sizes, value: float, errors: Floats, flat: Floats, rounding: float, sizes: Floats) -> None:
    """Allow for the changes that were forecast. `flat` has the fallback's forecasts of `value`, by lead.

    A size becomes 0 where its error is not to be learned from: if the series was stuck, with limits of no
    width; and beyond lead 1 from inside a gap, where the widening of lead 1 overstates it.
    """
    for lead in lanes(len(errors)):
        is_fair = (sizes[lead] > rounding) & ((lead == 0) | (s.missing[lead] == 0))
        size = _with_change(sizes[lead], value - errors[lead] - flat[lead])
        sizes[lead] = size if is_fair else 0.0


@inlined
def learn(s: Sizes, e: Errors, errors: Floats, sizes: Floats) -> None:
    """Take the errors, by lead, of the forecasts made for this step, and the sizes that they were to have."""
    known, shape = e.count + PRIOR_STEPS, s.shape
    for lead in lanes(len(errors)):
        size = min(abs(errors[lead]) / sizes[lead] * shape[lead], 8 * max(shape[lead], 1.0))
        change = (size - shape[lead]) / min(known - lead, SHAPE_MEMORY)
        shape[lead] = min(shape[lead] + change, 1e30) if sizes[lead] else shape[lead]


@inlined
def finish_coming(s: Sizes, e: Errors, forecast: Floats, flat: float, sizes: Floats) -> None:
    """Make sizes of the factors by which each lead is widened. `flat` is the fallback's forecast."""
    recent, steady, caution = recent_size(e), steady_size(e), 1 + OPTIMISM / (e.count + OPTIMISM)
    count, scored = e.count, min(scored_leads(e), len(sizes))
    seen = _size(s, scored - 1, recent, steady)
    for lead in lanes(len(sizes)):
        size = _size(s, lead, recent, steady)
        if lead >= scored:  # The model alone may expect less than has been seen at nearer leads.
            size = max(size, seen)
        size = _with_change(sizes[lead] * size, forecast[lead] - flat)
        unknown = ESTIMATION * lead
        sizes[lead] = size * caution * math.sqrt(1 + unknown / (count + unknown))
