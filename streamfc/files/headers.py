"""Finding where a table's data starts, and making one title for each column from the rows above."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, chain

from streamfc.errors import UserError
from streamfc.files.across import find_across
from streamfc.files.dates import is_clock, is_date, month_number, without_year
from streamfc.files.numbers import is_gap, is_missing
from streamfc.files.options import FileOptions
from streamfc.files.rows import SUGGESTING, TextRow, TextTable, take_sample, word_of
from streamfc.files.units import is_amount, is_unit
from streamfc.files.words import SERIES, TIME, VALUE
from streamfc.wire.fields import shown

# A header has no more rows than this.
TALLEST = 10
_USUAL = TIME + SERIES + VALUE
# What loggers put under a title, besides a unit: how it was sampled, a format, or a width and a type.
_REMARK = re.compile(
    r"[(\[].*[)\]]|#?(avg|min|max|smp|tot|std|ts|rn|yr|mo|dy|mn|utc|\d+[sdn])|[dmyhs:./ -]{8,}", re.I
)


def find_table(rows: Iterator[TextRow | None], options: FileOptions, is_spaced: bool = False) -> TextTable:
    taken = take_sample(rows, 2)
    sample = [row for row in taken if row]
    if across := find_across(sample, chain(taken, rows), options):
        return across
    top = _past_pairs(sample)
    start = next((k for k in range(top, len(sample)) if _starts_data(sample, k)), None)
    if start is None:
        raise UserError(_why_none(sample))
    data = sample[start:]
    width = Counter(_filled(row.cells) for row in data[:20]).most_common(1)[0][0]
    above = [_without_hash(row) for row in sample[top:start]] if is_spaced else sample[top:start]
    titles, header = _header(above, data, min(width, _filled(data[0].cells)), is_spaced)
    first_line = header[-1].line + 1 if header else data[0].line
    before = [row for row in sample if row.line < (header[0].line if header else first_line)]
    if skipped := [row.line for row in before]:
        lines = f"lines {skipped[0]} to {skipped[-1]}" if len(skipped) > 1 else f"line {skipped[0]}"
        options.note(f"skipped above the table: {lines}")
    held = [row for row in taken if not row or row.line >= first_line]
    titles = [" ".join(title.split()) if "\n" in title else title for title in _rejoined(titles, width)]
    titles = titles or [""] * Counter(len(row.cells) for row in data).most_common(1)[0][0]
    suggesting = max(SUGGESTING - len(taken) + len(held), 1)
    return TextTable(
        titles,
        chain(held, rows),
        [row.cells for row in header],
        suggesting,
        [" ".join(row.cells) for row in before],
    )


def _past_pairs(sample: list[TextRow]) -> int:
    """Return where the titles are, if keys and values such as `Start,2025-03-17` lie above them; else 0."""
    keys = set[str]()
    for k, (_, cells, _) in enumerate(sample):
        if (
            _filled(cells) > 2
            or cells[0] in keys
            or not cells[0]
            or _is_datum(cells[0])
            or month_number(cells[0])
        ):
            top = k if _are_titles(cells) else k - 1
            has_data = any(_is_datum(cell) for row in sample[:top] for cell in row.cells)
            return top if top > 0 and has_data and _are_titles(sample[top].cells) else 0
        keys.add(cells[0])
    return 0


def _is_datum(cell: str) -> bool:
    return is_amount(cell) or _is_day(cell) or is_clock(cell)


def _is_day(cell: str) -> bool:
    return is_date(cell) or bool(without_year(cell) and not is_amount(cell))


def _are_titles(cells: list[str]) -> bool:
    return _filled(cells) > 1 and not any(map(_is_datum, cells))


def _rejoined(titles: list[str], width: int) -> list[str]:
    """A title such as `Time (Berlin, +01:00)` is cut at its comma, if it is not in quotes."""
    joined = titles[:1]
    for k, title in enumerate(titles[1:], 1):
        if joined[-1].count("(") > joined[-1].count(")") and len(joined) + len(titles) - k > width:
            joined[-1] += f", {title}"
        else:
            joined.append(title)
    return joined


def _why_none(sample: list[TextRow]) -> str:
    if not sample:
        return "it is empty"
    if re.match(r"(?i)<(!doctype|html|\?xml)", sample[0].cells[0]):
        return "it is HTML or XML, and not a table: perhaps a page was saved in place of its data"
    line, cells, _ = sample[-1]
    return f"no row of numbers was found in its first rows; line {line} starts {shown(cells[0])}"


def _filled(cells: list[str]) -> int:
    return len(cells) - next((k for k, cell in enumerate(reversed(cells)) if cell), len(cells))


def _without_hash(row: TextRow) -> TextRow:
    return TextRow(row.line, row.cells[1:]) if row.cells[0] == "#" and len(row.cells) > 1 else row


def _starts_data(sample: list[TextRow], k: int) -> bool:
    """A row of data has no header's word, and has dates or numbers, where later rows do."""
    cells, below = sample[k].cells, [row.cells for row in sample[k + 1 : k + 21]]
    if cells[0].startswith("#") and not is_missing(cells[0]):
        return False
    has_date = any(map(_is_day, cells))
    if not has_date and not any(map(is_amount, cells)):
        return False
    if any(word_of(cell) in TIME[:4] for cell in cells) and not has_date:
        return False
    if below and len(cells) < min(map(len, below[:3])) and not has_date:
        return False
    last = [row for row in below[-3:] if len(row) >= min(len(cells), 2)]
    dated, numeric = (
        [j for j in range(len(cells)) if last and all(j < len(row) and test(row[j]) for row in last)]
        for test in (_is_day, is_amount)
    )
    if dated:
        return all(_is_day(cells[j]) for j in dated) and len(cells) >= min(map(len, below))
    agreeing = sum(is_amount(cells[j]) or is_gap(cells[j]) for j in numeric)
    return 3 * agreeing >= 2 * len(numeric) and len(cells) >= min(map(len, below), default=0)


