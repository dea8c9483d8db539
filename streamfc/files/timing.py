"""Finding the columns that give a table's times."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from streamfc._times import DAY
from streamfc.errors import AmbiguousError, UserError
from streamfc.files.dates import NUMERIC, is_clock, is_date, month_number, start_of
from streamfc.files.options import FileOptions
from streamfc.files.rows import RowSample
from streamfc.files.words import COMPACT, HINTS_AT_TIME, PARTS, TIME, UNIX, YEAR
from streamfc.files.zones import OFFSETS
from streamfc.wire.fields import LATEST

_NUMBERS_OF = {
    "year": rf"({YEAR}|\d\d)(\.0)?",
    "quarter": r"(?i)(q|qtr)? ?0?[1-4]",
    "week": r"(?i)w?[0-5]?\d",
    "ordinal": r"[0-3]?\d?\d",
    "month": r"(?i)m?(0?[1-9]|1[0-2])(\.0)?",
    "day": r"[0-3]?\d(\.0)?",
    "hour": r"[0-2]?\d(\.0)?",
    "minute": r"[0-5]?\d",
    "second": r"[0-5]?\d(\.\d+)?",
    "digits": r"[0-2]?\d[0-5]\d([0-5]\d)?|[0-5]?\d",  # a time of day, such as 930 or 153000
}
# A day's numbered periods: the minutes in each, by how many a day may have when the clocks change.
_SLOT_MINUTES = {count + more: 1440 // count for count in (24, 48, 96, 288) for more in (0, count // 24)}


class Timing(NamedTuple):
    # By what each gives: "whole", "count" (of days), "clock", "digits", "slot", "zone", or a key of `PARTS`.
    columns: dict[str, int]
    unit: str = "auto"  # of a whole time that is a number
    clock_digits: int = 4
    slot_minutes: int = 0

    def text(self, cells: list[str]) -> str:
        """Put a row's time together."""
        if len(self.columns) == 1 and "whole" in self.columns:
            return cells[self.columns["whole"]]
        part = {role: cells[j].removesuffix(".0") for role, j in self.columns.items()}
        date = re.sub(r"[ T]00:00(:00)?$", "", part["whole"]) if "whole" in part else _date(part)
        if "clock" in part:
            date += f" {start_of(part['clock'])}"
        elif "digits" in part:
            date += f" {':'.join(re.findall('..', part['digits'].zfill(self.clock_digits)))}"
        elif part.get("slot", "").isdecimal():
            date += " {:02}:{:02}".format(*divmod((int(part["slot"][:4]) - 1) * self.slot_minutes, 60))
        elif "hour" in part:
            date += f" {part['hour']:0>2}:{part.get('minute', ''):0>2}:{part.get('second', ''):0>2}"
        return f"{date} {part['zone']}" if "zone" in part else date


def _date(part: dict[str, str]) -> str:
    if (count := part.get("count")) is not None:
        return f"{datetime.fromtimestamp(int(count[:5]) * DAY, UTC):%F}" if count.isdecimal() else count
    year = part["year"] if len(part["year"]) != 2 else ("19" if part["year"] >= "50" else "20") + part["year"]
    if "month" in part:
        month = month_number(part["month"]) or part["month"].lstrip("Mm")
        return f"{year}-{month:0>2}-{part.get('day', '1'):0>2}"
    role, letter = next(
        pair for pair in (("ordinal", "d"), ("week", "w"), ("quarter", "q")) if pair[0] in part
    )
    return f"{year}{letter}{re.sub('[^0-9]', '', part[role])}"


