import numpy as np

from streamfc.engine import Trace
from streamfc.store import alert_log
from streamfc.store.alert_log import MOST_STEPS, AlertLog


def test_the_log_keeps_only_its_last_alerts_and_so_many_steps_of_each(monkeypatch):
    monkeypatch.setattr(alert_log, "MOST_ALERTS", 10)
    log = AlertLog.in_memory()
    for k in range(25):
        steps = np.tile(np.arange(16.0 * k + 1, 16 * k + 17), (6, 1)).T
        log.add([{"series": "s", "kind": "anomaly", "state": "firing"}], [Trace("s", steps)])
    log.flush()
    assert [alert["id"] for alert in log.alerts(None, 100, 100)] == list(range(25, 15, -1))
    assert log.alert(16, lambda _: None)["around"]["steps"] == list(range(241, 241 + MOST_STEPS))
    assert log.alert(15, lambda _: None) is None
