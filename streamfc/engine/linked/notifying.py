"""Telling series that one of their inputs has changed, and finding those that must be published again.

A list of dependants in `Tables.links` is its input's row, negated and less 1; their count; and their rows.
"""

import math

from streamfc._compiled import inlined, kernel
from streamfc.engine.clock import alignment
from streamfc.engine.forecast import effects, input_changes, offers
from streamfc.engine.forecast.offers import Links
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import ENDLESS_STEP, Tables

# The values of `effects.Head.is_due`. Announced values come many at a time, so those wait for the batch's
# end.
NOT_DUE, AT_END, AT_ONCE = range(3)
NONE = -1


@inlined
def _list_of(t: Tables, index: int) -> tuple[int, int]:
    """Return where a row's dependants start, and their count. A row that was stored knows no list."""
    at = offers.offer_of(t, t.rows[index]).head.dependants
    is_listed = 0 < at < len(t.links) - 1 and t.links[at] == -index - 1
    return at + 2, int(t.links[at + 1]) if is_listed else 0


@kernel
def tell_dependants(t: Tables, rule: ForecastSettings, index: int, origin: int, may_publish: bool) -> None:
    """An input, whose last step was `origin`, has been observed or published."""
    row: ForecastRow = t.rows[index]
    links, step = view(Links, t.links), history.take_unseen(row)
    is_backlog = step < origin - rule.lateness and row.history.n == origin and not rule.ahead
    # A young series may have been placed anew, which is no reason to publish.
    newest, (first, count) = origin + 1 if row.history.n > origin else step, _list_of(t, index)
    for k in range(first, first + count if step < ENDLESS_STEP else first):
        other: ForecastRow = t.rows[t.links[k]]
        if not other.forecast.effects.size:
            continue
        its_rule, own, other.changed = t.rules[other.rule], effects.head(t, other), True
        # A first value also stands for all the steps before it.
        its_step = 0 if step <= row.history.first else alignment.first_step_on(t, other, row, step)
        input_changes.note(t, its_rule, other, its_step, is_backlog)
        reach = other.history.n + its_rule.horizon * rule.ahead
        may_bear = its_step <= reach and other.history.n >= history.oldest(other) and not is_backlog
        if (
            may_bear
            and step <= row.history.n
            and alignment.matching_step(t, other, row, reach, math.nan) >= newest
        ):
            if may_publish and not rule.ahead:
                own.is_due, links.source, links.done = AT_ONCE, index + 1, 0
            else:
                own.is_due, links.any_due = AT_END, 1


@inlined
def next_due(t: Tables) -> int:
    """Return the row that is to be published again at once, or NONE. It stays so until it has been."""
    return _next_of_source(t) if view(Links, t.links).source else NONE


@kernel
def _next_of_source(t: Tables) -> int:
    links = view(Links, t.links)
    first, count = _list_of(t, links.source - 1)
    while links.done < count:
        index = int(t.links[first + links.done])
        row: ForecastRow = t.rows[index]
        if row.forecast.effects.size and effects.head(t, row).is_due == AT_ONCE:
            return index
        links.done += 1
    links.source = 0
    return NONE