def find_timing(sample: RowSample, flagged: list[int], options: FileOptions) -> Timing:
    """Take the likeliest way to a time that changes from row to row."""
    if options.time_column is not None:
        return _stated(sample, options)
    free = [j for j in range(len(sample.titles)) if j not in flagged and sample.cells[j]]
    ways = list(_ways(sample, free))
    changing = (way for way in ways if any(len(set(sample.cells[j])) > 1 for j in way.values()))
    if (columns := next(changing, ways[0] if ways else None)) is None:
        clocks = [j for j in free if sample.mostly(j, is_clock)]
        if clocks and not options.value_columns:
            advice = "give --date, or --time-column none"
            raise UserError(f"column {sample.label(clocks[0])} has no date: {advice}")
        dated = [j for j in free if sample.mostly(j, re.compile(rf"(?=\d{{8}}$){COMPACT}").fullmatch)]
        if dated and not options.value_columns:
            raise AmbiguousError(
                f"column {sample.label(dated[0])} seems to hold dates, but not each row's time:"
                " give --time-column, or none"
            )
        return Timing({})
    is_year = "whole" in columns and sample.words[columns["whole"]] == "year"
    split = sample.by_word(("month", "quarter", "week", "day"), free)
    if is_year and split and not options.value_columns:
        raise AmbiguousError(
            f"column {sample.label(split[0])} seems to be part of the time, but cannot be read as that:"
            " give --time-column, or none"
        )
    if "whole" in columns and not options.value_columns:
        _refuse_second_table(sample, columns["whole"])
    return _timing(sample, columns, options)


def _refuse_second_table(sample: RowSample, own: int) -> None:
    for j in range(own + 1, len(sample.titles) - 1):
        is_twin = sample.titles[j] == sample.titles[own] != "" and sample.mostly(j, is_date)
        if is_twin and any(a != b for a, b in zip(sample.cells[j], sample.cells[own], strict=False)):
            raise AmbiguousError(
                f"columns {own + 1} and {j + 1} have different times, as tables side by side do:"
                " pick one table with --time-column and --value-column, which take numbers too"
            )


def _timing(sample: RowSample, columns: dict[str, int], options: FileOptions) -> Timing:
    unit = options.time_unit
    if list(columns) == ["whole"] and unit in ("auto", "year"):
        found = _unit(sample, columns["whole"], options)
        unit = found if unit == "auto" or found == "month" else unit
    longest = max(map(len, sample.cells[columns["digits"]])) if "digits" in columns else 0
    minutes = _slot_minutes(sample, columns["slot"]) if "slot" in columns else 0
    return Timing(columns, unit, 6 if longest > 4 else 4, minutes)


def _slot_minutes(sample: RowSample, column: int) -> int:
    """Return the length of the periods that a column numbers through a day; 0 if it does not."""
    is_titled = sample.words[column].endswith(("period", "interval", "slot"))
    if not is_titled or not sample.all_match(column, r"[1-9]\d{0,2}"):
        return 0
    numbers = set(sample.numbers(column))
    return _SLOT_MINUTES.get(len(numbers), 0) if max(numbers) == len(numbers) else 0


def _stated(sample: RowSample, options: FileOptions) -> Timing:
    stated = options.time_column or ""
    if stated == "none":
        return Timing({})
    first, *rest = [
        sample.named(name) for name in ([stated] if stated in sample.titles else stated.split("+"))
    ]
    if rest and sample.all_match(first, YEAR):
        by_word = _parts(sample, [first, *rest])
        by_place = dict(
            zip(("year", "month", "day", "hour", "minute", "second"), [first, *rest], strict=False)
        )
        return _timing(sample, by_word if len(by_word) > len(rest) else by_place, options)
    roles = (
        next((r for r in ("hour", "digits") if sample.all_match(j, _NUMBERS_OF[r])), "clock")
        if not k
        else "zone"
        for k, j in enumerate(rest)
    )
    return _timing(sample, {"whole": first} | dict(zip(roles, rest, strict=True)), options)


def _ways(sample: RowSample, free: list[int]) -> Iterator[dict[str, int]]:
    dated = [j for j in free if sample.mostly(j, is_date)]
    for day in dict.fromkeys(sample.by_word(TIME, dated) + dated):
        yield _with_clock(sample, {"whole": day}, free)
    if len(sample.titles) < 2:
        return
    if len(parts := _parts(sample, free) if sample.has_header else _untitled_parts(sample)) > 1:
        yield (
            _with_clock(sample, parts, free)
            if "hour" not in parts and {"day", "ordinal"} & {*parts}
            else parts
        )
    numeric = [j for j in free if j not in dated]
    named = [
        j for j in sample.by_word(TIME, numeric)[:1] if len(sample.words[j]) > 1 or _is_ordered(sample, j)
    ]
    named = [j for j in named if not sample.mostly(j, is_clock)]
    likely = [j for j in numeric if _looks_like_time(sample, j)]
    if named and sample.words[named[0]] in TIME[:4] and not sample.all_match(named[0], COMPACT):
        named = [
            j
            for j in likely
            if sample.all_match(j, r"\d{8}") and sample.all_match(named[0], _NUMBERS_OF["digits"])
        ] + named
    ways = {j: _from_number(sample, j, free) for j in named + likely}
    if named and likely and named[0] not in likely and sample.words[named[0]] in ("t", "ts"):
        # A column titled "t" or "ts" is as often a temperature, so it must look like a time too.
        is_finer = sample.distinct(named[:1]) > sample.distinct(ways[likely[0]].values())
        if not (is_finer and _is_sorted(sample.numbers(named[0]))):
            yield ways[likely[0]]
    yield from ways.values()


