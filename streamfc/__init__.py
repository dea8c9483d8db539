"""Streaming Box-Jenkins forecasts. What this module exports is public and stays compatible."""

from typing import TYPE_CHECKING

from streamfc._lazy import exports

if TYPE_CHECKING:
    from streamfc.arima.model import Arima
    from streamfc.client import Client
    from streamfc.client.asynchronous import AsyncClient
    from streamfc.fleet import Fleet
    from streamfc.forecaster import Forecaster
    from streamfc.offline.api import backtest, fit, forecast

__all__ = ["Arima", "AsyncClient", "Client", "Fleet", "Forecaster", "backtest", "fit", "forecast"]
__getattr__ = exports(
    __name__,
    {
        "arima.model": ["Arima"],
        "client": ["Client"],
        "client.asynchronous": ["AsyncClient"],
        "fleet": ["Fleet"],
        "forecaster": ["Forecaster"],
        "offline.api": ["backtest", "fit", "forecast"],
    },
)
