"""How a series is to be forecast: the validated keys, and which rule a name falls under."""

from streamfc.rules.book import RuleBook
from streamfc.rules.links import Group
from streamfc.rules.rule import MAX_LEVELS, Rule, SameStep

__all__ = ["MAX_LEVELS", "Group", "Rule", "RuleBook", "SameStep"]