def _from_number(sample: RowSample, column: int, free: list[int]) -> dict[str, int]:
    if sample.all_match(column, rf"(?=\d{{8}}$){COMPACT}"):
        return _with_clock(sample, {"whole": column}, free)
    clocks = [j for j in free if sample.mostly(j, is_clock)]
    if clocks and sample.words[column] in PARTS["day"] and sample.all_match(column, r"\d{1,4}"):
        return {"count": column, "clock": clocks[0]}
    return {"whole": column}


def _looks_like_time(sample: RowSample, column: int) -> bool:
    """Without a title that hints at it, a column must be the first or have none, and be in order."""
    word, cells = sample.words[column], sample.cells[column]
    if word in PARTS["year"]:
        return sample.all_match(column, YEAR)
    if HINTS_AT_TIME.search(word) and sample.all_match(column, f"{COMPACT}|{UNIX}"):
        return len(set(cells)) > 1 or "date" in word or "yyyy" in word
    if not word and sample.all_match(column, UNIX):
        return True
    is_compact = sample.all_match(column, rf"(?=\d{{8}}){COMPACT}" if word or column else COMPACT)
    if is_compact and not word and len(set(cells)) > 2 and _is_ordered(sample, column):
        return True
    if (column and not HINTS_AT_TIME.search(word)) or len(set(cells)) < 3 or not _is_ordered(sample, column):
        return False
    if is_compact:
        return True
    may_be_years = not word or bool(re.search("year|date|^index$", word))
    return (
        may_be_years and sample.all_match(column, rf"{YEAR}([.,]\d+)?") and _is_even(sample.numbers(column))
    )


def _with_clock(sample: RowSample, columns: dict[str, int], free: list[int]) -> dict[str, int]:
    """Add the time of day to a date that lacks it, and a zone that has a column of its own."""
    others = [j for j in free if j not in columns.values()]
    days = list(zip(*(sample.cells[j] for j in columns.values()), strict=False))
    if all(":" not in re.sub(r"[ T]00:00(:00)?$", "", day[0]) for day in days):
        titled = sample.by_word((*PARTS["hour"], "time", "hhmm", "hrmn", "zeit", "uhrzeit"), others)
        clocks = [j for j in others if sample.mostly(j, is_clock)]
        clocks += (j for j in titled if sample.all_match(j, r"\d\d?\.\d\d\.\d\d"))
        repeats = 2 * len(set(days)) <= len(days)
        titled = [j for j in titled if not _is_named_apart(sample, [*columns.values()], j, others)]
        slots = [j for j in others if repeats and _slot_minutes(sample, j)]
        hours = [
            j for j in titled if repeats and sample.words[j] in PARTS["hour"] and _is_part(sample, j, "hour")
        ]
        digits = [
            j
            for j in titled
            if repeats and sample.all_match(j, _NUMBERS_OF["digits"]) and max(map(len, sample.cells[j])) > 2
        ]
        if clocks:
            columns = columns | {"clock": clocks[0]}
        elif digits:
            columns = columns | {"digits": digits[0]}
        elif hours:
            minutes = [j for j in sample.by_word(("minute",), others) if _is_part(sample, j, "minute")]
            columns = columns | {"hour": hours[0]} | dict(zip(["minute"], minutes, strict=False))
        elif slots:
            columns = columns | {"slot": slots[0]}
    zones = [
        j for j in others if re.search("tz|zone", sample.words[j]) and set(sample.cells[j]) <= OFFSETS.keys()
    ]
    return columns | dict(zip(["zone"], zones, strict=False))


