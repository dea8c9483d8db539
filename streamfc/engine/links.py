"""What other series add to a member's forecasts: transfer functions of inputs, or a group's VAR."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfc._types import Floats
from streamfc.arima.transfer import Transfer, held
from streamfc.arima.var import Var

# An input's response is followed until it has decayed to this, but over no more than so many steps.
NEGLIGIBLE, LONGEST_RESPONSE = 1e-10, 1000
# A dead input adds uncertainty for at most this many steps back; older errors have gone into the noise.
LONGEST_DOUBT = 32
# A VAR starts this many steps before the origins that are wanted, so that a gap at its start has faded.
VAR_RUN_IN = 32


class Aligned(NamedTuple):
    """Another series on this one's steps, up to its last lead."""

    values: Floats  # NaN where missing or still to come
    ahead: Floats  # forecasts of the last steps, those still to come
    shocks: Floats  # σψ for each of those


# Takes a name and a count of steps, and whether forecasts are wanted.
Reader = Callable[[str, int, bool], Aligned]


class Context(NamedTuple):
    forecasts: Floats  # (origins, horizon), ending at the series' own origin
    errors: Floats  # (horizon,) what they add to the standard errors at that origin
    usual: Floats  # (horizon,) the same, were nothing missing or unknown


@dataclass(frozen=True)
class Inputs:
    names: tuple[str, ...]
    transfers: tuple[Transfer, ...]

    @cached_property
    def _reach(self) -> int:
        decay = max(1e-3, *(t.decay for t in self.transfers))
        fading = min(int(np.log(NEGLIGIBLE) / np.log(decay)), LONGEST_RESPONSE)
        return fading + max(t.delay + len(t.omega) for t in self.transfers)

    def context(self, read: Reader, origins: int, horizon: int) -> Context:
        count = self._reach + origins + horizon
        effect, variance = np.zeros(count), np.zeros(horizon)
        for name, transfer in zip(self.names, self.transfers, strict=True):
            values, ahead, shocks = read(name, count, True)
            effect += transfer.respond(held(np.append(values[: count - len(ahead)], ahead)))
            if doubt := min(len(ahead), horizon + LONGEST_DOUBT):
                response = np.convolve(transfer.weights(doubt), shocks[:doubt])[:doubt]
                variance += np.append(np.zeros(horizon), np.cumsum(response**2))[-horizon:]
        return Context(sliding_window_view(effect, horizon)[-origins:], np.sqrt(variance), np.zeros(horizon))

    def to_dict(self) -> dict[str, Any]:
        return {
            "inputs": [{"series": n, **t._asdict()} for n, t in zip(self.names, self.transfers, strict=True)]
        }


@dataclass(frozen=True)
class Joint:
    names: tuple[str, ...]
    var: Var
    member: int

    def context(self, read: Reader, origins: int, horizon: int) -> Context:
        count = VAR_RUN_IN + len(self.var.full_ar) + origins
        values = np.column_stack([read(name, count + horizon, False).values[:count] for name in self.names])
        psi, usual = self._weights(horizon)
        forecasts, excess = self.var.filter(values, horizon, psi)
        return Context(
            forecasts[-origins:, :, self.member], np.sqrt(usual + excess[:, self.member]), np.sqrt(usual)
        )

    def _weights(self, horizon: int) -> tuple[Floats, Floats]:
        if horizon not in self._by_horizon:
            usual = self.var.error_covariances(horizon)[:, self.member, self.member]
            self._by_horizon[horizon] = self.var.psi_weights(max(horizon, len(self.var.full_ar)) + 1), usual
        return self._by_horizon[horizon]

    @cached_property
    def _by_horizon(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def to_dict(self) -> dict[str, Any]:
        return {"group": list(self.names), "member": self.member, "var": self.var.to_dict()}


Link = Inputs | Joint


def link_from(plain: dict[str, Any]) -> Link:
    if "group" in plain:
        return Joint(tuple(plain["group"]), Var.from_dict(plain["var"]), plain["member"])
    transfers = (Transfer(i["delay"], tuple(i["omega"]), tuple(i["delta"])) for i in plain["inputs"])
    return Inputs(tuple(i["series"] for i in plain["inputs"]), tuple(transfers))
