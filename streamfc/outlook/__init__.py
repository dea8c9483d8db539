"""Forecasts for days and weeks ahead, from a series' history and its coarse copies.

`answer` serves a user's question, and `look` the engine, for long horizons and `breach_within`. Both take a
`Past`, so that they can run in another process.
"""

from streamfc.outlook.answers import Question, answer
from streamfc.outlook.sightings import look

__all__ = ["Question", "answer", "look"]