def _is_named_apart(sample: RowSample, date: list[int], column: int, others: list[int]) -> bool:
    """Whether text tells a day's rows apart without this column, which is then a value: hours worked, say."""
    rows = len(sample.rows)
    names = [
        j for j in others if not sample.mostly(j, NUMERIC.fullmatch) and 2 * sample.distinct([j]) <= rows
    ]
    return sample.distinct(date + names) == rows and sample.distinct([*names, column]) > sample.distinct(
        names
    )


def _is_part(sample: RowSample, column: int, role: str) -> bool:
    return sample.all_match(column, _NUMBERS_OF[role]) or (
        role == "month" and sample.mostly(column, month_number)
    )


def _parts(sample: RowSample, among: list[int]) -> dict[str, int]:
    """Return the columns of a year and of its parts. Each finer part needs the one before."""
    found: dict[str, int] = {}
    for role, words in PARTS.items():
        left = [
            j for j in among if j not in found.values() and (role != "minute" or j > found.get("hour", j))
        ]
        if own := [j for j in sample.by_word(words, left) if _is_part(sample, j, role)]:
            found[role] = own[0]
    for roles in (("month", "day"), ("ordinal",), ("week",), ("month",), ("quarter",)):
        if all(role in found for role in ("year", *roles)):
            clock = ("hour", "minute", "second") if roles[-1] in ("day", "ordinal") else ()
            count = next((k for k, role in enumerate(clock) if role not in found), len(clock))
            return {role: found[role] for role in ("year", *roles, *clock[:count])}
    return {}


def _untitled_parts(sample: RowSample) -> dict[str, int]:
    """A year, a month, a day and an hour from the first column on, for as long as the time so far repeats."""
    found: dict[str, int] = {}
    for j, role in enumerate(("year", "month", "day", "hour")[: len(sample.titles) - 1]):
        times = list(zip(*sample.cells[:j], strict=False))
        if not sample.all_match(j, _NUMBERS_OF[role] if j else YEAR) or (
            j and 2 * len(set(times)) > len(times)
        ):
            break
        found[role] = j
    return found if _is_ordered(sample, 0) else {}


def _unit(sample: RowSample, column: int, options: FileOptions) -> str:
    """Small whole numbers may be years, and numbers near 45,000 a spreadsheet's days."""
    cells, word = sample.cells[column], sample.words[column]
    if sample.all_match(column, COMPACT) and len({len(cell) for cell in cells if cell.isdecimal()}) == 1:
        return "compact"
    numbers = sample.numbers(column)
    if sample.all_match(column, rf"{YEAR}([.,]\d+)?") and word not in (
        "t",
        "ts",
        "timestamp",
        "epoch",
        "unixtime",
    ):
        offsets = [12 * number % 1 for number in numbers]
        is_monthly = any(
            all(abs((offset - at + 0.5) % 1 - 0.5) < 0.08 for offset in offsets) for at in (0, 0.5)
        )
        months = {int(12 * number + 0.25) for number in numbers}
        return "month" if is_monthly and len(months) == len(set(numbers)) else "year"
    if (
        options.time_unit == "auto"
        and cells
        and all(re.fullmatch(r"[345]\d{4}([.,]\d+)?", cell) for cell in cells)
    ):
        if word not in ("date", "datetime", "datum", "day") and all(map(str.isdecimal, cells)):
            raise AmbiguousError(
                f"time {cells[0]} may be seconds or a spreadsheet's days: give --time-unit s or excel"
            )
        options.note("its times are read as a spreadsheet's days; --time-unit names another unit")
        return "excel"
    # Times before 1973 are too small, or negative, to show their unit singly.
    size, is_early = max(map(abs, numbers), default=0), min(numbers, default=LATEST) < LATEST
    return (
        ("ms" if size < 1e3 * LATEST else "us" if size < 1e6 * LATEST else "ns")
        if size >= LATEST and is_early
        else "auto"
    )


def _is_ordered(sample: RowSample, column: int) -> bool:
    numbers = sample.numbers(column)
    return _is_sorted(numbers) or len(set(numbers)) < len(numbers) / 2


def _is_sorted(numbers: list[float]) -> bool:
    return numbers in (sorted(numbers), sorted(numbers, reverse=True))


def _is_even(numbers: list[float]) -> bool:
    steps = [
        later - earlier
        for earlier, later in zip(sorted(set(numbers)), sorted(set(numbers))[1:], strict=False)
    ]
    return max(steps) < 1.2 * min(steps)
