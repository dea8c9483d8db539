"""What becomes of a series' alerts when it is given its past."""

import numpy as np

from streamfc.engine.alerts.breach import AGREEING_OUTLOOKS
from streamfc.engine.alerts.state import AlertsTable, AlertState, windows_of


def renumber(table: AlertsTable, index: int, more: int) -> None:
    """So many steps have been put before the history, and every later one has a higher number."""
    alerts = table.row(index).alerts
    anomaly, trail = alerts.anomaly, alerts.trail
    alerts.move.step += more if alerts.move.step else 0
    anomaly.step, anomaly.settled = anomaly.step + more, anomaly.settled + more
    anomaly.remembered += more if anomaly.remembered else 0
    trail.step, trail.read = trail.step + more, trail.read + more
    for ring in (trail.forecasts, trail.below, trail.above):
        ring[:] = np.roll(ring, more)
    if own := windows_of(table, index):
        own.last_step, own.shares[:] = own.last_step + more, np.roll(own.shares, more)


def learn_usual_peaks(table: AlertsTable, index: int, rehearsal: AlertsTable) -> None:
    """Take what is usual from a copy of the same feed, if that has seen more of it."""
    own, other = windows_of(table, index), windows_of(rehearsal, 0)
    if own and other and other.peaks.count > own.peaks.count:
        own.assign(other)
        own.last_step, own.recent_share = table.row(index).history.n, 0.0
        own.means[:] = own.shares[:] = 0


def trust_next_outlook(alerts: AlertState) -> None:
    """Earlier outlooks lacked this past, so the next one decides on a breach alone."""
    alerts.watch.dissent = AGREEING_OUTLOOKS - 1
