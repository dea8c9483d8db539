"""Exponential histograms, of OpenTelemetry or of Prometheus, on one grid, so that any two can be added."""

from collections import Counter
from collections.abc import Iterable, Iterator

from streamfc.errors import UserError
from streamfc.labels import BUCKETS_A_DOUBLING

SCALE = BUCKETS_A_DOUBLING.bit_length() - 1
MOST_BUCKETS = 1024
# The bounds lie within this many doublings of 1.
WIDEST = 990
# A histogram's last buckets count for this many milliseconds. They take so many bytes besides their bounds,
# and in all.
REMEMBERED, OVERHEAD, MOST_BYTES = 300_000, 220, 64 << 20
Reading = tuple[str, int, float]  # a bound, a time in milliseconds and a count
Buckets = Iterable[tuple[int, float]]


def on_the_grid(scale: int, zero: float, positive: Buckets, negative: Buckets) -> dict[str, float]:
    """Return the counts that are not zero, by their upper bounds as text.

    Bucket i holds the sizes above bⁱ, up to bⁱ⁺¹, where b is 2 to the power of 2⁻ˢᶜᵃˡᵉ. Finer buckets are
    joined, and a coarser one is shared out evenly.

    >>> on_the_grid(4, 0, [(0, 1), (1, 2), (15, 5)], [])
    {'1.09051': 3.0, '2': 5.0}
    """
    if not -4 <= scale <= 20:
        raise UserError(f"a histogram's scale is from -4 to 20, not {scale}")
    parts, counts = 1 << max(SCALE - scale, 0), Counter[tuple[int, int]]()
    for sign, buckets in ((1, positive), (-1, negative)):
        for index, count in (bucket for bucket in buckets if bucket[1]):
            first = (index >> max(scale - SCALE, 0)) * parts + (sign > 0)
            if abs(first) > WIDEST * BUCKETS_A_DOUBLING or len(counts) > MOST_BUCKETS:
                raise UserError(f"a histogram spans over {MOST_BUCKETS // BUCKETS_A_DOUBLING} doublings")
            counts.update(dict.fromkeys(((sign, first + k) for k in range(parts)), count / parts))
    found = {f"{sign * 2 ** (k / BUCKETS_A_DOUBLING):.6g}": float(n) for (sign, k), n in counts.items()}
    return found | ({"0": zero} if zero else {})


class Cumulative:
    """What each cumulative histogram last said, by which a bucket that is new is known to have been empty.

    Any other first reading may hold a whole life's counts, and so gives no rate.
    """

    def __init__(self) -> None:
        self._recent, self._older, self._size = dict[int, tuple[int, str]](), dict[int, tuple[int, str]](), 0

    def readings(self, name: str, millis: int, scale: int, counts: dict[str, float]) -> Iterator[Reading]:
        """Counts that were shared out from coarser buckets are others than before, so their bounds say so."""
        mark, key = f"/{scale}" * (scale < SCALE), hash(name)
        was, text = self._recent.get(key) or self._older.get(key, (0, ""))
        was_mark, *known = text.split(" ")
        if 0 < millis - was <= REMEMBERED and was_mark == mark:
            yield from ((bound + mark, was, 0.0) for bound in sorted(counts.keys() - known))
        yield from ((bound + mark, millis, count) for bound, count in counts.items())
        text = " ".join([mark, *counts])
        self._size += len(text) - len(self._recent[key][1]) if key in self._recent else len(text) + OVERHEAD
        self._recent[key] = millis, text
        if 2 * self._size > MOST_BYTES:
            self._recent, self._older, self._size = {}, self._recent, 0


CUMULATIVE = Cumulative()
