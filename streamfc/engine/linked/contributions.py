"""Working out what a link adds to a series' forecasts, from the other series' values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfc._types import Floats
from streamfc.arima.transfer import held
from streamfc.engine.forecast.input_buffer import Contribution
from streamfc.engine.plans.links import Inputs, Joint, Link

# An input's response is followed until it has decayed to this, but over no more than so many steps.
NEGLIGIBLE, LONGEST_RESPONSE = 1e-10, 1000
# An input that has stopped widens the limits for at most this many missing steps. Errors from before those
# are already part of the noise model's residuals.
LONGEST_MISSING = 32
# A VAR starts this many steps before the origins that are wanted, so that a gap at its start has faded.
VAR_RUN_IN = 32


class Aligned(NamedTuple):
    """Another series on this one's steps, up to its last lead."""

    values: Floats  # NaN where missing or still to come
    ahead: Floats  # forecasts of the last steps, those still to come
    shocks: Floats  # σψ for each of those


# Takes a name and a count of steps, and whether forecasts are wanted.
Reader = Callable[[str, int, bool], Aligned]


class _FromInputs:
    def __init__(self, link: Inputs, horizon: int) -> None:
        self._link, self._horizon = link, horizon
        decay = max(1e-3, *(t.decay for t in link.transfers))
        fading = min(int(np.log(NEGLIGIBLE) / np.log(decay)), LONGEST_RESPONSE)
        self._reach = fading + max(t.delay + len(t.omega) for t in link.transfers)

    def __call__(self, read: Reader, origins: int) -> Contribution:
        horizon = self._horizon
        count = self._reach + origins + horizon
        effect, variance = np.zeros(count), np.zeros(horizon)
        for name, transfer in zip(self._link.names, self._link.transfers, strict=True):
            values, ahead, shocks = read(name, count, True)
            effect += transfer.respond(held(np.append(values[: count - len(ahead)], ahead)))
            if missing := min(len(ahead), horizon + LONGEST_MISSING):
                response = np.convolve(transfer.weights(missing), shocks[:missing])[:missing]
                variance += np.append(np.zeros(horizon), np.cumsum(response**2))[-horizon:]
        return Contribution(
            sliding_window_view(effect, horizon)[-origins:], np.sqrt(variance), np.zeros(horizon)
        )


class _FromGroup:
    def __init__(self, link: Joint, horizon: int) -> None:
        self._link, self._horizon = link, horizon
        self._psi = link.var.psi_weights(max(horizon, len(link.var.full_ar)) + 1)
        self._usual = link.var.error_covariances(horizon)[:, link.member, link.member]

    def __call__(self, read: Reader, origins: int) -> Contribution:
        var, member, horizon = self._link.var, self._link.member, self._horizon
        count = VAR_RUN_IN + len(var.full_ar) + origins
        values = np.column_stack(
            [read(name, count + horizon, False).values[:count] for name in self._link.names]
        )
        forecasts, excess = var.filter(values, horizon, self._psi)
        return Contribution(
            forecasts[-origins:, :, member], np.sqrt(self._usual + excess[:, member]), np.sqrt(self._usual)
        )


# Takes a reader, and a count of origins.
Contributor = Callable[[Reader, int], Contribution]


def contributor(link: Link | None, horizon: int) -> Contributor | None:
    if link is None:
        return None
    return _FromGroup(link, horizon) if isinstance(link, Joint) else _FromInputs(link, horizon)
