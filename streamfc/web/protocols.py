"""The write routes of InfluxDB, versions 1 and 2, and of Prometheus.

Both kinds of sender retry a 5xx and give up on a 4xx, so a 400 means that the good part has been taken.
"""

from functools import partial
from typing import Any
from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._schema import unknown
from streamfc.errors import UserError
from streamfc.web.loop_proxy import LoopProxy, refusal, reply
from streamfc.web.writes import take
from streamfc.wire import line_protocol, remote_write


async def influx_write(request: Request) -> Response:
    precision = request.query_params.get("precision") or "ns"
    if precision not in line_protocol.PRECISIONS:
        raise UserError(unknown("precision", precision, line_protocol.PRECISIONS))
    per_second = line_protocol.PRECISIONS[precision]
    return _outcome(await take(request, partial(line_protocol.read_lines, per_second=per_second)))


async def influx_ping(_: Request) -> Response:
    return Response(status_code=204, headers={"X-Influxdb-Version": "streamfc"})


async def influx_query(request: Request) -> Response:
    """Telegraf starts by creating its database."""
    form = b""
    async for chunk in request.stream():
        form = (form + chunk)[:1024]
    asked = request.query_params.get("q") or dict(parse_qsl(form.decode(errors="replace"))).get("q", "")
    if not asked.upper().startswith("CREATE DATABASE"):
        raise UserError("streamfc takes InfluxDB's writes, and answers none of its queries")
    return reply({"results": [{"statement_id": 0}]})


async def prometheus_write(request: Request) -> Response:
    if "io.prometheus.write.v2" in request.headers.get("content-type", ""):
        reason = "send remote write 1.0: protobuf_message: prometheus.WriteRequest"
        LoopProxy.of(request).refused_writes.note(request, 415, reason)
        return refusal(415, reason)
    loop = LoopProxy.of(request).event_loop
    read = partial(
        remote_write.read_request, most_bytes=loop.config.quotas.frame_bytes, with_buckets=loop.derives
    )
    return _outcome(await take(request, read))


def _outcome(answer: dict[str, Any]) -> Response:
    if rejected := answer["rejected"]:
        return refusal(400, f"partial write: {rejected[0]['reason']} dropped={len(rejected)}")
    return Response(status_code=204)


ROUTES = [
    Route("/write", influx_write, methods=["POST"]),
    Route("/api/v2/write", influx_write, methods=["POST"]),
    Route("/ping", influx_ping),
    Route("/query", influx_query, methods=["GET", "POST"]),
    Route("/api/v1/write", prometheus_write, methods=["POST"]),
]
