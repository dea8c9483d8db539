import sys
from typing import Annotated, Any

from typer import Argument, Option

from streamfc.cli.flags import ClientFlags, Format, OutputFormat
from streamfc.errors import UserError


def silence(
    daemon: ClientFlags,
    glob: Annotated[
        str | None, Argument(help="A series' name, or a glob. Without one, list the silences.")
    ] = None,
    label: Annotated[
        list[str] | None, Option(help="Only series with this label, such as role=db; may be repeated.")
    ] = None,
    duration: Annotated[str | None, Option("--for", help="How long, such as 2h.")] = None,
    start: Annotated[
        str | None, Option(help="An ISO time, in UTC unless it names a zone; by default now.")
    ] = None,
    end: Annotated[str | None, Option(help="Likewise, instead of --for.")] = None,
    kind: Annotated[list[str] | None, Option(help="Only alerts of this kind; may be repeated.")] = None,
    comment: Annotated[str, Option(help="Why, for whoever lists it.")] = "",
    learn: Annotated[bool, Option(help="--no-learn drops the period's values, past ones too.")] = True,
    lift: Annotated[int | None, Option(min=1, max=10**15, help="End the silence with this id.")] = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Keep some series' alerts from the receivers for a period, as during maintenance."""
    from streamfc.cli.printing import print_rows
    from streamfc.wire.selectors import Selector

    glob = glob or ("*" if label else None)
    if glob is None and (duration or start or end or kind or not learn):
        raise UserError("name the series to silence, or '*' for all")
    if glob is not None and lift is not None:
        raise UserError("--lift takes an id, and no glob")
    if glob is not None and (duration is None) == (end is None):
        raise UserError("say how long, with either --for or --end")
    with daemon.connect() as client:
        if lift is not None:
            client.request("unsilence", id=lift)
            print(f"silence {lift} has ended", file=sys.stderr)
            return
        if glob is None:
            found = client.request("silences")["silences"]
        else:
            terms = {"match": glob, "kinds": kind or [], "comment": comment, "learn": learn}
            terms |= {"labels": label} if label else {}  # An earlier daemon would refuse the key.
            found = [client.request("silence", start=start, end=end, duration=duration, **terms)["silence"]]
            selects = Selector(labels=label or [])
            count = sum(selects(each["series"]) for each in client.series(glob))
            hint = f"; for a label, use --label {glob}" * (not count and "=" in glob)
            print(f"{count:,} series match it now{hint}", file=sys.stderr)
    print_rows(found if form == Format.JSON else [*map(_as_row, found)], form)


def _as_row(silence: dict[str, Any]) -> dict[str, object]:
    from streamfc._times import iso_time

    times = {key: iso_time(round(silence[key])) for key in ("start", "end")}
    words = {"kinds": ",".join(silence["kinds"]) or "all", "learn": "yes" if silence["learn"] else "no"}
    words |= {"labels": ",".join(silence.get("labels", []))}
    keys = ("id", "match", "state", "start", "end", "kinds", "learn", "comment", "labels", "search")
    return {key: (silence | times | words).get(key) for key in keys}
