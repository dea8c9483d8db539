"""Loading or compiling the kernels before anything waits for one. Each function runs a small example."""

import numpy as np

from streamfc.arima.autoregression import fit_autoregression
from streamfc.arima.diagnostics import check
from streamfc.arima.estimation import estimate
from streamfc.arima.filtering import run_filter
from streamfc.arima.model import Arima
from streamfc.arima.sample import sample_pacf
from streamfc.arima.smoothing import running_means
from streamfc.arima.theory import autocovariances
from streamfc.arima.transfer import Transfer
from streamfc.arima.transform import BoxCox
from streamfc.arima.var import Var
from streamfc.engine import OBSERVATION, Batch, Engine, Season, Trial, moved_all
from streamfc.fitting.refinements import left_by_regression
from streamfc.fitting.refit import refit
from streamfc.fitting.standard_experts import simple_methods
from streamfc.outlook import OutlookRequest, answer
from streamfc.rules import Rule
from streamfc.wire.forecast_json import warm_encoder
from streamfc.wire.plain_lines import warm_scanner


def warm_dispatch() -> None:
    """The entry that takes observations is the largest. This needs no other first."""
    Engine([Rule()]).load_dispatch()


def warm_forecasting() -> None:
    """The kernels that move the experts on, which that entry shares with others."""
    Engine([Rule()]).add("warm")


def warm_estimator() -> None:
    values = [1.0, 3, 2, 5, 4, 4, 6, 2]
    check(fit := estimate(values, (1, 0, 0)))
    run_filter(fit.model, BoxCox(0.5).invert(np.array(values)))
    autocovariances(fit.model, 2)
    sample_pacf(values, 2)


def warm_groups() -> None:
    Var(np.zeros((1, 1, 1)), np.zeros(1), np.ones((1, 1)), (0,)).forecast([[0]], 1)


def warm_derived() -> None:
    entry = {"match": "sum", "continue": True, "derived": {"name": "sum", "expr": "sum(warm)"}}
    engine = Engine([Rule.parse(entry | {"forecast": True}), Rule(forecast=False)])
    engine.process(Batch(["warm"], np.zeros(1, OBSERVATION)))
    engine.derived.describe("sum")


def warm_serving() -> None:
    """All that a loop needs to take observations, publish their forecasts and answer queries."""
    rules = [
        Rule.parse({"match": "led", "model": {}, "inputs": [{"series": "warm", "omega": [1]}]}),
        Rule(model=Arima()),
    ]
    engine = Engine(rules)
    observations = np.array([(time, 0.0, series, 0) for time in (0.0, 1.0) for series in (0, 1)], OBSERVATION)
    list(engine.process(Batch(["warm", "led"], observations)))
    engine.series("warm").retrace(1)
    engine.series("warm").trace()
    engine.current(["warm"])
    engine.current(["led"])
    engine.scorecards.of(["warm"])
    Transfer().respond(engine.jobs.fit_job("led").others["warm"])
    engine.set_rules([rules[0].with_horizon(1), Rule(model=Arima(), step="2s")])
    engine.commands.retune("led")
    engine.commands.retune("warm")
    engine.commands.end_anomaly("warm", is_intended=True)
    warm_groups()
    warm_derived()
    warm_encoder()
    warm_scanner()


def warm_fitter() -> None:
    """Fit a small series with a transform and a season, and look ahead for it."""
    warm_estimator()
    engine, rows = Engine([Rule(transform="log", seasons=(3,))], refit), np.zeros(50, OBSERVATION)
    rows["time"], rows["value"] = 86400 * np.arange(50), 1 + np.arange(50) % 3
    list(engine.process(Batch(["warm"], rows)))
    # This series is too regular, and too short, to have needed these.
    fit_autoregression(rows["value"].copy(), 1)
    left_by_regression(np.ones(2), np.ones(2), 1)
    simple_methods(rows["value"].copy(), 1)
    Trial(job := engine.jobs.fit_job("warm"), job.plan).with_dates(Season(3, 2, dates=1), np.zeros(3))
    running_means(np.ones((1, 1)), 0.0)
    moved_all(1.0, np.ones(1), np.ones(1))
    answer(engine.jobs.outlook_job("warm"), OutlookRequest())
    _warm_joint_model()


def _warm_joint_model() -> None:
    rows = np.zeros(120, OBSERVATION)
    rows["time"], rows["value"], rows["series"] = (
        np.arange(120) // 2,
        np.arange(120) ** 2 % 17,
        np.arange(120) % 2,
    )
    list(Engine([Rule.parse({"group": {"series": ["a", "b"]}})], refit).process(Batch(["a", "b"], rows)))
