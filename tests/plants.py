"""Made-up series that are driven by others."""

import numpy as np
from scipy.signal import lfilter

from tests.feeds import noise

HOUR, MONDAY = 3600, 1_767_571_200
AHEAD = {"match": "x", "ahead": True}
RULES = '[[series]]\nmatch = "y"\ninputs = ["x"]\n[[series]]\nmatch = "x"\nahead = true\n'


def weather(count, seed=1):
    """An hourly temperature about 18°, with a daily cycle, and spells that last for days."""
    return 18 + 3 * np.sin(np.arange(count) * np.pi / 12) + lfilter([0.9], [1, -0.985], noise(count, seed))


def working_day(count):
    return 200 + 40 * (np.abs(np.arange(count) % 24 - 13) < 5)


def heating_and_cooling(outdoor):
    return 8 * np.maximum(15 - outdoor, 0) + 12 * np.maximum(outdoor - 22, 0)


def at(name, steps, values):
    return [(name, MONDAY + HOUR * step, float(values[step])) for step in steps]


def announced(count, y, x, lead=24):
    """Return a series' rows, each after its input's for so many steps later."""
    later = (row for step in range(count) for row in at("x", [step + lead], x) + at("y", [step], y))
    return [*at("x", range(lead), x), *later]


def of(messages, name="y"):
    return [message for message in messages if message["series"] == name]


def errors_at(messages, y, lead):
    """Return the errors of the last message from each origin."""
    last = {message["n"]: message["forecast"][lead - 1] for message in of(messages)}
    return np.array([y[n + lead - 1] - forecast for n, forecast in last.items() if n + lead <= len(y)])
