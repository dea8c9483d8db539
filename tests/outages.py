"""Servers whose metrics fail together."""

from tests.feeds import noise

START, BEGINS = 1_767_571_200, 400


def name(host, number):
    return f'metric_{number}{{host="{host}",job="node"}}'


def outage(steps, host="a", count=20, ends=440):
    """Metric 7 creeps up from step 400, and three steps later the others leap. The last hardly moves."""
    rows, noises = [], [noise(900, seed) for seed in range(count + 1)]
    for step in steps:
        for number in range(count + 1):
            rise = 5 + 2.0 * (step - BEGINS) if number == 7 else 5 if number == count else 60
            is_out = BEGINS + 3 * (number != 7) <= step < (BEGINS + 4 if number == count else ends)
            rows.append(
                (
                    name(host, number),
                    START + 60 * step,
                    100 + noises[number][step] * (not is_out) + rise * is_out,
                )
            )
    return rows


def send(daemon, steps, **options):
    for first in range(steps.start, steps.stop, 100):
        assert daemon.observe(outage(range(first, min(first + 100, steps.stop)), **options))["ok"]
