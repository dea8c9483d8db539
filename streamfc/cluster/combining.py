"""One answer from those of all the workers."""

from collections.abc import Callable
from typing import Any

from streamfc.cluster.calls import Answer, WorkerAnswers
from streamfc.daemon.accuracy import AccuracyRequest
from streamfc.daemon.mailbox import BusyError
from streamfc.errors import NotFoundError, UserError
from streamfc.notify.silences import NOTHING_REMOVED
from streamfc.wire.fields import shown

Reply = dict[str, Any]
# In `stats`, these are not added up.
_GREATEST = ("lag", "uptime", "seconds")


def has_it(answer: Answer) -> bool:
    return answer.status != 404


def owners(heard: WorkerAnswers) -> Reply:
    """Return the answer of the worker that has what was asked for."""
    if found := [answer for answer in heard.answers if has_it(answer)]:
        return _content(found[0])
    if heard.missing:
        raise heard.shortfall()
    return _content(max(heard.answers, key=lambda answer: len(answer.partitions)))


def everyones(heard: WorkerAnswers, may_be_partial: bool = False) -> list[Reply]:
    replies = [_content(answer) for answer in heard.answers if answer.partitions]
    if not replies or (heard.missing and not may_be_partial):
        raise heard.shortfall()
    return replies


def _content(answer: Answer) -> Reply:
    if answer.status != 200:
        raise {404: NotFoundError, 503: BusyError}.get(answer.status, UserError)(answer.content["error"])
    return dict(answer.content)


def ranked(replies: list[Reply], field: str, key: Callable[[Any], Any], page: slice) -> Reply:
    items = sorted((item for reply in replies for item in reply[field]), key=key)
    return {field: items[page]} | (
        {"total": sum(reply["total"] for reply in replies)} if "total" in replies[0] else {}
    )


def accuracies(request: AccuracyRequest, heard: WorkerAnswers) -> Reply:
    replies = everyones(heard)
    others = {"without_record": sum(reply["without_record"] for reply in replies)}
    return ranked(replies, "series", request.rank, slice(request.limit)) | others


def alerts_since(heard: WorkerAnswers) -> Reply:
    """It goes only as far as the worker that has more has got."""
    replies = everyones(heard)
    unfinished = [reply["after"] for reply in replies if reply["more"]]
    after = min(unfinished, default=max(reply["after"] for reply in replies))
    alerts = sorted(
        (x for reply in replies for x in reply["alerts"] if x["id"] <= after), key=lambda x: x["id"]
    )
    return {
        "alerts": alerts,
        "after": after,
        "more": bool(unfinished),
        "lost": any(x["lost"] for x in replies),
    }


def newest_first(incident: Reply) -> tuple[float, int]:
    return -incident["began"], -incident["id"]


def last_logged_first(alert: Reply) -> int:
    return -int(alert["id"])


def page(replies: list[Reply], limit: int) -> Reply:
    """Merge the workers' pages by row number. A cursor is a row number, and applies to every worker alike."""
    (field,) = replies[0].keys() - {"cursor", "places"}
    end = min((reply["cursor"] for reply in replies if reply["cursor"] is not None), default=None)
    placed = [pair for reply in replies for pair in zip(reply["places"], reply[field], strict=True)]
    placed = sorted((pair for pair in placed if end is None or pair[0] < end), key=lambda pair: pair[0])
    if len(placed) > limit:
        end = max(placed[limit][0], placed[0][0] + 1)
    return {field: [item for place, item in placed if end is None or place < end], "cursor": end}


def counts(replies: list[Reply], names: list[str]) -> Reply:
    """Add up what a command did. It has acted on the series that exist, even if one does not."""
    found = {name for reply in replies for name in reply.pop("found")}
    if absent := [name for name in names if name not in found]:
        raise NotFoundError(f"no series is named {shown(absent[0])}")
    return dict(summed(replies))


def silences(heard: WorkerAnswers) -> Reply:
    """Every worker has them all, but erases only its own series."""
    first, *others = everyones(heard, may_be_partial=True)
    by_id = [{each["id"]: each for each in other["silences"]} for other in others]
    for silence in first["silences"]:
        copies = [silence, *(other[silence["id"]] for other in by_id if silence["id"] in other)]
        # A worker of an earlier release does not count them.
        silence["removed"] = summed([each.get("removed", NOTHING_REMOVED) for each in copies])
        silence["erasing"] = any(each["erasing"] for each in copies)
    return first


def reloads(fixed: list[str], heard: WorkerAnswers) -> Reply:
    """`fixed` has the bridge's own sections that need a restart."""
    replies = [_content(answer) for answer in heard.answers]
    if heard.missing:
        raise heard.shortfall()
    return {
        "need_a_restart": sorted(set(fixed).union(*(x["need_a_restart"] for x in replies))),
        "workers": len(replies),
    }


def trials(replies: list[Reply]) -> Reply:
    """A change that several workers found is listed once."""
    whole, changes = summed(replies), dict[str, Reply]()
    for change in whole["changes"]:
        known = changes.setdefault(repr([change["match"], change["keys"]]), change | {"count": 0})
        known["count"] += change["count"]
    return dict(whole, changes=sorted(changes.values(), key=lambda x: (not x["loses"], -x["count"])))


def summed(replies: list[Any], key: str = "") -> Any:
    known = [reply for reply in replies if reply is not None]
    if not known or isinstance(known[0], str):
        return next((text for text in known if text != "ok"), known[0] if known else None)
    if isinstance(known[0], dict):
        return {
            k: summed([each.get(k) for each in known], k)
            for k in dict.fromkeys(k for each in known for k in each)
        }
    if isinstance(known[0], bool):
        return all(known)
    if isinstance(known[0], list):
        return [item for each in known for item in each]
    return (
        max(known)
        if key in _GREATEST
        else round(sum(known) / len(known), 4)
        if key == "coverage"
        else sum(known)
    )
