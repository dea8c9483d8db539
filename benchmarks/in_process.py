"""Updates a second in one process, ours and the peers', for ARIMA(2,1,1) and 12 leads."""

import tempfile
import time
import warnings
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

import streamfc
from streamfc import Arima, Forecaster, arima
from streamfc.engine import OBSERVATION, Batch, Engine
from streamfc.fitting.refit import refit
from streamfc.rules import Rule
from streamfc.store.changes import Fitted, Observed
from streamfc.store.store import Store

MODEL = Arima(ar=[0.5, -0.2], d=1, ma=[0.4])
VALUES = arima.simulate(MODEL, 30_000, 0)
# Steps before a fit. A young series' plan has several simple experts more than it keeps for the long run.
YOUNG, GROWN = 191, 1024


def rate_of(step, count):
    start = time.perf_counter()
    for value in VALUES[200 : 200 + count].tolist():
        step(value)
    return count / (time.perf_counter() - start)


def river():
    from river.time_series import SNARIMAX

    model = SNARIMAX(p=2, d=1, q=1)
    return rate_of(lambda value: (model.learn_one(value), model.forecast(12)), 10_000)


def statsforecast():
    from statsforecast.models import ARIMA

    model = ARIMA((2, 1, 1)).fit(VALUES[:200])
    return rate_of(lambda value: model.forward(np.append(VALUES[:200], value), 12, level=[95]), 500)


def statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    with warnings.catch_warnings(action="ignore"):
        results = [ARIMA(VALUES[:200], order=(2, 1, 1)).fit()]

        def step(value):
            results[0] = results[0].extend([value])
            results[0].get_forecast(12).conf_int()

        return rate_of(step, 300)


def forecaster():
    f = Forecaster(MODEL)
    f.update(0)
    return np.median([rate_of(f.update, 25_000) for _ in range(7)])


class Fleet:
    """Series that each get one observation a batch, journalled and snapshotted as in the daemon."""

    def __init__(self, store, count):
        self.store, self.names, self.step = store, names_of(count), 0
        self._offsets = np.arange(count) * 7 % 20_000

    def batches(self, steps):
        for step in range(self.step, self.step + steps):
            observations = np.zeros(len(self.names), OBSERVATION)
            observations["series"], observations["time"] = np.arange(len(self.names)), 3600.0 * step
            observations["value"] = VALUES[self._offsets + step]
            yield Observed(Batch(self.names, observations), 0.0)
        self.step += steps

    def run(self, steps):
        for change in self.batches(steps):
            self.store.append(change)
            change.apply(self.store.engine)
            if self.store.is_snapshotting:
                self.store.snapshot()


def names_of(count):
    return [f"plant/{i:06}/temperature" for i in range(count)]


def share_fits(engine, names, distinct=50):
    """Fit some series for real, and give their models to the rest."""
    verdicts = [refit(engine.jobs.fit_job(name)) for name in names[:: len(names) // distinct]]
    for row, name in enumerate(names):
        Fitted(verdicts[row % distinct]._replace(series=name)).apply(engine)


@contextmanager
def fleet(count, age=0, **more):
    """With an `age`, the series are automatic, and are fitted after so many steps."""
    rule = Rule(**more) if age else Rule(model=MODEL)
    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder, "s.db"), [rule])) as store:
        made = Fleet(store, count)
        made.run(age or 40)
        if age:
            share_fits(store.engine, made.names)
        yield made


def fleet_rate(count, age=0):
    """`Fleet.update` with arrays, and reading its result. `age` is as for `fleet`. None is refitted."""
    made = streamfc.Fleet() if age else streamfc.Fleet(MODEL)
    made._engine.work_in_calls(None, None)
    names, offsets, spent = names_of(count), np.arange(count) * 7 % 20_000, []
    first, steps = age or 48, 128 if age or count > 10_000 else 640
    for step in range(first + steps):
        if age and step == first:
            share_fits(made._engine, names)
        values, times, start = VALUES[offsets + step], np.full(count, 3600.0 * step), time.perf_counter()
        out = made.update(names, values, times)
        assert out.forecast.shape == out.lower.shape == out.upper.shape == (count, 12)
        spent.append(time.perf_counter() - start)
    return count * steps / sum(spent[first:])


def weekly_fits(steps=3 * 10_080):
    """Return fits a second for one-minute series with daily and weekly seasons."""
    engine, minutes = Engine([Rule()]), np.arange(steps)
    observations = np.zeros(steps, OBSERVATION)
    office = (minutes % 1440 // 540 == 1) & (minutes % 10_080 < 7200)
    observations["time"] = 60.0 * minutes
    observations["value"] = 10 * office + arima.simulate(Arima(ar=[0.8]), steps, 0)
    for part in np.array_split(observations, 30):
        list(engine.process(Batch(["office"], part)))
        start = time.perf_counter()
        engine.jobs.apply(refit(engine.jobs.fit_job("office")))
    assert any(x.season and x.season.period == 10_080 for x in engine.series("office").plan.experts)
    return 1 / (time.perf_counter() - start)


def fits(steps):
    """Return fits a second on one core, for histories of this length."""
    with fleet(40) as made:
        made.store.engine.set_rules([Rule()])
        made.names, made.step = [f"auto{i}" for i in range(40)], 0
        made._offsets = np.arange(40) * 400
        made.run(steps)
        jobs = [made.store.engine.jobs.fit_job(name) for name in made.names]
    refit(jobs[0])
    start = time.perf_counter()
    return len([refit(job) for job in jobs]) / (time.perf_counter() - start)
