"""Results as a table for people, or as CSV."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from streamfc._times import DAY, iso_time
from streamfc._words import in_words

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
    """Say an outlook's total, its peak and its breach."""

    def limits(part: Mapping[str, Any]) -> str:
        return "".join(
            f"; {k}% limits {cell(x['lower'])} to {cell(x['upper'])}" for k, x in part["limits"].items()
        )

    if total := outlook["total"]:
        yield f"{outlook['series']} totals {cell(total['forecast'])} over the span{limits(total)}"
    if peak := outlook.get("peak"):
        when = f"step {peak['lead']}" if peak["time"] is None else iso_time(round(peak["time"]))
        yield f"{outlook['series']} peaks at {cell(peak['value'])}, most likely near {when}{limits(peak)}"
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
        if (chance := breach.get("probability")) is not None:
            share = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
            yield f"the chance that {name} {verb}s to {threshold} at some time in the span is {share}"


def accuracy_sentence(accuracy: Mapping[str, Any]) -> str:
    """Say how the furthest lead that has been scored has fared, against the better naive forecast."""
    if not (scored := [own for own in accuracy["leads"] if own["mae"] is not None]):
        return f"{accuracy['series']} has no forecast to score yet"
    own, step = scored[-1], accuracy["step"]
    ahead = in_words(own["lead"] * step) if step else f"{own['lead']} step{'s' * (own['lead'] > 1)}"
    text = f"{accuracy['series']} is typically off by {own['mae']:.3g} at {ahead} ahead"
    days = round((accuracy["season"] or 0) * (step or 0) / DAY)
    season = "yesterday" if days <= 1 else "last week" if days <= 7 else "last year"
    skills = {"the last value": own["naive_skill"], f"the same time {season}": own["seasonal_skill"]}
    if own["mae"] and own["seasonal_naive_mae"] == 0:
        text += f", while the same time {season} is exact"
    elif known := [(skill, name) for name, skill in skills.items() if skill is not None]:
        skill, name = min(known)
        text += f", {abs(skill):.0%} {'better' if skill >= 0 else 'worse'} than {name}"
    return text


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
