"""Numbers and lengths of time, as a sentence gives them."""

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


def rounded(number: float, beside: float = math.nan) -> str:
    """Write a number to three digits, or to as many as show two of its distance from another.

    >>> rounded(1_000_000.3, 10.0123), rounded(10.0123, 1e6), rounded(324.168, 329.2), rounded(2.5e-9)
    ('1,000,000', '10', '324.2', '2.5e-09')
    """
    size, distance = abs(number), abs(number - beside)
    if not 0 < size < math.inf:
        return f"{number + 0:g}"
    power = math.floor(math.log10(size))
    digits = min(max(power - math.floor(math.log10(distance)) + 2, 3), 15) if 0 < distance < math.inf else 3
    if not -5 < power < 12:
        return f"{number:.{digits}g}"
    text = f"{number:,.{max(digits - 1 - power, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def known(number: float) -> float | None:
    return None if math.isnan(number) else float(number)
