"""`sigma` beside GARCH(1,1), by QLIKE on market feeds.

Usage: python benchmarks/volatility.py FOLDER

FOLDER is that of feeds.py. Rows count as evenly spaced, and are scored from row 1,000 on. GARCH is of the
log returns, by Gaussian likelihood on all the rows so far, again at every 500th. Each method is scored on its
own errors: the mean of log(variance) + error² / variance, less GARCH's. Under 0, streamfc is the better.
"""

import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from feeds import read
from scipy.optimize import minimize
from scipy.signal import lfilter

from streamfc import Fleet

ROWS, FIRST, EVERY = 6000, 1000, 500


def qlike(errors, variances):
    return np.mean(np.log(variances) + errors**2 / variances)


def garch(returns, known):
    """Return each return's variance, from a fit to the first so many."""

    def variances(parameters):
        lasting, share = 1 / (1 + np.exp(-parameters[:2]))
        news = usual * np.exp(parameters[2]) * (1 - lasting) + lasting * share * np.append(
            usual, returns[:-1] ** 2
        )
        return lfilter([1], [1, -lasting * (1 - share)], news, zi=[lasting * (1 - share) * usual])[0]

    usual = np.mean(returns[:known] ** 2)
    return variances(
        minimize(lambda x: qlike(returns[:known], variances(x)[:known]), [3, -2, 0], method="Nelder-Mead").x
    )


def score(path):
    values = read(path, ROWS)[1]
    values = values[values > 0]
    updates, returns = Fleet().update(["s"] * len(values), values), np.diff(np.log(values))
    theirs = np.concatenate([garch(returns, k)[k : k + EVERY] for k in range(FIRST, len(returns), EVERY)])
    ours = qlike(values[FIRST + 1 :] - updates.forecast[FIRST:-1, 0], updates.sigma[FIRST:-1] ** 2)
    return path.name, ours - qlike(np.diff(values)[FIRST:], theirs * values[FIRST:-1] ** 2)


if __name__ == "__main__":
    with get_context("fork").Pool() as pool:
        found = dict(pool.map(score, sorted(Path(sys.argv[1]).glob("markets/*.csv*")), 1))
    for name, difference in found.items():
        print(f"{name:40} {difference:+.3f}")
    print(f"{'median':40} {np.median(list(found.values())):+.3f}")
