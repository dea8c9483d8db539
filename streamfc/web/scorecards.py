"""`/api/scorecards`: the series by their skill, with the dashboard's filters and pages."""

from functools import partial
from typing import Literal

import numpy as np
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._types import Floats
from streamfc.engine import Accuracy, Engine, rank_of_accuracy, skill_of
from streamfc.web.filters import NAMES_A_CALL, ListFilter, with_labels
from streamfc.web.loop_proxy import LoopProxy, reply


class Ranking(ListFilter):
    order: Literal["best", "worst"] = "best"

    def rank(self, accuracy: Accuracy) -> tuple[bool, float, str]:
        return rank_of_accuracy(accuracy, self.order == "worst")


async def scorecards(request: Request) -> Response:
    """Series that have no skill yet are left out."""
    query, proxy = Ranking.of(request), LoopProxy.of(request)
    engine = proxy.service.engine
    names = await proxy.call(lambda: list(engine.names))
    names = [names[k] for k in await query.admits(proxy, names)]
    lots = (names[start : start + NAMES_A_CALL] for start in range(0, len(names), NAMES_A_CALL))
    skills = np.concatenate([[], *[await proxy.call(partial(_skills, engine, some)) for some in lots]])
    total = int(np.count_nonzero(~np.isnan(skills)))
    order = np.argsort(skills if query.order == "worst" else -skills, kind="stable")[:total][query.page]
    cards = await proxy.call(
        lambda: engine.scorecards.of([names[k] for k in order if names[k] in engine.names])
    )
    return reply({"total": total, "series": await with_labels(proxy, cards)})


def _skills(engine: Engine, names: list[str]) -> Floats:
    skills, is_there = np.full(len(names), np.nan), [name in engine.names for name in names]
    skills[is_there] = skill_of(engine.scorecards.sums([name for name in names if name in engine.names]))
    return skills


ROUTES = [Route("/api/scorecards", scorecards)]
