"""Working out what its group adds to a member's forecasts, from all the members' values."""

from collections.abc import Callable

import numpy as np

from streamfc._types import Floats
from streamfc.engine.forecast.group_buffer import Contribution
from streamfc.engine.plans.links import Joint

# A VAR starts this many steps before the origins that are wanted, so that a gap at its start has faded.
VAR_RUN_IN = 32


class GroupForecaster:
    def __init__(self, link: Joint, horizon: int) -> None:
        self._link, self._horizon = link, horizon
        self._psi = link.var.psi_weights(max(horizon, len(link.var.full_ar)) + 1)
        self._usual = link.var.error_covariances(horizon)[:, link.member, link.member]

    def __call__(self, read: Callable[[str, int], Floats], origins: int) -> Contribution:
        """`read` gives a series' values at so many of the member's last steps."""
        var, member, horizon = self._link.var, self._link.member, self._horizon
        count = VAR_RUN_IN + len(var.full_ar) + origins
        values = np.column_stack([read(name, count) for name in self._link.names])
        forecasts, excess = var.filter(values, horizon, self._psi)
        return Contribution(
            forecasts[-origins:, :, member], np.sqrt(self._usual + excess[:, member]), np.sqrt(self._usual)
        )
