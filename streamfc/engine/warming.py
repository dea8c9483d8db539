"""Having the kernels ready before anything waits for them."""

import numpy as np

from streamfc.arima.model import Arima
from streamfc.arima.var import Var
from streamfc.engine.batch import OBSERVATION, Batch
from streamfc.engine.engine import Engine
from streamfc.rules import Rule


def warm_up() -> None:
    """Load or compile the kernels that serving needs, so that no observation waits for that."""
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
    engine.set_rules([Rule(model=Arima(), step="2s")])
    engine.commands.retune("warm")
    Var(np.zeros((1, 1, 1)), np.zeros(1), np.ones((1, 1)), (0,)).forecast([[0]], 1)
