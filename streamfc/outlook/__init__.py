"""Forecasts for days and weeks ahead, from a series' history and its rollups.

`answer` serves a user's question, and `look` the engine, for long horizons and `breach_within`. Both take an
`OutlookJob`, so that they can run in another process.
"""

from streamfc.outlook.answers import OutlookRequest, answer
from streamfc.outlook.background import look

__all__ = ["OutlookRequest", "answer", "look"]
