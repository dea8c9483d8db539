import random
from itertools import pairwise

import numpy as np
import pytest

from streamfc.engine.memory import heap as heaps
from streamfc.engine.memory import history
from streamfc.engine.memory.heap import Heap
from tests.depth import slow
from tests.engine.test_reloads import retune
from tests.feeds import check_no_page_leaks, collect, engine_for, feed, noise, pour


def compact(heap, held):
    """`held` has a row for each block: its offset and its size."""
    if heap.needs_compacting:
        moved, offsets = heap.compact(held[:, 0], held[:, 1])
        held[moved, 0] = offsets


def test_blocks_in_use_never_overlap_and_keep_their_numbers(monkeypatch):
    monkeypatch.setattr(heaps, "LEAST_STEP", 1000)
    heap, held, chance = Heap(), np.zeros((5000, 2), np.int64), random.Random(0)
    for turn in range(40_000):
        number = chance.randrange(len(held))
        heap.release(*held[number].tolist())
        size = chance.choice([1, 17, 175, 176, 335, 1024, 1025, 3000])
        size *= chance.random() > (0.2 if turn // 5000 % 2 == 0 else 0.8)
        held[number] = heap.allocate(size), size
        heap.array[held[number, 0] :][:size] = number
        compact(heap, held)
        if turn % 500 == 0:
            ordered = [*sorted(held[held[:, 1] > 0].tolist()), (len(heap.array), 0)]
            assert all(at + size <= following for (at, size), (following, _) in pairwise(ordered))
            assert all((heap.array[at : at + size] == k).all() for k, (at, size) in enumerate(held) if size)


def test_small_blocks_that_are_freed_make_room_for_larger_ones():
    heap, grown = Heap(), []
    held = np.array([(heap.allocate(size), size) for _ in range(20_000) for size in (175, 17)])
    for young in held[::2]:
        heap.release(*young.tolist())
        young[:] = heap.allocate(335), 335
        grown.append(young[0])
        compact(heap, held)
    assert max(grown) < 1.1 * 20_000 * (335 + 17)


def test_large_blocks_among_small_ones_leave_little_unused():
    heap = Heap()
    for turn in range(20_000):
        heap.allocate(1100 if turn % 40 == 0 else 900)
    assert len(heap.array) < 1.06 * heap.in_use


def held_bytes(engine):
    return sum(array.nbytes for array in engine._table.arrays)


@slow
def test_reloads_of_the_horizon_leave_no_more_held_than_is_counted():
    engine, rule = engine_for(model={"d": 1}, horizon=4000), {"model": {"d": 1}}
    rows = [(f"s{k}", None, float(k)) for k in range(1000)]
    list(engine.process(collect(rows)))
    for horizon in (4100, 4200, 3900, 12):
        retune(engine, rule | {"horizon": horizon})
        assert held_bytes(engine) < engine.costs.total() + 12e6  # Arrays grow by up to 4 MB at a time.
    assert [message["forecast"][-1] for message in feed(engine, [(n, None, None) for n, _, _ in rows])] == [
        *range(1000)
    ]


@pytest.mark.parametrize("deleted", [slice(0, 6), slice(1, None, 2)])
def test_the_pages_of_deleted_series_are_given_back_and_the_others_keep_theirs(monkeypatch, deleted):
    monkeypatch.setattr(history, "LEAST_SPARE", 100)
    engine, names = engine_for(model={}), list("abcdefgh")
    for seed, name in enumerate(names):
        engine.add(name, 20_000)
        pour(engine, 60 * np.arange(30_000), noise(30_000, seed), name)

    def contents():
        kept = (engine.series(name) for name in names if name not in names[deleted])
        return [(s.values().tolist(), s.rollups().hours.means.tolist()) for s in kept]

    before, size = contents(), engine._table.arrays.pages.nbytes
    for name in names[deleted]:
        engine.commands.delete(name)
    assert (contents(), engine._table.arrays.pages.nbytes < 0.55 * size) == (before, True)
    check_no_page_leaks(engine)
