"""Groups of flags that several commands take."""

import functools
import inspect
import re
import sys
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, is_dataclass
from enum import StrEnum
from glob import escape
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from streamfc.cli.options import ConfigFile, File
from streamfc.errors import UserError

if TYPE_CHECKING:
    from streamfc.client import Client
    from streamfc.rules import Rule
    from streamfc.wire.collector import Collector


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


OutputFormat = Annotated[Format, Option("--format", help="A table, CSV, or JSON lines.")]
Plot = Annotated[Path | None, Option(help="Draw into this file: .png, .svg or .pdf.")]
Only = Annotated[str, Option("--only", help="A glob that picks among the file's series.")]
Threshold = Annotated[float | None, Option(help="Say when the outlook reaches this value.")]
Start = Annotated[str | None, Option(help="When the span begins, such as 2026-03-01; by default at once.")]
Direction = Annotated[
    Literal["above", "below"] | None, Option(help="Of the breach; by default, away from the recent values.")
]
Workers = Annotated[int | None, Option(min=1, help="Processes; by default one a core.")]


@dataclass
class RuleFlags:
    """Each overrides its key in every rule of the configuration."""

    config: ConfigFile = None
    horizon: Annotated[str | None, Option(help="Leads to forecast, or a duration; 12 by default.")] = None
    levels: Annotated[str | None, Option(help="Of the limits, such as 80,95.")] = None
    seasons: Annotated[str | None, Option(help="Steps or durations, such as 24,168 or 1d; or none.")] = None
    order: Annotated[str | None, Option(help="Estimate these orders, p,d,q, and search no further.")] = None
    seasonal_order: Annotated[str | None, Option(help="P,D,Q,s, with --order.")] = None
    transform: Annotated[str | None, Option(help="auto, none, log or a Box-Cox λ.")] = None
    outliers: Annotated[str | None, Option(help="damp or keep.")] = None
    step: Annotated[str | None, Option(help="auto, arrival, a duration, business_day, month…")] = None
    timezone: Annotated[str | None, Option(help="Of times that name none, and of daily seasons.")] = None
    hours: Annotated[
        list[str] | None, Option(help="When it is open, such as 'Mon-Fri 09:30-16:00'; may be repeated.")
    ] = None
    holidays: Annotated[str | None, Option(help="A country, region or market, such as DE-BY or NYSE.")] = None

    input: Annotated[list[str] | None, Option(help="A series that drives the others; may be repeated.")] = (
        None
    )
    ahead: Annotated[list[str] | None, Option(help="An input that is known in advance; may be repeated.")] = (
        None
    )
    group: Annotated[str | None, Option(help="Series to model jointly, such as a,b.")] = None
    keys: Annotated[
        list[str] | None, Option("--set", help="Any key of a rule, such as anomaly=1e-6; may be repeated.")
    ] = None

    def rules(self) -> list["Rule"]:
        from streamfc.config import load_config
        from streamfc.rules import Group, Rule, RuleBook

        flags: dict[str, Any] = {
            key: getattr(self, key)
            for key in ("horizon", "transform", "outliers", "step", "timezone", "holidays")
        }
        flags["hours"] = self.hours or None
        flags["levels"] = self.levels and self.levels.split(",")
        if self.seasons:
            seasons = [int(s) if s.strip().isdecimal() else s for s in self.seasons.split(",") if s != "none"]
            flags["seasons"] = "auto" if seasons == ["auto"] else seasons
        if self.order or self.seasonal_order:
            orders = {"order": self.order or "0,0,0", "seasonal_order": self.seasonal_order or "0,0,0,1"}
            flags["model"] = {key: text.split(",") for key, text in orders.items()}
        given = {key: value for key, value in flags.items() if value is not None}
        given |= dict(map(_setting, self.keys or ()))
        config = load_config(self.config)
        rules = [config.quotas.capped(rule.with_keys(given)) for rule in config.rules]
        book, inputs = RuleBook(rules), list(dict.fromkeys([*(self.input or ()), *(self.ahead or ())]))
        if inputs:
            ahead = {name: {"ahead": True} for name in self.ahead or ()}
            sources = [book.rule_for(x).with_keys({"match": escape(x)} | ahead.get(x, {})) for x in inputs]
            book = RuleBook([*sources, *(Rule.parse(rule.to_dict() | {"inputs": inputs}) for rule in rules)])
        for rule in rules:
            config.quotas.check(rule)
        return book.with_groups([Group.parse({"series": self.group.split(",")})] if self.group else [])


