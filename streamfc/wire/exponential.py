"""Exponential histograms, of OpenTelemetry or of Prometheus, on one grid, so that any two can be added."""

from collections import Counter
from collections.abc import Iterable

from streamfc.errors import UserError
from streamfc.labels import BUCKETS_A_DOUBLING

SCALE = BUCKETS_A_DOUBLING.bit_length() - 1
MOST_BUCKETS = 1024
# The bounds lie within this many doublings of 1.
WIDEST = 990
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
