"""Columns of numbers that only say the time again, and so are not forecast."""

import math
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime

from streamfc._times import DAY
from streamfc.files.rows import RowSample
from streamfc.files.timing import Timing
from streamfc.files.words import COMPACT, HINTS_AT_TIME, UNIX, YEAR

# A column of Unix times or decimal years that stays this near the table's own times is another time.
NEAR = 40 * DAY
SECONDS_A_YEAR = 365.2425 * DAY
# A part of a time, and after how many it comes round.
Part = tuple[Callable[[datetime], int], int]
_WEEKDAY: Part = (datetime.weekday, 7)
_PARTS: dict[str, list[Part]] = {
    **{word: [(lambda t: t.year, 100)] for word in ("year", "yr", "yyyy")},
    "quarter": [(lambda t: (t.month + 2) // 3, 4)],
    **{word: [(lambda t: t.month, 12)] for word in ("month", "mnth")},
    "week": [(lambda t: t.isocalendar().week, 52)],
    "day": [(lambda t: t.day, 31), _WEEKDAY],
    **{word: [_WEEKDAY] for word in ("weekday", "dayofweek")},
    "hour": [(lambda t: t.hour, 24)],
    "minute": [(lambda t: t.minute, 60)],
}


def other_times(sample: RowSample, timing: Timing, times: list[float]) -> list[int]:
    """`times` are those of the sample's rows, with NaN for a row that has none."""
    free = [j for j in range(len(sample.titles)) if timing.columns and j not in timing.columns.values()]
    return [j for j in free if _is_time(sample, j, times)]


def _is_time(sample: RowSample, column: int, times: list[float]) -> bool:
    word = sample.words[column]
    if word in _PARTS:
        return sample.all_match(column, rf"{YEAR}|\d\d?") and any(
            _follows(sample, column, times, part) for part in _PARTS[word]
        )
    if not HINTS_AT_TIME.search(word):
        return sample.all_match(column, rf"{UNIX}|{YEAR}\.\d\d+") and _is_near(sample, column, times, NEAR)
    if sample.all_match(column, rf"{YEAR}\.\d+"):
        return _is_near(sample, column, times, SECONDS_A_YEAR)
    if word.endswith(("ts", "at")):  # "requests" and "heat" end so too, so the values must fit.
        return sample.all_match(column, UNIX) and _is_near(sample, column, times, NEAR)
    return sample.all_match(column, f"{COMPACT}|{UNIX}")


def _follows(sample: RowSample, column: int, times: list[float], part: Part) -> bool:
    """Whether a column mostly keeps one distance from a part of the time. Zones and calendars shift it."""
    part_of, cycle = part
    pairs = [
        (int(row[column][:4]), part_of(datetime.fromtimestamp(time, UTC)))
        for row, time in zip(sample.rows, times, strict=True)
        if not math.isnan(time) and column < len(row) and row[column].isdecimal()
    ]
    distances = Counter((own - wanted) % cycle for own, wanted in pairs)
    is_constant = len({wanted for _, wanted in pairs}) == 1
    return len(distances) == 1 or (not is_constant and 2 * max(distances.values(), default=0) > len(pairs))


def _is_near(sample: RowSample, column: int, times: list[float], within: float) -> bool:
    known = [time for time in times if not math.isnan(time)]
    own = [
        (x - 1970) * SECONDS_A_YEAR if x < 1e4 else x / 1e3 ** (len(f"{x:.0f}") // 3 - 3)
        for x in sample.numbers(column)
    ]
    return bool(known) and len(set(own)) > 1 and all(abs(f(own) - f(known)) < within for f in (min, max))
