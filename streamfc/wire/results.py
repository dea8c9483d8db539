"""Results as data frames, and as tables for a notebook."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from html import escape
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from streamfc._types import Floats
from streamfc.errors import UserError

ROWS_SHOWN = 24
Columns = dict[str, Any]


class Habits(NamedTuple):
    """The time zone and the frame library of the caller's data, which results use too."""

    zone: str | None = None  # None is UTC
    is_naive: bool = False  # times are on that zone's clock, and do not say so
    are_numbers: bool = False
    library: str | None = None

    @property
    def has_named_zone(self) -> bool:
        """A fixed offset says nothing of summer time."""
        return bool(self.zone) and not str(self.zone).startswith(("Etc/", "UTC"))

    def under(self, timezone: str) -> "Habits":
        """Times that name no zone are in their rule's."""
        return self if self.zone else self._replace(zone=timezone)


def zone_name(zone: object) -> str | None:
    """Return the name that a time zone has in the tz database. A fixed offset of whole hours has one too.

    >>> zone_name("Europe/Berlin"), zone_name("UTC+02:00"), zone_name("UTC+05:30")
    ('Europe/Berlin', 'Etc/GMT-2', None)
    """
    text = str(getattr(zone, "key", None) or getattr(zone, "zone", None) or zone)
    if found := re.fullmatch(r"(?:UTC)?([-+])(0\d|1[0-2]):00", text):
        return f"Etc/GMT{'-' if found[1] == '+' else '+'}{int(found[2])}"
    found = re.search(r"([A-Z][A-Za-z_]+(/[A-Z][\w+-]+){1,2})'?\)?$|^([A-Z]{3})$", text)
    return found[1] or found[3] if found else None


def lead_columns(message: Mapping[str, Any]) -> Columns:
    """Return a row for each lead of a forecast message, or an outlook. `time` is Unix seconds, or NaN."""
    count = len(message["forecast"])
    leads = np.array(message.get("leads") or range(1, count + 1))
    times = message.get("times") or np.array(message["time"], float) + leads * np.array(
        message.get("step"), float
    )
    columns = {"series": [message["series"]] * count, "lead": leads, "time": np.array(times, float)}
    columns["forecast"] = np.array(message["forecast"])
    for level, limits in message["limits"].items():
        columns |= {f"{side}_{level}": np.array(limits[side]) for side in ("lower", "upper")}
    return columns


def stacked(parts: Sequence[Columns]) -> Columns:
    """A column that a part lacks is NaN there."""
    titles = dict.fromkeys(title for part in parts for title in part)
    return {
        title: np.concatenate([part.get(title, np.full(len(part["lead"]), np.nan)) for part in parts])
        for title in titles
    }


def frame_of(columns: Columns, habits: Habits, library: str | None = None) -> Any:
    """A column `time` of Unix seconds becomes timestamps, or is left out if there are none."""
    import narwhals as nw

    library = library or habits.library or next(filter(find_spec, ("pandas", "polars")), None)
    if library not in ("pandas", "polars", "pyarrow") or not find_spec(library):
        raise UserError(
            "to_frame needs pandas or Polars to be installed, and its library is 'pandas' or 'polars'"
        )
    columns = {title: np.asarray(column) for title, column in columns.items()}
    columns |= {"series": columns["series"].tolist()} if "series" in columns else {}
    seconds: Floats = columns.get("time", np.zeros(0))
    if np.isnan(seconds).all():
        columns.pop("time", None)
    elif not habits.are_numbers:
        columns["time"] = np.where(
            np.isnan(seconds), np.iinfo(np.int64).min, np.nan_to_num(seconds * 1e6).round().astype(np.int64)
        ).view("M8[us]")
    frame = nw.from_dict(columns, backend=import_module(library))
    if "time" in columns and not habits.are_numbers:
        times = nw.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone(habits.zone or "UTC")
        frame = frame.with_columns(times.dt.replace_time_zone(None) if habits.is_naive else times)
    return frame.to_native()


def html_of(caption: str, columns: Columns, habits: Habits) -> str:
    """Return the first rows as a table. It needs no library."""

    def cell(title: str, value: Any) -> str:
        if title == "time" and not habits.are_numbers and abs(value) < 2e11:
            moment = datetime.fromtimestamp(value, ZoneInfo(habits.zone or "UTC"))
            return str(moment.replace(tzinfo=None) if habits.is_naive else moment)
        return "" if value != value else f"{value:.6g}" if isinstance(value, float) else str(value)

    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in cells)}</tr>"

    count = max(map(len, columns.values()), default=0)
    shown = {k: v[:ROWS_SHOWN] for k, v in columns.items() if k != "time" or not np.isnan(v).all()}
    body = "".join(row("td", map(cell, shown, values)) for values in zip(*shown.values(), strict=True))
    caption += f"; the first {ROWS_SHOWN} of {count:,} rows" * (count > ROWS_SHOWN)
    head = f"<caption>{escape(caption)}</caption><thead>{row('th', shown)}</thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>"
