"""Which series the network is trained on, and how much each part of them counts."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from operator import call
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamfc._machine import available_cores
from streamfc._types import Floats, Records
from streamfc.engine.forecast.kinds import MEDIAN, OTHER, UNUSED
from streamfc.engine.forecast.network import Amounts
from training import examples, gate
from training.breaks import broken
from training.generators import GENERATORS, generated
from training.mixtures import business, lasting, mixed, scheduled, surprised
from training.sources import Series, feeds, real_series

# Each part's share of training. Within a part, a source counts as the square root of its examples.
SHARES = {"real": 0.31, "real, young": 0.18, "made up": 0.17, "lasting": 0.07, "scheduled": 0.05}
SHARES |= {"jumps": 0.08, "short": 0.06, "breaks": 0.08}
SERIES_A_SOURCE, LONGEST, YOUNG_STEPS, STARTS = 24, 12_000, 520, 4
MIXED, GENERATED, GENERATED_STEPS, SHORT = 1000, 12, 1500, 3600
LASTING, LASTING_STEPS, SCHEDULED, JUMPS, BREAKS = 300, 3500, 480, 3600, 480
# An example is drawn this many times as often if a fitted expert lies so many usual errors from the leader.
CONTESTED, FAR_APART = 3, 20
# So is one in which an expert with a short memory has, over the last cycle, had no more than this share of
# the errors of every other.
TURNING = 0.8
# So is one in a made-up jump of so many usual errors; and in that jump's first two steps, so many times.
GIANT, FRESH = 30, 6
# Series are streamed this many at a time, and one such group in so many has far leads.
GROUP, FAR_EVERY = 24, 3


class Lesson(NamedTuple):
    part: str
    source: str
    near: Records
    far: Records


class Examples(NamedTuple):
    records: Records
    chances: Floats  # of being drawn


def gathered(folder: Path, scale: float = 1.0) -> tuple[Examples, Examples, list[str]]:
    """Return the near and the far examples, and the real sources. `scale` takes more or fewer series."""
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        lessons = [lesson for each in pool.map(call, _tasks(folder, scale)) for lesson in each]
    sources = sorted({lesson.source for lesson in lessons if lesson.part == "real"})
    near, far = ([(x.part, x.source, getattr(x, reach)) for x in lessons] for reach in ("near", "far"))
    lessons.clear()
    return _weighed(near), _weighed(far), sources


def _tasks(folder: Path, scale: float) -> Iterator[Callable[[], list[Lesson]]]:
    rng = np.random.default_rng(0)
    real = [*real_series(folder / "wide", held_out=False, most=SERIES_A_SOURCE), *feeds(folder / "feeds")]
    sizes = Counter(each.source for each in real)
    made_up = [mixed(seed, GENERATED_STEPS) for seed in range(int(scale * MIXED))]
    seeds = range(gate.SEEDS, gate.SEEDS + int(scale * GENERATED))
    made_up += [generated(kind, seed, GENERATED_STEPS) for kind in GENERATORS for seed in seeds]
    starts = [each for each in real for _ in range(int(scale * STARTS * max(1, 6 / sizes[each.source])))]
    parts = {
        "real": ([_stretch(each, LONGEST, 1, rng) for each in real], 0.3),
        "real, young": (
            [_stretch(each, YOUNG_STEPS, rng.choice([1, 1, 1, 2, 3, 6]), rng) for each in starts],
            0.4,
        ),
        "made up": (made_up, 0.15),
        "lasting": ([lasting(seed, LASTING_STEPS) for seed in range(int(scale * LASTING))], 0.1),
        "scheduled": ([scheduled(seed) for seed in range(int(scale * SCHEDULED))], 0.2),
        "breaks": ([broken(seed, LASTING_STEPS) for seed in range(int(scale * BREAKS))], 0.08),
        "jumps": ([surprised(seed) for seed in range(int(scale * JUMPS))], 0.02),
    }
    for part, (listed, share) in parts.items():
        series = [listed[k] for k in rng.permutation(len(listed)) if np.isfinite(listed[k].values).sum() > 50]
        for number, first in enumerate(range(0, len(series), GROUP)):
            yield partial(
                _streamed, part, series[first : first + GROUP], share, number % FAR_EVERY == 0, number
            )
    for first in range(0, int(scale * SHORT), 200):
        yield partial(_short, range(first, first + 200))


def _stretch(series: Series, count: int, stride: int, rng: np.random.Generator) -> Series:
    """Return up to so many steps from a random start, each the mean of `stride` of the series' own."""
    stride = stride if stride * count <= len(series.values) and stride * series.step <= 6 * 3600 else 1
    first = rng.integers(max(len(series.values) - stride * count, 0) + 1)
    values = series.values[first : first + stride * count].reshape(-1, stride).mean(axis=1)
    return Series(series.source, series.times[first], stride * series.step, values)


def _streamed(part: str, series: list[Series], share: float, is_far: bool, seed: int) -> list[Lesson]:
    found = examples.streamed(series, share, is_far, seed)
    return [Lesson(part, each.source, *both) for each, both in zip(series, found, strict=True)]


def _short(seeds: range) -> list[Lesson]:
    near, far = zip(*(examples.fitted(*business(seed), seed) for seed in seeds), strict=True)
    return [Lesson("short", "business", examples.joined(list(near)), examples.joined(list(far)))]


def _weighed(pieces: list[tuple[str, str, Records]]) -> Examples:
    """Join the pieces. The list is emptied as that goes on, so that no example is in memory twice."""
    counts, totals = Counter[tuple[str, str]](), dict.fromkeys(SHARES, 0.0)
    for part, source, records in pieces:
        counts[part, source] += len(records)
    for (part, _), count in counts.items():
        totals[part] += count**0.5
    chances = np.concatenate(
        [
            np.full(len(own), SHARES[part] / totals[part] / counts[part, source] ** 0.5)
            for part, source, own in pieces
            if len(own)
        ]
    )
    parts = np.repeat([list(SHARES).index(part) for part, _, _ in pieces], [len(own) for _, _, own in pieces])
    records, end = np.empty(len(parts), examples.EXAMPLE), len(parts)
    while pieces:
        own = pieces.pop()[2]
        records[end - len(own) : end], end = own, end - len(own)
    records["is_real"][:, 0] = np.array([part.startswith("real") for part in SHARES])[parts]
    distances = np.abs(records["distances"]).max(
        axis=(1, 2), where=records["kinds"][:, None] > MEDIAN, initial=0
    )
    chances *= np.where(distances > np.log(FAR_APART), CONTESTED, 1)
    brief, others = (
        records["last_cycle"].min(axis=1, where=own, initial=np.inf)
        for own in (records["kinds"] > OTHER, (records["kinds"] > UNUSED) & (records["kinds"] <= OTHER))
    )
    chances *= np.where(brief < others + np.log(TURNING), CONTESTED, 1)
    is_giant = np.abs(records["excesses"]).max(axis=1) > GIANT * np.exp(records["sizes"][:, 0])
    is_fresh = records["inputs"][:, Amounts.dtype.fields["jump_age"][1] // 8] < np.log(3.5)  # type: ignore[index]
    chances *= np.where(
        is_giant & (parts == list(SHARES).index("jumps")), np.where(is_fresh, FRESH, CONTESTED), 1
    )
    return Examples(records, chances / chances.sum())
