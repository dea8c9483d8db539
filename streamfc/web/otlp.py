"""OTLP over HTTP. Its senders retry a 503, and no other of these codes."""

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc.daemon.mailbox import BusyError
from streamfc.errors import TooLargeError, UserError
from streamfc.store.store import UnwritableError
from streamfc.web.loop_proxy import LoopProxy
from streamfc.web.writes import take
from streamfc.wire.otlp import JSON, PROTOBUF, Export


async def export_metrics(request: Request) -> Response:
    proxy, form = (
        LoopProxy.of(request),
        request.headers.get("content-type", "").partition(";")[0].strip().lower(),
    )
    export = Export(JSON if form == JSON else PROTOBUF, proxy.event_loop.derives)
    is_readable = request.headers.get("content-encoding", "").lower() in ("", "identity", "gzip")
    try:
        if form == export.form and is_readable:
            return Response(export.response((await take(request, export.read))["rejected"]), media_type=form)
        status, reason = 415, f"send {PROTOBUF} or {JSON}, plain or with gzip"
    except UserError as error:
        status, reason = 413 if isinstance(error, TooLargeError) else 400, str(error)
    except (UnwritableError, BusyError, TimeoutError) as error:
        status, reason = 503, str(error) or "the daemon did not answer in time"
    proxy.refused_writes.note(request, status, reason)
    return Response(
        export.failure(reason), status, {"Retry-After": "1"} if status == 503 else {}, export.form
    )


ROUTES = [Route("/v1/metrics", export_metrics, methods=["POST"])]
