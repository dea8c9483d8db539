"""Fills the kernels' cache: the engine's and the estimator's side by side, and then the rest."""

from concurrent.futures import ProcessPoolExecutor

from streamfc import Forecaster, arima
from streamfc.cli.options import prepare_engine
from streamfc.engine import warm_up


def estimator():
    arima.check(arima.estimate([1, 3, 2, 5, 4, 4, 6, 2], (1, 0, 0)))


if __name__ == "__main__":
    prepare_engine()
    with ProcessPoolExecutor(1) as pool:
        other = pool.submit(estimator)
        warm_up()
        other.result()
    forecaster = Forecaster(transform="log", seasons=[3])
    for step in range(50):
        forecaster.update(1 + step % 3)
