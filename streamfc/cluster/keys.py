"""A key is a series' name, or for series that are modelled together the least of the names linked to."""

from collections.abc import Sequence

from streamfc.rules import Rule, RuleBook


class Keys:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._book = RuleBook(rules)
        clans: dict[str, frozenset[str]] = {}
        for names in (rule.linked_names for rule in rules):
            wider = [*names, *(other for name in names for other in self._book.rule_for(name).linked_names)]
            clan = frozenset(wider).union(*(clans.get(name, ()) for name in wider))
            clans |= dict.fromkeys(clan, clan)
        self._keys = {name: min(clan) for name, clan in clans.items()}

    def __call__(self, name: str) -> str:
        if not self._keys or name in self._keys:
            return self._keys.get(name, name)
        linked = self._book.rule_for(name).linked_names
        return self._keys[linked[0]] if linked else name
