"""A pickle of a `Fleet` or a `Forecaster` from release b89a8a2 looks for `look` here."""

from streamfc.outlook.background import look

__all__ = ["look"]
