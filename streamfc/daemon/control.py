"""Requests on the control socket: one class an operation."""

from typing import Any

from streamfc._schema import Schema, unknown
from streamfc.daemon.service import Service
from streamfc.errors import UserError
from streamfc.wire.collector import Collector
from streamfc.wire.fields import shown
from streamfc.wire.json_input import parse_json, read_element
from streamfc.wire.output import forecast_messages

Reply = dict[str, Any]


class Operation(Schema):
    op: str

    def run(self, service: Service) -> Reply:
        raise NotImplementedError


class Observe(Operation):
    observations: list[Any]
    producer: str | None = None
    batch: int | None = None

    def run(self, service: Service) -> Reply:
        collected = Collector()
        for index, element in enumerate(self.observations):
            read_element(element, index, collected)
        rejected = [{"index": fault.position, "reason": fault.reason} for fault in service.submit(collected)]
        return {"accepted": len(self.observations) - len(rejected), "rejected": rejected}


class Get(Operation):
    series: str

    def run(self, service: Service) -> Reply:
        engine = service.engine
        if self.series not in engine.table.index:
            raise UserError(f"no series is named {shown(self.series)}")
        return {
            "forecast": next(
                forecast_messages(engine.table, engine.current([engine.table.index[self.series]]))
            )
        }


class Stats(Operation):
    def run(self, service: Service) -> Reply:
        return service.stats()


OPERATIONS: dict[str, type[Operation]] = {"observe": Observe, "get": Get, "stats": Stats}


def answer(frame: bytes, service: Service) -> Reply:
    try:
        request = parse_json(frame)
        if not isinstance(request, dict) or not isinstance(request.get("op"), str):
            raise UserError(f"a request is a JSON object whose op is one of: {', '.join(OPERATIONS)}")
        if request["op"] not in OPERATIONS:
            raise UserError(unknown("op", request["op"], OPERATIONS))
        return {"ok": True, **OPERATIONS[request["op"]].parse(request).run(service)}
    except UserError as error:
        return {"ok": False, "error": str(error)}
