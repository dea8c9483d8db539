import random
from itertools import pairwise

from streamfc.engine.memory.heap import Heap


def test_blocks_in_use_never_overlap():
    heap, held, chance = Heap(), [], random.Random(0)
    for turn in range(40_000):
        if held and chance.random() < (0.2 if turn // 5000 % 2 == 0 else 0.8):
            heap.release(*held.pop(chance.randrange(len(held))))
        else:
            size = chance.choice([1, 17, 175, 176, 335, 1024, 1025, 3000])
            held.append((heap.allocate(size), size))
        if turn % 500 == 0:
            ordered = [*sorted(held), (len(heap.array), 0)]
            assert all(at + size <= following for (at, size), (following, _) in pairwise(ordered))


def test_small_blocks_that_are_freed_make_room_for_larger_ones():
    heap = Heap()
    young = [(heap.allocate(175), heap.allocate(17))[0] for _ in range(20_000)]
    grown = [(heap.release(at, 175), heap.allocate(335))[1] for at in young]
    assert max(grown) < 1.1 * 20_000 * (335 + 17)


def test_large_blocks_among_small_ones_leave_little_unused():
    heap = Heap()
    for turn in range(20_000):
        heap.allocate(1100 if turn % 40 == 0 else 900)
    assert len(heap.array) < 1.06 * heap.in_use
