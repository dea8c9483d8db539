"""Results as a table for people, or as CSV."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from streamfc._times import iso_time

Row = Mapping[str, object]


def forecast_rows(message: Mapping[str, Any]) -> Iterator[dict[str, object]]:
    """Yield a row for each lead of a forecast message, or of an outlook."""
    for at, forecast in enumerate(message["forecast"]):
        time = None
        if message.get("times") is not None:
            time = iso_time(message["times"][at])
        elif message["time"] is not None and message["step"] is not None:
            time = iso_time(message["time"] + (at + 1) * message["step"])
        row: dict[str, object] = {
            "series": message["series"],
            "lead": message["leads"][at] if "leads" in message else at + 1,
            "time": time,
            "forecast": forecast,
        }
        for level, limits in message["limits"].items():
            row |= {
                f"lower_{level}": float(limits["lower"][at]),
                f"upper_{level}": float(limits["upper"][at]),
            }
        yield row


def outlook_sentences(outlook: Mapping[str, Any]) -> Iterator[str]:
    """Say an outlook's total and its breach."""
    if total := outlook["total"]:
        limits = "".join(
            f"; {level}% limits {cell(own['lower'])} to {cell(own['upper'])}"
            for level, own in total["limits"].items()
        )
        yield f"{outlook['series']} totals {cell(total['forecast'])} over the span{limits}"
    if (breach := outlook.get("breach")) and breach.get("already"):
        yield f"{outlook['series']} is already at or {breach['direction']} {breach['threshold']:g}"
    elif breach:
        at, earliest, latest = (
            breach[key] and iso_time(round(breach[key])) for key in ("at", "earliest", "latest")
        )
        name, threshold = outlook["series"], f"{breach['threshold']:g}"
        verb, side = ("rise", "below") if breach["direction"] == "above" else ("fall", "above")
        verdict = f"{verb}s to {threshold} at {at}"
        verdict = (
            verdict if at else f"is {side} {threshold}, and is not forecast to {verb} to it within the span"
        )
        caveat = (
            f"; at the earliest {earliest}, at the latest {latest or 'after the span'}" if earliest else ""
        )
        yield f"{name} {verdict}{caveat}"


def columns(rows: Iterable[Row]) -> list[str]:
    """Return aligned lines, without the columns that are empty throughout."""
    table = list(rows)
    lines: list[list[str]] = [[] for _ in range(len(table) + 1)]
    for title in dict.fromkeys(key for row in table for key, value in row.items() if value is not None):
        cells = [title, *(cell(row.get(title)) for row in table)]
        width = max(map(len, cells))
        for line, text in zip(lines, cells, strict=True):
            line.append(
                text.ljust(width) if title in ("", "series", "model", "status") else text.rjust(width)
            )
    return ["  ".join(line).rstrip() for line in lines] if table else []


def cell(value: object) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
    )
