"""Putting a file's observations in order of time, unless a feed might have sent them as they are."""

import tempfile
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamfc._types import Ints, Records
from streamfc.engine import OBSERVATION, Batch, Rejection
from streamfc.files.account import FileLayout, give_account
from streamfc.files.options import BATCH, FileOptions, Understood
from streamfc.method import FIRST_HISTORY
from streamfc.wire.collector import Collector

_LINED = np.dtype([("observation", OBSERVATION), ("line", "<i8")])
# A series is shuffled if this share of its rows go back in time.
SHUFFLED = 0.2
# The engine takes a value this many steps late, by default. A later one needs a missing step to fill.
LATENESS = 16


class _Held(NamedTuple):
    names: list[str]
    rows: Records  # `_LINED`, in a temporary file
    faults: list[Rejection]


def in_order(
    batches: Iterator[Collector], options: FileOptions, understood: Understood
) -> Iterator[Collector]:
    """A live pipe is not waited for, unless it runs backwards."""
    with tempfile.TemporaryFile() as file:
        numbers, faults = dict[str, int](), list[Rejection]()
        for collected in batches:
            _write(file, collected, numbers, faults)
            if understood.is_live and not _is_backwards(FileLayout.of(_mapped(file)["observation"]), options):
                break
            understood.is_live = False
        held = _Held(list(numbers), _mapped(file), faults)
        layout = FileLayout.of(held.rows["observation"])
        order = _order(held.rows["observation"], layout, options)
        give_account(held.names, held.rows["observation"], held.rows["line"], layout, options, understood)
        yield from chain(_batches(held, order), batches)


def _write(file: Any, collected: Collector, numbers: dict[str, int], faults: list[Rejection]) -> None:
    names, observations = collected.batch()
    rows = np.zeros(len(observations), _LINED)
    rows["observation"], rows["line"] = observations, collected.positions
    known = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int32)
    rows["observation"]["series"] = known[observations["series"]]
    file.seek(0, 2)
    file.write(rows.tobytes())
    faults += collected.faults


def _mapped(file: Any) -> Records:
    file.flush()
    return np.memmap(file, _LINED, "r") if file.seek(0, 2) else np.zeros(0, _LINED)


def _is_backwards(layout: FileLayout, options: FileOptions) -> bool:
    return not options.keep_order and bool(np.sum(layout.steps < 0) > 4 * np.sum(layout.steps > 0))


def _order(observations: Records, layout: FileLayout, options: FileOptions) -> Ints | range:
    times, count = observations["time"], len(observations)
    if options.keep_order or np.isnan(times).any():
        return range(count)
    if options.is_interleaved and np.any(np.diff(times) < 0):
        options.note(
            "its rows are sorted by time, for the derived series; --keep-order takes them as they come"
        )
        return np.argsort(times, kind="stable")
    if not np.any(layout.steps < 0):
        return range(count)
    if _is_backwards(layout, options):
        options.note("its rows run from newest to oldest, and are read backwards")
        backwards = FileLayout.of(observations[::-1])
        if not _would_lose_values(observations[::-1], backwards):
            return range(count - 1, -1, -1)
        return count - 1 - np.argsort(times[::-1], kind="stable")
    if not _would_lose_values(observations, layout):
        return range(count)
    options.note("its rows are not in order of time, and are sorted; --keep-order takes them as they come")
    return np.argsort(times, kind="stable")


def _would_lose_values(observations: Records, layout: FileLayout) -> bool:
    """Whether some series is shuffled, or has values from before its first or from beyond its history.

    One row far ahead is a wrong clock, which the engine deals with.
    """
    for own in layout.series_with(layout.steps < 0):
        times = observations["time"][own]
        steps = np.diff(times)
        usual = float(np.median(np.diff(np.unique(times))))
        reached = np.maximum.accumulate(np.minimum(times[:-1], times[1:]))
        late = (reached - times[1:]) / usual
        is_lost = (late > FIRST_HISTORY) | (
            (times[1:] < times[0]) & ((times[0] - times[1:]) / usual > LATENESS)
        )
        if np.mean(steps < 0) > SHUFFLED or is_lost.any():
            return True
    return False


def _batches(held: _Held, order: Ints | range) -> Iterator[Collector]:
    for start in range(0, max(len(order), 1), BATCH):
        rows, into = held.rows[np.asarray(order[start : start + BATCH], np.int64)], Collector()
        observations = np.array(rows["observation"])
        used, firsts, places = np.unique(observations["series"], return_index=True, return_inverse=True)
        observations["series"] = np.argsort(by_first := np.argsort(firsts))[places]
        into.extend(
            Batch([held.names[k] for k in used[by_first].tolist()], observations), rows["line"].tolist()
        )
        into.faults = [] if start else held.faults
        yield into
