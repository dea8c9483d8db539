"""Steps without an observation, for a feed that reports only changes or events.

Such a step is given a value, and a bit marks it as imputed, so that a late observation replaces that value
and is not merged with it.
"""

import math
from typing import Annotated, NamedTuple

from streamfc._compiled import inlined, kernel
from streamfc._types import Ints
from streamfc.engine.clock.state import UNCHANGED, ClockRow, ClockSettings
from streamfc.engine.memory import history
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.structs import ints

# This many of the last steps have such a bit.
REMEMBERED = 4096
WORDS = REMEMBERED // 64


class _Bits(NamedTuple):
    words: Annotated[Ints, ints(WORDS)]


@inlined
def value_of(rule: ClockSettings, row: ClockRow) -> float:
    """Return the imputed value of a step after the origin. A counter that is unchanged has a rate of zero."""
    if not rule.imputation:
        return math.nan
    return row.clock.last_value if rule.imputation == UNCHANGED and not rule.counter else 0.0


@kernel
def is_imputed(t: Tables, rule: ClockSettings, row: ClockRow, step: int) -> bool:
    if not rule.imputation or not row.history.n - REMEMBERED < step <= row.history.n:
        return False
    return bool(view(_Bits, numbers_of(t, row.clock.imputed)).words[step // 64 % WORDS] >> step % 64 & 1)


@kernel
def mark(t: Tables, rule: ClockSettings, row: ClockRow, step: int, imputed: bool) -> None:
    if rule.imputation and step > row.history.n - REMEMBERED:
        words, word, bit = (
            view(_Bits, numbers_of(t, row.clock.imputed)).words,
            step // 64 % WORDS,
            1 << step % 64,
        )
        words[word] = words[word] | bit if imputed else words[word] & ~bit


@kernel
def carry_on(t: Tables, rule: ClockSettings, row: ClockRow, step: int, value: float) -> None:
    """Repeat a late value through the imputed steps after its own."""
    if rule.imputation == UNCHANGED and not rule.counter:
        while is_imputed(t, rule, row, step + 1):
            step += 1
            history.write(t, row, step, value)
        if step == row.history.n:
            row.clock.last_value = value
