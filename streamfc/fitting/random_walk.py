"""Whether anything beats the last value. For most prices nothing does, and a model only adds noise."""

import math

import numpy as np

from streamfc._types import Floats

# It takes this many changes to tell, and the last so many are used.
LEAST_CHANGES, MOST_CHANGES = 200, 4096
# A pattern must be this many standard errors from chance,
EVIDENCE = 3.5
# and one in the next few changes must also explain this share of their variance.
LAGS, WORTH_IT = 10, 0.02
# Slower patterns are looked for in the sums of so many past changes.
SPANS = (16, 64)


def is_random_walk(z: Floats) -> bool:
    """Whether the changes have no drift, and cannot be told from earlier ones.

    Each statistic is divided by its own root sum of squares, so that a volatile spell is no pattern.
    """
    changes = np.diff(z[~np.isnan(z)])[-MOST_CHANGES:]
    if len(changes) < LEAST_CHANGES or np.count_nonzero(changes) < len(changes) / 2:
        return False
    # Spikes must not hide a pattern.
    changes = np.clip(changes / np.quantile(np.abs(changes), 0.9), -1, 1)
    near = sum(_standard_score(changes[lag:] * changes[:-lag]) ** 2 for lag in range(1, LAGS + 1)) - LAGS
    totals = np.append(0.0, np.cumsum(changes))
    slow = [_standard_score(changes[span:] * (totals[span:-1] - totals[: -span - 1])) for span in SPANS]
    drift = _standard_score(changes)
    has_pattern = near > max(EVIDENCE * math.sqrt(2 * LAGS), WORTH_IT * len(changes))
    return not has_pattern and max(map(abs, [drift, *slow])) < EVIDENCE


def _standard_score(terms: Floats) -> float:
    return float(terms.sum() / (np.linalg.norm(terms) or 1.0))