def _header(
    above: list[TextRow], data: list[TextRow], width: int, is_spaced: bool
) -> tuple[list[str], list[TextRow]]:
    """Return the titles, and the rows from the first that gives any to the last that belongs with them."""
    wide = [row for row in above if len(row.cells) >= width]
    if is_spaced:  # Any sentence has many cells.
        exact = [row for row in wide if len(row.cells) == width]
        wide = exact or [row for row in wide if _has_usual_word(row) and len(row.cells) <= width + 2]
    if above and _is_short_header(above, width) and not any(map(_has_usual_word, wide[-3:])):
        return _padded(above[-1].cells, [row.cells for row in data], width), above[-1:]
    if not wide:
        return [], []
    named = [row for row in wide[-TALLEST:] if not _is_remarks(row.cells)] or wide[-1:]
    main = next(reversed([row for row in named[-3:] if _has_usual_word(row)] or named))
    used = [main, *(row for row in above if row.line > main.line and _is_remarks(row.cells))]
    numeric = [
        j
        for j in range(len(main.cells))
        if any(j < len(r.cells) and is_amount(r.cells[j]) for r in data[:20])
    ]
    own = [main.cells[j] for j in numeric]
    if len(set(own)) == len(own) and (any(own) or not own):
        later = [
            r
            for r in named
            if r.line > main.line and len(r.cells) == len(main.cells) and _are_titles(r.cells)
        ]
        going_on = [row.cells for row in later if word_of(row.cells[0]) not in ("unit", "units", "einheit")]
        lines = zip(main.cells, *going_on, strict=True)  # A title may go on below.
        return [" ".join(filter(None, parts)) for parts in lines], sorted(used + later)
    stacked = [
        row
        for row in wide[-TALLEST:]
        if len(row.cells) == len(main.cells) and (row is main or any(row.cells[1:]))
    ]
    titles = _stacked(main.cells, [row.cells for row in stacked], numeric)
    return titles, sorted({row.line: row for row in used + stacked}.values())


def _is_short_header(above: list[TextRow], width: int) -> bool:
    row = above[-1]
    if not 2 * len(row.cells) >= width > len(row.cells) or _is_remarks(row.cells):
        return False
    return _has_usual_word(row) or (len(row.cells) == width - 1 and width > 2)


def _has_usual_word(row: TextRow) -> bool:
    return any(word_of(cell) in _USUAL for cell in row.cells)


def _is_remarks(cells: list[str]) -> bool:
    """Whether a row gives units and the like, and no titles."""
    filled = [cell for cell in cells if cell]
    remarks = sum(bool(is_unit(cell) or _REMARK.fullmatch(cell)) for cell in filled)
    return 2 * remarks >= len(filled) and not any(
        word_of(cell) in TIME[:4] + SERIES + VALUE for cell in filled
    )


def _stacked(main: list[str], rows: list[list[str]], numeric: list[int]) -> list[str]:
    """Join the rows that tell the columns apart. A blank repeats the cell before, as a merged one does."""
    rows = [row[:1] + list(accumulate(row[1:], _or_else)) for row in rows]
    named = [row for row in rows if not _is_remarks(row) and any(row[j] for j in numeric)]
    for offered in (named, rows):
        telling = [row for row in offered if len({row[j] for j in numeric}) > 1] or named[:1]
        joined = {j: "/".join(filter(None, (row[j] for row in telling))) for j in numeric}
        if len(set(joined.values())) == len(joined):
            break
    return [
        joined.get(j) or title or next((row[j] for row in reversed(named) if row[j]), "")
        for j, title in enumerate(main)
    ]


def _or_else(before: str, cell: str) -> str:
    return cell or before


def _padded(titles: list[str], rows: list[list[str]], width: int) -> list[str]:
    """Say which column a short header leaves out: a time of day, R's row names, or the last."""
    first, missing = rows[0], [""] * (width - len(titles))
    for j in range(min(len(titles), len(first) - 1)):
        if (
            is_date(first[j])
            and is_clock(first[j + 1])
            and not {*map(word_of, titles[j + 1 : j + 2])} & {*TIME}
        ):
            return titles[: j + 1] + missing + titles[j + 1 :]
    names = [row[0] for row in rows]
    is_counter = (
        names == [str(k + int(names[0])) for k in range(len(names))] if names[0] in ("0", "1") else False
    )
    is_untitled = word_of(titles[0]) not in TIME + SERIES or (len(first) > 1 and is_date(first[1]))
    are_row_names = is_counter or (not is_amount(names[0]) and len(set(names)) == len(names) and is_untitled)
    return missing + titles if are_row_names else titles + missing
