import csv
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from streamfc.cli.flags import ClientFlags, Format, OutputFormat, Plot
from streamfc.errors import UserError, require

SHOWN = "lead", "count", "mae", "bias", "naive_mae", "seasonal_naive_mae", "coverage"
EXPORTED = {
    "value": "values",
    **{key: key for key in ("forecast", "lower", "upper", "naive", "seasonal_naive")},
}


def accuracy(
    daemon: ClientFlags,
    glob: Annotated[str, Argument(help="A series' name, or a glob.")] = "*",
    last: Annotated[
        str | None, Option(help="Score only so long, such as 30d. A period needs record.")
    ] = None,
    start: Annotated[str | None, Option(help="Score from this time.")] = None,
    end: Annotated[str | None, Option(help="Score up to this time.")] = None,
    worst: Annotated[bool, Option("--worst", help="List those of the least skill first.")] = False,
    limit: Annotated[int, Option(min=1, max=1000, help="List no more series than this.")] = 50,
    export: Annotated[Path | None, Option(help="Write each recorded forecast and its value as CSV.")] = None,
    plot: Plot = None,
    lead: Annotated[int | None, Option(min=1, help="To export or to draw; by default the last.")] = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Say how good the forecasts were that a daemon has published, beside naive ones, and rank the series."""
    from streamfc.cli.printing import print_rows
    from streamfc.wire.tabular import accuracy_sentence

    period = {key: own for key, own in {"last": last, "start": start, "end": end}.items() if own is not None}
    with daemon.connect() as client:
        reply = client.request(
            "accuracy", match=glob, order="worst" if worst else "best", limit=limit, **period
        )
        found = reply["series"]
        recorded = [each for each in found if each["source"] == "record"]
        if not (recorded if export or plot else found):
            why = 'none that matches keeps a record: give a rule record = "30d", say'
            raise UserError(why if reply["without_record"] else f"no series matches {glob!r}")
        if plot and len(recorded) > 1:
            raise UserError(f"a plot is of one series, and {len(recorded)} match")
        records = (
            client.request("record", series=x["series"], lead=lead or x["leads"][-1]["lead"], **period)
            for x in recorded
        )
        if plot:
            require("matplotlib", "plot")
            from streamfc.offline.plots import plot_record

            plot_record(recorded[0], record := next(records), plot)
        if export:
            _export([record] if plot else records, export)
    if form == Format.TABLE and len(found) > 1:
        print_rows(
            [
                {"series": x["series"], "skill": x["skill"]} | _shown(x["leads"][-1])
                for x in found
                if x["leads"]
            ],
            form,
        )
    else:
        rows = [{"series": each["series"]} | _shown(own) for each in found for own in each["leads"]]
        print_rows(found if form == Format.JSON else rows, form)
    if form == Format.TABLE and len(found) == 1:
        print(f"\n{accuracy_sentence(found[0])}")
    if reply["total"] > len(found):
        print(f"these are {len(found):,} of {reply['total']:,} series", file=sys.stderr)
    if period and reply["without_record"]:
        print(f"{reply['without_record']:,} more match, but keep no record of such a period", file=sys.stderr)


def _shown(lead: dict[str, Any]) -> dict[str, Any]:
    return {key: lead[key] for key in SHOWN}


def _export(records: Iterable[dict[str, Any]], path: Path) -> None:
    from streamfc._times import iso_time
    from streamfc.wire.tabular import inert

    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            (writer := csv.writer(file)).writerow(["series", "lead", "step", "time", *EXPORTED])
            for own in records:
                for step, time, *rest in zip(
                    *(own[x] for x in ("steps", "times", *EXPORTED.values())), strict=True
                ):
                    when = None if time is None else iso_time(time)
                    writer.writerow([inert(own["series"]), own["lead"], round(step), when, *rest])
                if own["left_out"]:
                    print(f"{own['series']}: the first {own['left_out']:,} are left out", file=sys.stderr)
    except OSError as error:
        if isinstance(error, TimeoutError):
            raise
        raise UserError(f"cannot write {path}: {error.strerror}") from None
