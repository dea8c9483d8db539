"""What is kept for each series to tell when it needs fitting."""

from typing import Annotated

from streamfc._types import Floats
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory.structs import Int32, Struct, singles
from streamfc.method import FIRST_FIT
from streamfc.rules import Rule

# Residuals are tested this many at a time, for correlation at this many lags.
WINDOW, LAGS = 100, 4


class Refit(Struct):
    asked: bool
    epoch: int  # rises when the history is replaced, which voids a fit under way
    until: Int32 = FIRST_FIT  # values until the next fit on the schedule
    inputs_until: Int32  # values until its unused inputs are tried again, if that is to be sooner
    only_inputs: bool  # that is all that has been asked for
    since: Int32  # values since the last
    patience: Int32 = WINDOW  # values after a fit before bad residuals may ask for another
    scale: float  # the size of the errors just after the last fit
    watched: Int32  # residuals in this window
    products: Annotated[Floats, singles(LAGS + 1)]  # of its standardised residuals, by lag
    lagged: Annotated[Floats, singles(LAGS)]  # the last of them, newest first


class RefitRow(ForecastRow):
    refit: Refit


class RefitSettings(ForecastSettings):
    fitted: bool


def configure(settings: RefitSettings, rule: Rule) -> None:
    settings.fitted = rule.is_fitted
