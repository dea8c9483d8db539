"""How an expert can draw on other series: transfer functions of inputs, or a group's VAR."""

from dataclasses import dataclass
from typing import Any

from streamfc.arima.transfer import Transfer
from streamfc.arima.var import Var


@dataclass(frozen=True)
class Inputs:
    names: tuple[str, ...]
    transfers: tuple[Transfer, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "inputs": [{"series": n, **t._asdict()} for n, t in zip(self.names, self.transfers, strict=True)]
        }


@dataclass(frozen=True)
class Joint:
    names: tuple[str, ...]
    var: Var
    member: int  # which of the group this series is

    def to_dict(self) -> dict[str, Any]:
        return {"group": list(self.names), "member": self.member, "var": self.var.to_dict()}


Link = Inputs | Joint


def link_from(plain: dict[str, Any]) -> Link:
    if "group" in plain:
        return Joint(tuple(plain["group"]), Var.from_dict(plain["var"]), plain["member"])
    transfers = (Transfer(i["delay"], tuple(i["omega"]), tuple(i["delta"])) for i in plain["inputs"])
    return Inputs(tuple(i["series"] for i in plain["inputs"]), tuple(transfers))
