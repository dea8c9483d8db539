"""Excel's and OpenDocument's workbooks."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from streamfc._schema import unknown
from streamfc.errors import UserError
from streamfc.files.headers import find_table
from streamfc.files.options import FileOptions
from streamfc.files.rows import TextRow


def read_workbook(source: IO[bytes], options: FileOptions) -> Iterator[TextRow | None]:
    """Return the rows of the sheet that the options name, or else of the largest visible one with a table."""
    try:
        book = CalamineWorkbook.from_filelike(source)
        if options.part and options.part not in book.sheet_names:
            raise UserError(unknown("sheet", options.part, book.sheet_names))
        sheets = {
            name: book.get_sheet_by_name(name)
            for name in ([options.part] if options.part else book.sheet_names)
        }
    except CalamineError as error:
        raise UserError(f"it looks like a workbook, but cannot be opened: {error}") from None
    hidden = {each.name for each in book.sheets_metadata if each.visible != SheetVisibleEnum.Visible}
    filled = [name for name in sheets if sheets[name].height]
    filled.sort(key=lambda name: (name in hidden, -sheets[name].height * sheets[name].width))
    failures = []
    for name in filled:
        try:
            find_table(_rows(sheets[name]), replace(options, note=lambda _: None))
        except UserError as error:
            failures.append(f"sheet {name!r}: {error}")
            continue
        if others := [other for other in filled if other != name]:
            options.note(f"sheet {name!r} is read; --sheet picks another: {', '.join(map(repr, others[:8]))}")
        return _rows(sheets[name])
    raise UserError(failures[0] if failures else "it is empty")


def _rows(sheet: Any) -> Iterator[TextRow | None]:
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A merged name or year stands for each of its rows. The last column holds values, and is left.
        if top < len(rows) and left < len(rows[top]) - 1:
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    for line, values in enumerate(rows, 1):
        if any(cells := [*map(_text, values[sheet.start[1] :])]):
            yield TextRow(line, cells)


def _text(value: object) -> str:
    """A time is stored as a fraction of a day, so it has a rounding error to remove."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime):
        rounded = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        value = rounded if abs(rounded - value) < timedelta(milliseconds=6) else value
    elif isinstance(value, timedelta | time):
        clock = (
            value if isinstance(value, timedelta) else datetime.combine(datetime.min, value) - datetime.min
        )
        seconds = round(clock.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value).strip()
