"""Carrying a series' state over to a block with other leads or levels, under the same plan.

What is learned at one lead does not depend on any other. So each lead and level that both blocks have is
copied, and only the rest comes from running the plan over the history.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfc._compiled import in_python
from streamfc._types import Floats
from streamfc.arima import packing
from streamfc.arima.filter import UNKNOWNS, Filter
from streamfc.engine.forecast import block
from streamfc.engine.forecast.far import Far, knots_for
from streamfc.engine.forecast.state import ForecastSettings, ForecastState
from streamfc.engine.memory.layouts import arrays_of, size_of, view

Pieces = dict[str, NDArray[Any]]
_BY_LEVEL = ("lessons.multiples", "published.distances")
# These are where a profile's recursion has got to, which is as far ahead as its block has leads.
_AT_THE_LAST_LEAD = ("levels", "smoothed")


class Form(NamedTuple):
    """All that says how a state is laid out."""

    rule: ForecastSettings
    levels: Sequence[float]
    sizes: ForecastState
    constants: Floats


def carry_state(old_form: Form, old: Floats, new_form: Form, new: Floats) -> None:
    """Write all that the old state has over the new one, which must be of the same step."""
    levels = _shared_levels(old_form.levels, new_form.levels)
    for (source, old_filter), (target, new_filter) in zip(
        _parts(old_form, old), _parts(new_form, new), strict=True
    ):
        for name, piece in source.items():
            if name in _BY_LEVEL:
                for old_level, new_level in levels:
                    _copy_shared(piece[old_level], target[name][new_level])
            elif name not in _AT_THE_LAST_LEAD or old_form.rule.leads == new_form.rule.leads:
                _copy_shared(piece, target[name])
        if old_filter and new_filter:
            _carry_filter(old_filter, new_filter)


def carry_far(
    old: Far, old_levels: Sequence[float], new_levels: Sequence[float], held: Floats
) -> tuple[Floats, ...]:
    """Return the pieces of a `Far` for a new rule, which publishes the rows of `held` while it has none."""
    knots = np.minimum(knots_for(held.shape[1]), held.shape[1]) - 1
    reaches = np.abs(held[1:, knots] - held[0, knots]).reshape(len(new_levels), 2, len(knots))
    for old_level, new_level in _shared_levels(old_levels, new_levels):
        _copy_shared(old.reaches.reshape(len(old_levels), 2, -1)[old_level], reaches[new_level])
    shares = old.shares[np.minimum(np.arange(len(knots)), len(old.shares) - 1)]
    return old.path, shares, reaches.ravel(), old.factors


def _shared_levels(old: Sequence[float], new: Sequence[float]) -> list[tuple[int, int]]:
    return [(place, new.index(level)) for place, level in enumerate(old) if level in new]


def _copy_shared(source: NDArray[Any], target: NDArray[Any]) -> None:
    shared = tuple(map(slice, map(min, source.shape, target.shape)))
    target[shared] = source[shared]


def _carry_filter(old: Filter, new: Filter) -> None:
    """Further leads follow from the AR recursion, exactly as the filter itself would have made them."""
    new.phase[:], new.unknown[:] = old.phase, old.unknown
    new.excess[:], new.forecast[:] = old.excess[-1], old.forecast[-1]
    _copy_shared(old.excess, new.excess)
    _copy_shared(old.forecast, new.forecast)
    if not (new.long and new.phase[UNKNOWNS]):  # Until it has started, a long filter repeats the last value.
        backwards = new.ar[::-1]
        for lead in range(len(old.forecast), len(new.forecast)):
            new.forecast[lead] = new.constant + backwards @ new.forecast[lead - len(backwards) : lead]


def _parts(form: Form, state: Floats) -> list[tuple[Pieces, Filter | None]]:
    """Return what the series has learned, and then each expert."""
    rule, _, f, constants = form
    parts, count = list[tuple[Pieces, Filter | None]](), int(view(block.PlanHead, constants).experts)
    constants = constants[size_of(block.PlanHead) :]
    if rule.learns:
        learned = in_python(block.learned_sizes)(rule, f, count)
        pieces, state = arrays_of(block.Learned, state, learned), state[size_of(block.Learned, learned) :]
        parts.append((pieces, None))
    for _ in range(count):
        head = view(block.ExpertHead, constants)
        own, sizes = (
            view(block.ExpertConstants, constants, head),
            in_python(block.expert_sizes)(rule, head, f.idles),
        )
        pieces = arrays_of(block.ExpertState, state, sizes)
        parts.append((pieces, in_python(packing.view)(own.packed, pieces.pop("filter"))))
        constants = constants[size_of(block.ExpertConstants, head) :]
        state = state[size_of(block.ExpertState, sizes) :]
    return parts
