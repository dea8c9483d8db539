"""Derived series against what a real Prometheus makes of the same samples."""

import time

import numpy as np
import pytest

from streamfc.labels import name_of
from tests.pods import MEMBERS, START, derived, engine_for, history, send
from tests.processes import streamfc
from tests.prometheuses import Prometheus

# Each pod is scraped every 15 s, so these ranges hold just the readings from which a step's rate is measured.
EXPRESSIONS = [
    "sum by (service) (rate(errors_total[75s])) / sum by (service) (rate(calls_total[75s]))",
    'sum without (pod) (rate(calls_total{pod!~"[12]"}[75s]))',
    "histogram_quantile(0.9, sum by (service, le) (rate(latency_bucket[75s])))",
    "max(histogram_quantile(0.5, rate(latency_bucket[75s])))",
    "avg by (service) (memory) - min by (service) (memory) ^ 0.5 + -2 % count by (service) (memory)",
    "100 * memory / rate(calls_total[75s])",
    "sum(max by (service) (memory))",
]
STEPS = 40


def samples(start):
    rng = np.random.default_rng(0)
    for pod in range(6):
        times = start + np.arange(-300, 60 * STEPS, 15) + rng.integers(1, 15_000) / 1000
        labels = {"pod": str(pod), "service": "ab"[pod % 2]}
        within = 1000 + rng.poisson([[60], [25], [9], [2]], (4, len(times))).cumsum(axis=0).cumsum(axis=1)
        yield {"__name__": "calls_total", **labels}, times, within[-1] * 1.0
        yield {"__name__": "errors_total", **labels}, times, 1000.0 + rng.poisson(2, len(times)).cumsum()
        yield {"__name__": "memory", **labels}, times, rng.normal(500, 50, len(times))
        for bound, counts in zip(("0.1", "0.25", "1", "+Inf"), within, strict=True):
            yield {"__name__": "latency_bucket", "le": bound, **labels}, times, counts * 1.0


def results(prometheus, name, expr, start):
    found = prometheus.ask("query_range", query=expr, start=start, end=start + 60 * (STEPS - 1), step=60)
    return {
        name_of(each["metric"] | {"__name__": name}): [float(value) for _, value in each["values"]]
        for each in found["result"]
    }


def test_the_values_are_prometheus_own_to_a_billionth(servers, tmp_path):
    prometheus, engine = Prometheus(servers, tmp_path), engine_for(*EXPRESSIONS)
    prometheus.seed(*samples(START))
    rows = [
        (name_of(x), t - START, v)
        for x, times, values in samples(START)
        for t, v in zip(times, values, strict=True)
    ]
    send(engine, sorted(rows, key=lambda row: row[1]))
    expected = {}
    for number, expr in enumerate(EXPRESSIONS):
        expected |= results(prometheus, f"out{number or ''}", expr, START)
    assert sorted(engine.names) == sorted(expected)
    for name, values in expected.items():
        assert [history(engine, name)[60 * step] for step in range(STEPS)] == pytest.approx(values, rel=1e-9)


def test_load_gives_it_the_past_of_members_that_keep_none(daemons, servers, tmp_path):
    start, prometheus = (time.time() // 60 - STEPS) * 60, Prometheus(servers, tmp_path)
    prometheus.seed(*samples(start))
    daemon = daemons(MEMBERS + derived("ratio", EXPRESSIONS[0]))
    query = "--query", '{__name__=~".+_total"}', "--last", "1h", "--step", "15s"
    done = streamfc("load", "--prometheus", prometheus.url, *query, "--control", daemon.control)
    assert "of 2 series are ready" in done.stderr
    for name, values in results(prometheus, "ratio", EXPRESSIONS[0], start).items():
        past = daemon.http("/api/history", series=name, steps=100)[1]
        first = past["times"].index(start)
        assert past["values"][first : first + STEPS] == pytest.approx(values, rel=1e-9)
