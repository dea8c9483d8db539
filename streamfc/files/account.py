"""Saying what was understood of a file, and what in it looks wrong."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfc._times import DAY, HOUR, how_often
from streamfc._types import Floats, Ints, Records
from streamfc.files.options import FileOptions, Understood

NAMES_SHOWN = 4
SENTINELS = [
    sign * nines
    for nines in (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
    for sign in (-1, 1)
]
SENTINELS += [-99, -9.99, -32768, 65535]


class FileLayout(NamedTuple):
    """The observations, series by series, each in the order of the file."""

    order: Ints
    starts: Ints  # of each series in that order
    steps: Floats  # the time from each to the next of its series; NaN at a series' end

    @classmethod
    def of(cls, observations: Records) -> "FileLayout":
        order = np.argsort(observations["series"], kind="stable")
        starts = np.flatnonzero(np.diff(observations["series"][order], prepend=-1))
        steps = np.diff(observations["time"][order], append=np.nan)
        steps[starts[1:] - 1] = np.nan
        return cls(order, starts, steps)

    def series_with(self, chosen: NDArray[np.bool_]) -> Iterator[Ints]:
        """Yield the places of each series that has one of these observations, which are in `order`."""
        ends = np.append(self.starts[1:], len(self.order))
        for k in np.unique(np.searchsorted(self.starts, np.flatnonzero(chosen), "right") - 1).tolist():
            yield self.order[self.starts[k] : ends[k]]


def give_account(
    names: list[str],
    observations: Records,
    lines: Ints,
    layout: FileLayout,
    options: FileOptions,
    understood: Understood,
) -> None:
    if not len(observations):
        return
    listed = ", ".join(map(repr, names[:NAMES_SHOWN])) + ", …" * (len(names) > NAMES_SHOWN)
    series = f"{len(names):,} series{' so far' * understood.is_live}: {listed}"
    if np.isnan(observations["time"]).all():
        options.note(f"no times, so each row is the next step; {series}")
    else:
        zone = understood.zone or (
            "no zone, so the rule's timezone" if observations["local"].any() else "UTC"
        )
        order = (
            np.lexsort((observations["time"], observations["series"]))
            if np.any(layout.steps < 0)
            else layout.order
        )
        steps = np.diff(observations["time"][order], append=np.nan)
        steps[layout.starts[1:] - 1] = np.nan
        options.note(f"times from {understood.time} ({zone}), {_pace(steps)}; {series}")
        _note_repeats(names, observations, lines, order, steps, options)
    _note_sentinels(names, observations, layout, options)


def _pace(steps: Floats) -> str:
    if not len(positive := steps[steps > 0][:100_000]):
        return "with no step yet"
    step = float(np.quantile(positive, 0.5, method="lower"))
    is_even = np.mean(np.abs(positive / step - 1) < 0.12) > 0.6
    return ("" if is_even else "about ") + how_often(
        step, by_months=step >= 28 * DAY and step % (7 * DAY) > 0
    )


def _note_repeats(
    names: list[str], observations: Records, lines: Ints, order: Ints, steps: Floats, options: FileOptions
) -> None:
    before = np.flatnonzero(steps == 0)
    first, second = observations[order[before]], observations[order[before + 1]]
    if len(differing := np.flatnonzero(np.abs(first["value"] - second["value"]) > 0)):
        k = differing[np.argmin(lines[order[before[differing] + 1]])]
        times = second["time"][differing]
        is_autumn = (
            second["local"].all()
            and np.all(times % DAY < 4 * HOUR)
            and len(np.unique(times // DAY)) <= np.ptp(times) // (360 * DAY) + 1
        )
        advice = (
            "if the clocks went back, --timezone says where"
            if is_autumn and len(differing) < len(steps) / 4
            else "if they belong to different series, --series-column names the column"
        )
        name, (one, other) = names[first["series"][k]], lines[order[before[k] :][:2]]
        options.note(
            f"{len(differing):,} of its values repeat a time of their series, first {name!r} on lines {one}"
            f" and {other}, and same_step makes one of each lot; {advice}"
        )


def _note_sentinels(
    names: list[str], observations: Records, layout: FileLayout, options: FileOptions
) -> None:
    """Note a value such as -999 if it lies further from the series' other values than their own range."""
    values, noted = observations["value"], set[float]()
    for own in layout.series_with(np.isin(values, SENTINELS)[layout.order]):
        others = values[own][np.isfinite(values[own]) & ~np.isin(values[own], SENTINELS)]
        low, high = np.quantile(others, [0.01, 0.99]) if len(others) else (0, np.inf)
        for mark in sorted(set(values[own].tolist()) & set(SENTINELS) - noted):
            if not 2 * low - high <= mark <= 2 * high - low or mark < 0 <= low:
                noted.add(mark)
                name = names[observations["series"][own[0]]]
                options.note(
                    f"{mark:g} in {name!r} looks like a missing value: --missing={mark:g} reads it so"
                )