def _setting(text: str) -> tuple[str, Any]:
    """The value is read as TOML, and otherwise as a string."""
    key, has_value, value = text.partition("=")
    if not has_value:
        raise UserError(f"--set takes a key and its value, such as direction=above, not {text[:40]!r}")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except ValueError:
        return key.strip(), value.strip()


@dataclass
class FileFlags:
    """FILE, and what to do where it cannot speak for itself."""

    file: File
    series_column: Annotated[list[str] | None, Option(help="By header or number; a path, in JSON.")] = None
    time_column: Annotated[
        str | None, Option(help="Likewise; DATE+TIME joins two, and none ignores times.")
    ] = None
    value_column: Annotated[list[str] | None, Option(help="Likewise; may be repeated.")] = None
    name: Annotated[str | None, Option(help="Of a file's only series; by default, the file's own.")] = None
    part: Annotated[str | None, Option("--sheet", "--member", help="Of a workbook, or of a zip file.")] = None
    encoding: Annotated[str | None, Option(help="Such as cp1251.")] = None
    delimiter: Annotated[str | None, Option(help="One character, or tab.")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None
    missing: Annotated[
        list[str] | None, Option(help="Stands for no value, such as -999; may be repeated.")
    ] = None
    date: Annotated[str | None, Option(help="Or a month or a year, for a file whose times lack it.")] = None
    year_first: Annotated[bool, Option("--year-first", help="In 25/03/04.")] = False
    keep_order: Annotated[bool, Option("--keep-order", help="Take the rows as they come, unsorted.")] = False
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="In 03/04/2025.")] = None
    time_unit: Annotated[
        Literal["auto", "s", "ms", "us", "ns", "excel", "year"], Option(help="Of times that are numbers.")
    ] = "auto"

    def read(self, config: Path | None, is_interleaved: bool = False) -> "Iterator[Collector]":
        from streamfc.config import load_config
        from streamfc.files import FileOptions, read_file

        delimiter = "\t" if self.delimiter in ("tab", "\\t") else self.delimiter
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise UserError("--delimiter is one character, or tab")
        settings = load_config(config)
        options = FileOptions(
            series_columns=self.series_column or (),
            time_column=self.time_column,
            value_columns=self.value_column or (),
            name=self.name,
            part=self.part,
            missing=self.missing or (),
            date=self.date,
            year_first=self.year_first,
            keep_order=self.keep_order,
            is_interleaved=is_interleaved or bool(settings.derived),
            encoding=self.encoding,
            delimiter=delimiter,
            decimal=self.decimal,
            day_first=self.day_first,
            time_unit=self.time_unit,
            paths=settings.json_paths and settings.json_paths.for_topic(None),
            note=lambda text: print(f"{self.file}: {text}", file=sys.stderr),
        )
        return read_file(self.file, options)


@dataclass
class ClientFlags:
    """How to reach a running daemon: by default, where its configuration binds."""

    config: ConfigFile = None
    control: Annotated[str | None, Option(help="The daemon's control address.")] = None
    publish: Annotated[str | None, Option(help="The daemon's publish address.")] = None
    key: Annotated[Path | None, Option(envvar="STREAMFC_KEY", help="This client's secret key file.")] = None
    server_key: Annotated[
        str | None, Option(envvar="STREAMFC_SERVER_KEY", help="The daemon's public key, or its file.")
    ] = None
    timeout: Annotated[float, Option(min=0.1, help="Seconds to wait for the daemon.")] = 10.0

    def connect(self) -> "Client":
        from streamfc.client import Client
        from streamfc.config import load_config

        config = load_config(self.config)
        control, publish = (
            given or re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", next(iter(section.bind), ""))
            for given, section in ((self.control, config.control), (self.publish, config.publish))
        )
        return Client(control, publish, timeout=self.timeout, key=self.key, server_key=self.server_key)


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as a flag, and hand the command the dataclass."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [p for name, p in own.items() if name not in groups]
    flat += [p for parameters in fields.values() for p in parameters.values()]

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        made = {
            name: group(**{key: arguments.pop(key) for key in fields[name]}) for name, group in groups.items()
        }
        command(**arguments, **made)

    gathered.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    gathered.__annotations__ = {p.name: p.annotation for p in flat}
    return gathered
