"""Services whose pods count their calls, and engines that derive series from them."""

import numpy as np

from streamfc.config import Config
from streamfc.engine import OBSERVATION, Batch, Engine

START = 1_767_571_200
RATIO = "sum by (service) (errors_total) / sum by (service) (calls_total)"
MEMBERS = '[[series]]\nmatch = "*_total{*"\ncounter = true\nforecast = false\n'


def derived(name, expr, **keys):
    more = "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    return f"[[derived]]\nname = {name!r}\nexpr = '''{expr}'''\n{more}"


def engine_for(*expressions, fitter=None, series=(), defaults=None, **keys):
    """Its derived series are out, out1 and so on. Their members are not forecast."""
    entries = [{"name": f"out{k or ''}", "expr": expr, **keys} for k, expr in enumerate(expressions)]
    rules = [*series, {"match": "*_total*", "counter": True}]
    document = {"derived": entries, "series": rules, "defaults": {"forecast": False} | (defaults or {})}
    return Engine(Config.parse(document).rules, fitter)


def batch_of(rows):
    """Each row is a name, its seconds after START, a value, and perhaps flags."""
    numbers = {}
    listed = [
        (START + time, value, numbers.setdefault(name, len(numbers)), sum(flags))
        for name, time, value, *flags in rows
    ]
    return Batch(list(numbers), np.array(listed, OBSERVATION))


def send(engine, rows, **options):
    """Return the series, time and value of each message, the rejections and the alerts."""
    messages, rejections, alerts = [], [], []
    for outcome in engine.process(batch_of(rows), **options):
        heads = outcome.forecasts.heads
        messages += zip(outcome.forecasts.names(), heads["time"] - START, heads["value"], strict=True)
        rejections, alerts = rejections + outcome.rejections, alerts + outcome.alerts
    return messages, rejections, alerts


def history(engine, name="out"):
    """Return the values that are not missing, by their seconds after START."""
    values = engine.series(name).values()
    times = engine.series(name).times(len(values)) - START if len(values) else []
    return {round(t): v for t, v in zip(times, values.tolist(), strict=True) if not np.isnan(v)}


def counted(lives, seconds, every, seed=0, rate=50.0, aligned=False):
    """Return the readings of pods that share the calls evenly, in order of time. 1% of the calls fail.

    Each life is a pod's first and last second. A pod reports `every` so many seconds after its start.
    """
    rng, rows, clock = np.random.default_rng(seed), [], np.arange(seconds + 1)
    is_up = np.array([(first < clock) & (clock <= last) for first, last in lives])
    calls = rng.poisson(rate * is_up / np.maximum(is_up.sum(axis=0), 1))
    counts = {"calls_total": calls.cumsum(axis=1), "errors_total": rng.binomial(calls, 0.01).cumsum(axis=1)}
    for pod, (first, last) in enumerate(lives):
        phase = -first % every if aligned else int(rng.integers(1, every + 1))
        for time in range(first + phase, min(last, seconds) + 1, every):
            rows += [
                (f'{x}{{pod="{pod}",service="shop"}}', time, float(n[pod, time])) for x, n in counts.items()
            ]
    return sorted(rows, key=lambda row: row[1])


def rollout(count, start, overlap, pace=90):
    """Return the lives of so many pods, each of which is replaced in turn."""
    changes = [start + pace * k for k in range(count)]
    return [(0, change + overlap) for change in changes] + [(change, 10**9) for change in changes]
