"""The rules that `[[derived]]` entries make. So a definition is stored and reloaded as any rule is."""

from collections import Counter
from collections.abc import Sequence
from glob import escape

from streamfc.derived.parsing import Expression
from streamfc.errors import UserError
from streamfc.rules import Derived, Rule


def rules_for(entries: Sequence[Derived], stated: Sequence[Rule]) -> list[Rule]:
    """Return those that go before the `stated` ones, and `continue` to them."""
    for name, count in Counter(entry.name for entry in entries).items():
        if count > 1:
            raise UserError(f"derived: two entries are named {name!r}")
    others, rules = {entry.name: entry.expr for entry in entries}, list[Rule]()
    for number, entry in enumerate(entries):
        try:
            builds_on = Expression(entry.name, others).builds_on
        except UserError as error:
            raise UserError(f"derived[{number}].expr of {entry.name!r}: {error}") from None
        keys = {"continue": True, "step": entry.step, "same_step": "last", "counter": False, "ahead": False}
        keys |= {"derived": entry.model_dump(exclude_unset=True) | {"builds_on": builds_on}}
        keys |= {"forecast": _is_forecast(entry.name, stated), "silence": "missing"}
        rules += (Rule.parse(keys | {"match": escape(entry.name) + end}) for end in ("", "{*"))
    return rules


def _is_forecast(name: str, stated: Sequence[Rule]) -> bool:
    """A broad `forecast = false` is meant for the members."""
    own = (rule for rule in stated if rule.match in (name, f"{name}*", f"{name}{{*", f"{name}{{*}}"))
    return next((rule.forecast for rule in own if "forecast" in rule.model_fields_set), True)
