"""Driving the engine in process."""

import math
from itertools import pairwise

import numpy as np

from streamfc.engine import OBSERVATION, Batch, Engine
from streamfc.fitting.refit import refit
from streamfc.outlook import OutlookRequest, answer, look
from streamfc.rules import Rule
from streamfc.wire.collector import Collector
from streamfc.wire.messages import Outlook
from streamfc.wire.output import forecast_messages


def collect(observations):
    """Make a batch of (series, time, value) triples."""
    collected = Collector()
    for position, (series, time, value) in enumerate(observations):
        collected.add(position, series, time, value)
    assert not collected.faults
    return collected.batch()


def engine_for(*rules, **defaults):
    return Engine([*map(Rule.parse, rules), Rule.parse(defaults)], refit, look)


def feed(engine, observations, cuts=(), rejections=None, now=math.nan, events=None):
    """Return the messages that the observations bring, cut into batches at these positions."""
    observations, messages = list(observations), []
    edges = [0, *sorted(cuts), len(observations)]
    for start, end in pairwise(edges):
        for outcome in engine.process(collect(observations[start:end]), now):
            messages += forecast_messages(outcome.forecasts, plain=True)
            assert rejections is not None or not outcome.rejections, outcome.rejections
            if events is not None:
                events += outcome.events + outcome.alerts
            if outcome.rejections:
                rejections += outcome.rejections
    for message in messages:
        check_promises(message)
    return messages


def pour(engine, times, values, name="s"):
    """Give one series many values without making their messages, and return the alerts."""
    observations = np.zeros(len(values), OBSERVATION)
    observations["time"], observations["value"] = times, values
    outcomes = list(engine.process(Batch([name], observations)))
    assert not [rejection for outcome in outcomes for rejection in outcome.rejections]
    return [alert for outcome in outcomes for alert in outcome.alerts]


def unscored(message):
    """A score goes by what had been published, so it depends on the order of arrival."""
    return message | {"score": None}


def current(engine, name="s"):
    return next(forecast_messages(engine.current([name]), plain=True))


def outlook_of(engine, span="7d", name="s", **question):
    outlook = Outlook(answer(engine.jobs.outlook_job(name), OutlookRequest.parse({"span": span, **question})))
    check_promises(outlook)
    return outlook


def check_promises(message):
    for limits in message["limits"].values():
        assert np.isfinite([limits["lower"], limits["upper"]]).all(), message
        assert np.all(np.less_equal(limits["lower"], message["forecast"])), message
        assert np.all(np.less_equal(message["forecast"], limits["upper"])), message


def check_no_page_leaks(engine):
    """Each page is either spare or in one slot of one ring, or one series' rollups."""
    table = engine._table
    rings = [table.numbers_of(table.row(index).history.ring) for index in table.index.values()]
    spare = table.arrays.spare[1 : 1 + table.arrays.spare[0]]
    listings = [page for page in table.columns["rollups.pages"] if page]
    rings += [np.append(page, table.arrays.pages[64 * page :][:64]) for page in listings]
    pages = np.concatenate([spare, *(ring[ring > 0] for ring in rings)])
    assert sorted(pages) == list(range(1, len(table.arrays.pages) // 64))


def held(engine, name="s"):
    """Return a series' history as a dict from time to value, without the missing steps."""
    series = engine.series(name)
    values = series.values()
    return {t: v for t, v in zip(series.times(len(values)).tolist(), values.tolist(), strict=True) if v == v}


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def var_series(count):
    """Two series from a VAR(2) with correlated shocks."""
    values = np.random.default_rng(0).multivariate_normal([1, 2], [[1, 0.5], [0.5, 2]], count + 50)
    for t in range(2, len(values)):
        values[t] += [[0.5, 0.3], [-0.2, 0.4]] @ values[t - 1] + [[-0.3, 0], [0.3, -0.2]] @ values[t - 2]
    return values[50:]


def working_weeks(shift):
    """Ten weeks of hourly times and values, with flat weekends. `shift` moves each step's time."""
    steps = np.arange(1700)
    size = 1 + (steps % 24 > 12)
    values = 50 + 10 * np.sin(steps * np.pi / 12) * (steps % 168 < 120) + size * noise(len(steps))
    return 3600 * steps + shift(steps), values
