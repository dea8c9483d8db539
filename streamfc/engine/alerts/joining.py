"""What becomes of a series' alerts when it is given its past."""

import numpy as np

from streamfc.engine.alerts.breach import AGREEING_OUTLOOKS
from streamfc.engine.alerts.state import AlertState


def renumber(alerts: AlertState, more: int) -> None:
    """So many steps have been put before the history, and every later one has a higher number."""
    anomaly, trail = alerts.anomaly, alerts.trail
    alerts.scores.last_step += more
    alerts.move.step += more if alerts.move.step else 0
    anomaly.step, anomaly.settled = anomaly.step + more, anomaly.settled + more
    anomaly.remembered += more if anomaly.remembered else 0
    trail.step, trail.read = trail.step + more, trail.read + more
    for ring in (alerts.scores.shares, trail.forecasts, trail.below, trail.above):
        ring[:] = np.roll(ring, more)


def learn_usual_peaks(alerts: AlertState, other: AlertState, origin: int) -> None:
    """Take what is usual from a copy of the same feed, if that has seen more of it."""
    if other.scores.peaks.count > alerts.scores.peaks.count:
        alerts.scores.assign(other.scores)
        alerts.scores.last_step, alerts.scores.recent_share = origin, 0.0
        alerts.scores.means[:] = alerts.scores.shares[:] = 0


def trust_next_outlook(alerts: AlertState) -> None:
    """Earlier outlooks lacked this past, so the next one decides on a breach alone."""
    alerts.watch.dissent = AGREEING_OUTLOOKS - 1
