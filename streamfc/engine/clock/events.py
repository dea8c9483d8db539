"""Messages that say when a series' time was put right, or its grid changed."""

from typing import Any

from streamfc._times import iso_time
from streamfc._words import in_words
from streamfc.engine.clock.rejections import ANNOUNCED
from streamfc.engine.clock.resampling import only_rounds

Event = dict[str, Any]


def went_back(series: str, wrong: float, right: float) -> Event:
    summary = f"the time {iso_time(wrong)} was wrong: the series goes on from {iso_time(right)}"
    summary += ", and any later values were dropped" + ANNOUNCED
    return {"series": series, "event": "wrong_clock", "from": wrong, "to": right, "summary": summary}


def changed_step(series: str, old: float, new: float) -> Event:
    change = (
        f"from {in_words(old)} to {in_words(new)}" if old != new else "between business days and all days"
    )
    summary = f"the step changed {change}, and the history was resampled"
    if only_rounds(old, new):
        summary = f"the step was rounded from {old:.10g} to {new:.10g} seconds"
    return {"series": series, "event": "new_step", "from": old, "to": new, "summary": summary}


def left_out(series: str, count: int) -> Event:
    summary = (
        f"{count} of the first observations fit no step of the grid that the others show, and were left out"
    )
    return {"series": series, "event": "left_out", "count": count, "summary": summary}


def piled_up(series: str) -> Event:
    summary = "several values without times came together after a gap, and share one step: "
    summary += "if they are a backlog, their times are lost, and the sender should give them"
    return {"series": series, "event": "piled_up", "summary": summary}
