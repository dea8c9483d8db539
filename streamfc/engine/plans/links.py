"""How an expert can draw on other series: transfer functions of inputs, or a group's VAR."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamfc._types import Floats
from streamfc.arima.transfer import Transfer, held
from streamfc.arima.var import Var
from streamfc.engine.plans.regression import Regression

# The name of the input that a rule's `holidays` give: 1 on a holiday, and 0 on any other day.
HOLIDAYS = "(holidays)"


@dataclass(frozen=True)
class Inputs:
    """Their effect is taken out of the series before any expert sees it, and added to the forecasts.

    With a `regression`, the `transfers` only sum it up: they are its mean slopes.
    """

    names: tuple[str, ...]
    transfers: tuple[Transfer, ...]
    regression: Regression | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "inputs": [{"series": n, **t._asdict()} for n, t in zip(self.names, self.transfers, strict=True)]
        }

    def to_data(self) -> dict[str, Any]:
        return self.to_dict() | ({"regression": self.regression.to_data()} if self.regression else {})

    def effect(self, inputs: Mapping[str, Floats], local_times: Floats) -> Floats:
        """Return it at each step, from the inputs' values there."""
        values = [held(inputs[name]) for name in self.names]
        if self.regression:
            return self.regression.effect(values, local_times)
        return np.asarray(np.sum([t.respond(x) for t, x in zip(self.transfers, values, strict=True)], axis=0))


@dataclass(frozen=True)
class Joint:
    names: tuple[str, ...]
    var: Var
    member: int  # which of the group this series is

    def to_dict(self) -> dict[str, Any]:
        return {"group": list(self.names), "member": self.member, "var": self.var.to_dict()}

    to_data = to_dict


Link = Inputs | Joint


def link_from(plain: dict[str, Any]) -> Link:
    if "group" in plain:
        return Joint(tuple(plain["group"]), Var.from_dict(plain["var"]), plain["member"])
    transfers = (Transfer(i["delay"], tuple(i["omega"]), tuple(i["delta"])) for i in plain["inputs"])
    regression = Regression.from_data(plain["regression"]) if "regression" in plain else None
    return Inputs(tuple(i["series"] for i in plain["inputs"]), tuple(transfers), regression)
