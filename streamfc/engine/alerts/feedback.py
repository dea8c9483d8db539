"""What a user's verdict on an anomaly does to its series."""

from streamfc._compiled import kernel_entry
from streamfc.engine.alerts import anomaly
from streamfc.engine.alerts.state import ANOMALY, CALM, AlertsRow, AlertsTable, AlertState, is_firing
from streamfc.engine.memory.state import Tables, spans

# The values of `Anomaly.verdict`, besides 0.
INTENDED, FALSE = 1, 2


def end_anomaly(table: AlertsTable, index: int, verdict: int) -> None:
    """Resolve it, if it is firing. Whichever the verdict, the series is now judged from where it is."""
    _end(table.arrays, index, verdict)


def set_least_score(alerts: AlertState, score: float) -> None:
    alerts.least_score = score


@kernel_entry
def _end(tables: Tables, index: int, verdict: int) -> None:
    t = spans(tables)
    row: AlertsRow = t.rows[index]
    own = row.alerts.anomaly
    if is_firing(row.alerts, ANOMALY):
        if own.calm and verdict == FALSE:
            own.age, own.settled = 0, row.history.n + own.age + CALM
        else:
            usual = (
                anomaly.steps_to_adopt(t.rules[row.rule], row) if verdict == INTENDED else anomaly.LEAST_STEPS
            )
            own.age = max(own.age, int(usual))
            anomaly.adopt(t, row, True)
        own.verdict, own.overtaken = verdict, False
        row.alerts.firing ^= 1 << ANOMALY
