"""Numbers as alerts give them."""

import math


def in_words(seconds: float) -> str:
    """
    >>> in_words(2400), in_words(1), in_words(9000)
    ('40 minutes', '1 second', '2.5 hours')
    """
    units = ((86400, "day"), (3600, "hour"), (60, "minute"))
    size, unit = next((unit for unit in units if seconds >= 2 * unit[0]), (1, "second"))
    count = f"{seconds / size:.2g}" if seconds < 99 * size else f"{seconds / size:.0f}"
    return f"{count} {unit}{'s' * (count != '1')}"


def known(number: float) -> float | None:
    return None if math.isnan(number) else float(number)
