"""The route for problems."""

from typing import Literal

from pydantic import Field
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc.errors import NotFoundError
from streamfc.web.filters import ListFilter
from streamfc.web.loop_proxy import LoopProxy, reply
from streamfc.wire.shapes import AlertKind


class ProblemFilter(ListFilter):
    """A problem is listed if any of its members passes the search and the labels, and any is of the kind."""

    id: int | None = Field(None, ge=0, lt=1 << 62)
    state: Literal["firing", "resolved"] | None = None
    kind: AlertKind | None = None


async def problems(request: Request) -> Response:
    query, proxy = ProblemFilter.of(request), LoopProxy.of(request)
    found = await proxy.call(lambda: proxy.daemon.receivers.records.listed(query.state))
    if query.id is not None and not (found := [each for each in found if each["id"] == query.id]):
        raise NotFoundError(f"there is no problem {query.id}, or it is no longer kept")
    if query.kind:
        found = [each for each in found if any(member["kind"] == query.kind for member in each["members"])]
    if query.picks_names:
        names = [member["series"] for each in found for member in each["members"]]
        admitted = {names[k] for k in await query.admits(proxy, names)}
        found = [each for each in found if any(member["series"] in admitted for member in each["members"])]
    return reply({"total": len(found), "problems": found[query.page]})


ROUTES = [Route("/api/problems", problems)]
