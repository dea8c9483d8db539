"""From a table to observations, in the order of its rows."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, zip_longest

import numpy as np

from streamfc._times import DAY
from streamfc._types import Floats, Ints
from streamfc.engine import OBSERVATION, Batch
from streamfc.errors import AmbiguousError, UserError
from streamfc.files.cells import CellBlock, CellReader
from streamfc.files.columns import Columns, find_columns, suffixes
from streamfc.files.date_reader import Dates
from streamfc.files.keys import Offer, choose_keys
from streamfc.files.names import influx_columns, influx_name
from streamfc.files.numbers import Numbers
from streamfc.files.options import BATCH, FileOptions, Understood
from streamfc.files.other_times import other_times
from streamfc.files.rows import RowSample, TextRow, TextTable, take_sample
from streamfc.files.spool import Spool
from streamfc.files.timing import Timing, find_timing
from streamfc.files.words import HINTS_AT_SERIES, MAY_NAME
from streamfc.files.zones import LocalClock, zone_of_table
from streamfc.wire.collector import Collector
from streamfc.wire.fields import check_name, parse_time

# While 03/04/2025 or 1,234 could be read two ways, up to this many cells are read ahead for one that tells.
LOOK_AHEAD = 2_000_000


def read_table(
    table: TextTable, name: str, options: FileOptions, understood: Understood, usual_mark: str | None
) -> Iterator[Collector]:
    """`name` is that of a series for which the table has none."""
    held = take_sample(table.rows, 1)
    sample = RowSample(table.titles, [row for row in held if row])
    if not sample.rows:
        raise UserError("it has a header, and no rows")
    flagged = [*map(sample.named, (*options.series_columns, *options.value_columns))]
    timing = find_timing(sample, flagged, options)
    captions = [" ".join(cells) for cells in zip_longest(table.titles, *table.header, fillvalue="")]
    caption = " ".join(captions[j] for j in timing.columns.values())
    dates = Dates(options, timing.unit, caption)
    labels = " and ".join(map(sample.label, timing.columns.values()))
    understood.time = f"column {labels}" if labels[:1].isdecimal() else labels
    _settle_dates(dates, timing, held, table)
    times = other_times(sample, timing, _first_times(sample, timing, dates))
    columns = find_columns(sample, timing, times, table.suggesting, options)
    reader = CellReader(table, sample, timing, columns, dates, Numbers(options.decimal, usual_mark), options)
    _settle_numbers(reader, held, table)

    blocks, spool = _blocks(reader, chain(held, table.rows), understood), Spool[CellBlock]()
    stamps, codes = [], []
    for block in blocks:
        spool.add(block)
        stamps.append(block.times)
        codes.append(block.codes)
        if understood.is_live:
            break
    known = np.concatenate(stamps), dict(zip(reader.spellings, np.concatenate(codes).T, strict=True))
    keys = (
        _choose_keys(sample, columns, *known, options)
        if timing.columns and len(known[0])
        else columns.suggested
    )
    writer = _ObservationWriter(sample, reader, columns, keys, name, options)
    _note_unused(sample, reader, timing, [*keys, *writer.suffixes], options)
    if (zone := zone_of_table(caption, table.titles, table.above)) and np.any(known[0] % DAY):
        steps = np.diff(known[0])
        writer.clock, understood.zone = (
            LocalClock(zone, bool(np.sum(steps < 0) > np.sum(steps > 0))),
            str(zone),
        )
    yield from map(writer.collect, spool.drain())
    for block in blocks:
        writer.guard(block)
        yield writer.collect(block)


def _look_ahead(held: list[TextRow | None], table: TextTable) -> list[TextRow]:
    """Hold as many rows again, and return those; none at the bound, at the end, or if a pipe pauses."""
    count = len(held)
    for row in islice(
        table.rows, min(count, max(LOOK_AHEAD // len(table.titles) - count, 0)) if held[-1] else 0
    ):
        held.append(row)
        if row is None:
            break
    return [row for row in held[count:] if row]


def _settle_dates(dates: Dates, timing: Timing, held: list[TextRow | None], table: TextTable) -> None:
    rows, needed = [row for row in held if row], max(timing.columns.values(), default=len(table.titles))
    while rows and timing.columns:
        for row in rows:
            if len(row.cells) > needed:
                dates.learn(timing.text(row.cells))
        rows = [] if dates.is_settled else _look_ahead(held, table)
    dates.settle()


def _settle_numbers(reader: CellReader, held: list[TextRow | None], table: TextTable) -> None:
    rows = [row for row in held if row]
    while rows:
        for row in rows:
            reader.learn(row)
        rows = [] if reader.numbers.is_settled else _look_ahead(held, table)
    reader.numbers.settle()


def _first_times(sample: RowSample, timing: Timing, dates: Dates) -> list[float]:
    times = [np.nan] * len(sample.rows)
    for k, cells in enumerate(sample.rows if timing.columns else ()):
        with suppress(UserError, IndexError):
            times[k] = parse_time(dates.read(timing.text(cells)))[0]
    return times


def _blocks(
    reader: CellReader, rows: Iterator[TextRow | None], understood: Understood
) -> Iterator[CellBlock]:
    waiting, size, has_given = list[TextRow](), max(BATCH // len(reader.units), 1), False
    for row in rows:
        waiting += [row] if row else []
        understood.is_live |= row is None and (bool(waiting) or has_given)
        if len(waiting) >= (size if row else 1):
            has_given = True
            yield reader.read(waiting)
            waiting = []
    yield reader.read(waiting)


def _choose_keys(
    sample: RowSample, columns: Columns, times: Floats, codes: dict[int, Ints], options: FileOptions
) -> list[int]:
    if options.series_columns or options.name:
        return columns.suggested
    numbered = [j for j in columns.numbered if [j] != columns.values and j != columns.values[-1]]
    likely = [j for j in numbered if HINTS_AT_SERIES.search(sample.words[j])]
    text = [j for j in columns.text if [j] != columns.values]
    suggested = [j for j in columns.suggested if [j] != columns.values]
    kept, preferred = suggested if columns.is_named else [], sample.by_word(MAY_NAME, suggested + text)
    keys = choose_keys(times, codes, Offer(suggested, kept, text, numbered, likely, preferred))
    influx = influx_columns(sample.titles)
    return influx if influx and set(keys) - set(suggested) and set(influx) <= codes.keys() else keys


def _note_unused(
    sample: RowSample, reader: CellReader, timing: Timing, used: list[int], options: FileOptions
) -> None:
    unused = [j for j in range(len(sample.titles)) if j not in [*used, *timing.columns.values()]]
    unused = [j for j in unused if sample.cells[j] or len(getattr(reader.spellings.get(j), "texts", ())) > 1]
    if unused and not options.value_columns:
        varies = any(len(reader.spellings[j].texts) > 1 for j in unused if j in reader.spellings)
        advice = "; if one names the series, give --series-column" * varies
        options.note(f"not used: column {', '.join(map(sample.label, unused))}{advice}")
    if scaled := [j for j, own in reader.units.items() if own.has_multiples and j in used]:
        options.note(
            f"K, M and the like are read as thousands and millions in column {sample.label(scaled[0])}"
        )
    if units := [
        f"{sample.label(j)} in {own.name}" for j, own in reader.units.items() if own.name and j in used
    ]:
        options.note(f"units: {', '.join(units[:8])}{', …' * (len(units) > 8)}")


class _ObservationWriter:
    """Gives each value of a block its series' name."""

    def __init__(
        self,
        sample: RowSample,
        reader: CellReader,
        columns: Columns,
        keys: list[int],
        name: str,
        options: FileOptions,
    ) -> None:
        self._sample, self._reader, self._keys, self._name = sample, reader, keys, name
        self.suffixes = suffixes(sample, columns, keys, options)
        if not self.suffixes:
            raise UserError("no column is left to hold the values: --value-column names one")
        self._key_places = [list(reader.spellings).index(j) for j in keys]
        self._value_places = [list(reader.units).index(j) for j in self.suffixes]
        self._is_influx = bool(keys) and keys == influx_columns(sample.titles) and keys != columns.suggested
        self._keeps_blanks = keys == columns.suggested and columns.is_named
        # In a wide table, the blanks above a series' first value are not missing steps.
        self._has_begun = np.full(len(self.suffixes), len(self.suffixes) == 1 or bool(keys))
        self._numbers: dict[tuple[int, ...], int] = {}  # of the series, by their codes
        self._watched = [j for j in columns.text if j not in keys and len(reader.spellings[j].texts) == 1]
        self._latest: dict[tuple[int, ...], float] = {}
        self.clock: LocalClock | None = None

    def collect(self, block: CellBlock) -> Collector:
        into, values, times, local = (
            Collector(),
            block.values[:, self._value_places],
            block.times.copy(),
            block.local,
        )
        into.faults = [fault for column, fault in block.faults if column < 0 or column in self.suffixes]
        combinations, groups = np.unique(block.codes[:, self._key_places], axis=0, return_inverse=True)
        listed, groups = [*map(tuple, combinations.tolist())], groups.ravel()
        for codes, time in (
            zip(map(listed.__getitem__, groups.tolist()), times.tolist(), strict=True)
            if self._watched
            else ()
        ):
            self._latest[codes] = time
        if self.clock and local.any():
            numbers = np.array([self._numbers.setdefault(codes, len(self._numbers)) for codes in listed])
            times[local], local = (
                self.clock.to_unix(times[local], numbers[groups[local]]),
                np.zeros_like(local),
            )
        begun = np.logical_or.accumulate(np.vstack([self._has_begun, np.isfinite(values)]))
        rows, places = np.nonzero(begun[1:] & ~np.isinf(values))
        self._has_begun = begun[-1]
        series, firsts, numbered = np.unique(
            groups[rows] * len(self.suffixes) + places, return_index=True, return_inverse=True
        )
        order, ends = np.argsort(firsts), list(self.suffixes.values())
        names = [self._name_of(listed[k // len(ends)], ends[k % len(ends)]) for k in series[order].tolist()]
        observations = np.zeros(len(rows), OBSERVATION)
        observations["time"], observations["local"] = times[rows], local[rows]
        observations["value"], observations["series"] = values[rows, places], np.argsort(order)[numbered]
        into.extend(Batch(names, observations), block.lines[rows].tolist())
        for name in dict.fromkeys(names):
            try:
                check_name(name)
            except UserError as error:
                into.turn_away({name}, str(error), "malformed")
        return into

    def _name_of(self, codes: tuple[int, ...], suffix: str) -> str:
        texts = [self._reader.spellings[j].texts[code] for j, code in zip(self._keys, codes, strict=True)]
        if self._is_influx:
            return influx_name([self._sample.titles[j] for j in self._keys], texts)
        parts = (texts if self._keeps_blanks else [*filter(None, texts)]) + [suffix] * bool(suffix)
        return "/".join(parts) if parts else self._name

    def guard(self, block: CellBlock) -> None:
        """A live pipe's series were named by its first rows. Stop before another is merged with one."""
        for column in [j for j in self._watched if len(self._reader.spellings[j].texts) > 1]:
            for k in np.flatnonzero(block.codes[:, list(self._reader.spellings).index(column)]).tolist():
                if block.times[k] <= self._latest.get(
                    tuple(block.codes[k, self._key_places].tolist()), -np.inf
                ):
                    raise AmbiguousError(
                        f"line {block.lines[k]}: a time comes again, and column {self._sample.label(column)}"
                        " has changed: if that names the series give --series-column, and otherwise --name"
                    )
