"""Random rules, times, batches and commands. CI also runs these with the kernels' bounds checked."""

import copy

import numpy as np
from hypothesis import given

from streamfc import Forecaster
from streamfc.config import Config
from streamfc.engine import Engine
from streamfc.fitting.refit import refit
from streamfc.wire.output import forecast_messages
from tests.depth import examples
from tests.feeds import check_no_page_leaks, check_promises, feed, noise
from tests.models import seeds

NAMES = ["a", "b", "c"]
MODELS = [
    *["auto"] * 4,
    {"order": [1, 1, 1]},
    {"ar": [0.5], "d": 1, "ma": [0.3]},
    {"seasonal": {"period": 70, "d": 1}},
]
CHOICES = {
    "horizon": [1, 2, 13, 40],
    "levels": [[], [80, 99], [50, 95, 90]],
    "step": ["1h", "1d", "arrival", "business_day", "month"],
    "same_step": ["first", "mean", "sum", "min", "max"],
    "lateness": [0, 3, 300],
    "timezone": ["Europe/Berlin"],
    "history": [64, 200],
    "seasons": [[5], [7, 24], []],
    "transform": ["log", 0.5, "none"],
    "limits": ["gaussian", "calibrated"],
    "outliers": ["keep", "damp"],
    "counter": [True],
    "minimum": [48],
    "backfill": [False],
    "hours": ["Mon-Fri 09:30-16:00", ["Sun-Thu 22:00-06:00", "Sat 10:00-10:20", "Sat 10:40-12:00"]],
    "holidays": ["NYSE", ["2025-10-20", "2025-10-23"]],
    "silence": ["unchanged", "zero"],
    "valid": [[45, 60]],
    "anomaly": [False, 0.05],
    "breach_above": [60],
    "breach_below": [45],
    "breach_by": ["limit"],
}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_rules(rng):
    rules = [
        {"match": name, "model": pick(rng, MODELS)}
        | {key: pick(rng, choices) for key, choices in CHOICES.items() if rng.random() < 0.2}
        for name in NAMES
    ]
    for rule in rules:
        if rng.random() < 0.1 and not {"counter", "minimum", "transform", "same_step"} & rule.keys():
            rule["circular"] = 12
    groups, link = [], pick(rng, [None, None, None, "input", "group"])
    if link == "input":
        given = isinstance(rules[1]["model"], dict) and "order" not in rules[1]["model"]
        rules[1]["inputs"] = [{"series": "a", "delay": 1} | ({"omega": [0.5]} if given else {})]
    elif link == "group":
        groups = [{"series": ["a", "b"]}]
        for rule in rules[:2]:
            rule |= {"model": "auto", "transform": "none"}
    return Config.parse({"series": rules, "group": groups}).rules


def random_observations(rng, count):
    """Mostly regular, with repeats, late values, leaps both ways, spikes, and absent times and values."""
    step, found = pick(rng, [60, 3600, 86400]), []
    for name in NAMES:
        odds = rng.dirichlet([pick(rng, [9, 300, 3000]), 1, 1, 1, 0.5, 0.5, 0.1, 0.1])
        moves = rng.choice([1, 0, -3, 0.4, 30, -40, 5000, -5000], count, p=odds)
        moves[count // 2 :] *= pick(rng, [1, 1, 1, 1, 0.2, 10])
        times = 1_760_486_400 + step * np.cumsum(moves)
        values = 50 + pick(rng, [0, 8]) * np.sin(times / step * np.pi / 12) + rng.standard_t(2, count)
        values = np.cumsum(values) % 9000 if rng.random() < 0.2 else values
        untimed = pick(rng, [0, 0, 0, 0.02, 1])
        found += [
            (k, (name, None if rng.random() < untimed else time, None if rng.random() < 0.03 else value))
            for k, (time, value) in enumerate(zip(times, values, strict=True))
        ]
    return [observation for _, observation in sorted(found, key=lambda pair: pair[0])]


def read_everything(engine):
    messages = list(forecast_messages(engine.current(engine.names), plain=True))
    for message in messages:
        check_promises(message)
        series = engine.series(message["series"])
        assert len(series.retrace(50)) == len(series.values(50))
    return sorted(messages, key=lambda message: message["series"])


@given(seeds)
def test_no_cut_into_batches_changes_anything(seed):
    rng = np.random.default_rng(seed)
    rules, observations = random_rules(rng), random_observations(rng, 220)
    whole, cut, reasons = Engine(rules, refit), Engine(rules, refit), ([], [])
    messages = feed(whole, observations, (), reasons[0])
    assert messages == feed(cut, observations, rng.integers(0, len(observations), 20), reasons[1])
    assert [r.reason for r in reasons[0]] == [r.reason for r in reasons[1]]
    assert len(messages) + len(reasons[0]) >= len(observations) - len(NAMES)  # Each may hold one.
    list(whole.finish())
    read_everything(whole)
    check_no_page_leaks(whole)


@given(seeds)
@examples(25)
def test_series_go_on_alike_in_another_engine_whatever_was_done_to_them(seed):
    rng = np.random.default_rng(seed)
    rules, observations = random_rules(rng), random_observations(rng, 240)
    engine = Engine(rules, refit)
    for start in range(0, 540, 180):
        feed(engine, observations[start : start + 180], (), [])
        command = pick(rng, ["retune", "retune", "reset", "delete", "refit"])
        if command == "retune":
            engine.set_rules(rules := random_rules(rng))
        for name in list(engine.names) if command == "retune" else [pick(rng, NAMES)]:
            getattr(engine.commands, command)(name)
        while job := engine.jobs.take_fit():
            engine.jobs.apply(refit(job))
    other = Engine(rules, refit)
    other.archive.restore([list(engine.archive.export(list(engine.names)))])
    assert read_everything(other) == read_everything(engine)
    assert feed(other, observations[540:], (), []) == feed(engine, observations[540:], (), [])
    check_no_page_leaks(engine)
    check_no_page_leaks(other)


def test_a_deep_copy_goes_on_alike_and_apart():
    forecaster, values = Forecaster(), noise(300)
    for value in values[:100]:
        forecaster.update(value)
    twin = copy.deepcopy(forecaster)
    assert [twin.update(value) for value in values[100:]] == [
        forecaster.update(value) for value in values[100:]
    ]
