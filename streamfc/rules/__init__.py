"""How a series is to be forecast: the validated keys, and which rule a name falls under."""

from streamfc.rules.book import RuleBook
from streamfc.rules.calendars import YEARS, Opening, holiday_dates, openings
from streamfc.rules.derived import Derived
from streamfc.rules.links import MOST_LINKS, Group, Input
from streamfc.rules.rule import CALENDAR_STEPS, LONGEST_HORIZON, MAX_LEVELS, Imputation, Rule, SameStep

__all__ = [
    "CALENDAR_STEPS",
    "LONGEST_HORIZON",
    "MAX_LEVELS",
    "MOST_LINKS",
    "YEARS",
    "Derived",
    "Group",
    "Imputation",
    "Input",
    "Opening",
    "Rule",
    "RuleBook",
    "SameStep",
    "holiday_dates",
    "openings",
]
