"""Fills the kernels' cache."""

from streamfc import Forecaster
from streamfc.cli.options import prepare_engine

if __name__ == "__main__":
    prepare_engine()
    Forecaster().update(1)
