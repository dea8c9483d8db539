"""When an outlook reaches a threshold.

That goes by each day's peak, since a disk fills before its mean does.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfc._times import DAY, HOUR
from streamfc._types import Floats
from streamfc.arima.sample import fill_gaps
from streamfc.engine import Crossing, OutlookJob
from streamfc.outlook.forecast_paths import ForecastPath, ScaleForecasts
from streamfc.outlook.reconciliation import path_of

# Peaks are those of a day, or of a shorter window if the series has not had this many days.
LEAST_WINDOWS = 3
# The typical peak is the median of this many of the last windows'.
WINDOWS = 7
LONGEST_WINDOW = 100_000  # in steps, of the forecast


def is_beyond(past: OutlookJob, threshold: float, above: bool) -> bool:
    """Whether the last known value has reached it already."""
    last = past.values[~np.isnan(past.values)][-1:]
    return bool(np.any(last >= threshold if above else last <= threshold))


def crossing(
    past: OutlookJob,
    scale_forecasts: ScaleForecasts | None,
    forecast_path: ForecastPath,
    threshold: float,
    above: bool,
) -> Crossing:
    """Return when the peaks reach it, and the widest limits. Without a survey, the peaks are the forecast."""
    sign, origin = 1.0 if above else -1.0, past.grid.time
    times = forecast_path.times
    forecast, threshold = sign * forecast_path.forecast, sign * threshold
    peaks = forecast + (_unforeseen_peaks(scale_forecasts, times, sign) if scale_forecasts else 0.0)

    def first(path: Floats) -> float | None:
        reached = path >= threshold
        return float(times[reached.argmax()]) if reached.any() else None

    if not forecast_path.skipped and is_beyond(past, sign * threshold, above):
        return Crossing(origin, origin, origin)
    if not (levels := past.rule.levels):
        return Crossing(first(peaks))
    lower, upper = forecast_path.distances[2 * levels.index(max(levels)) :][:2]
    towards, away = (upper, lower) if above else (lower, upper)
    # A peak comes at some time of the day, so a steep rise may get there before it does.
    waited = np.interp(times - DAY, times, peaks - away, left=-np.inf)
    latest = first(np.maximum(forecast - away, waited))
    at = first(peaks)
    return Crossing(at, first(np.maximum(peaks, forecast + towards)), latest if at else None)


def _unforeseen_peaks(scale_forecasts: ScaleForecasts, times: Floats, sign: float) -> Floats | float:
    """Return by how much a window's peak has typically stood further above its mean than the forecast's does.

    That is what comes at no fixed time: noise, bursts, or a clean-up that runs when it must.
    """
    scales = [track.scale for track in scale_forecasts.tracks]
    scale = next((each for each in scales if each.step == HOUR), scales[0])
    means, ends = scale.job.values, scale.highs if sign > 0 else scale.lows
    width = min(round(DAY / scale.step), len(means) // (LEAST_WINDOWS + 1))
    if width < 2 or np.isnan(means).all():
        return 0.0
    recent = slice(-(WINDOWS + 1) * width, None)
    seen = _peaks(sign * fill_gaps(means)[recent], sign * ends[recent], width)
    seconds, steps = width * scale.step, max(round(width * scale.step / scales[0].step), 2)
    # The forecast's own are measured once it has left the origin behind, and before any maximum cuts it off.
    steps = min(steps, LONGEST_WINDOW)
    path = sign * path_of(scale_forecasts.tracks, 5 * steps // 2, scale_forecasts.past.floor)[steps // 2 :]
    foreseen = _peaks(path, path, steps).max()
    extra = max(float(np.median(seen[seen > -np.inf])) - foreseen, 0.0) if seen.max() > -np.inf else 0.0
    return np.asarray(extra * np.minimum((times - scales[0].time_index.grid.time) / seconds, 1))


def _peaks(means: Floats, highs: Floats, width: int) -> Floats:
    """Return each window's greatest height above a centred moving mean, which takes out any trend."""
    sums = np.cumsum(np.append(0.0, means - means[0]))
    moving = means[0] + (sums[width:] - sums[:-width]) / width
    moving = moving if width % 2 else (moving[1:] + moving[:-1]) / 2
    heights = np.nan_to_num(highs[width // 2 :][: len(moving)] - moving, nan=-np.inf, neginf=-np.inf)
    return np.asarray(sliding_window_view(heights, width)[::-width].max(axis=1))
