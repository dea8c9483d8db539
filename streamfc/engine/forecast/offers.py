"""What a series that is an input holds ready for the others: its last forecasts, and how its errors grow.

They stand in for its values where those have yet to come. `Tables.links` says which rows are inputs.
"""

from typing import Annotated, NamedTuple

from streamfc._compiled import inlined
from streamfc._types import Floats
from streamfc.engine.forecast.state import ForecastRow
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import Tables, numbers_of
from streamfc.engine.memory.structs import Struct, doubles
from streamfc.rules import MOST_LINKS

# An input's ψ weights are followed this far, and the last then holds.
PSI_WEIGHTS = 64
# Stands for an input that has yet to be seen.
ABSENT = -1


class Head(Struct):
    sigma: float
    dependants: int  # where their list starts in `Tables.links`
    psi: Annotated[Floats, doubles(PSI_WEIGHTS)]  # of its main expert


class Links(Struct):
    """The start of `Tables.links`. Then come the rows of each rule's inputs, and then lists of dependants."""

    source: int  # if above 0, the dependants of the row before this are being published again,
    done: int  # and so many have been
    any_due: int  # 1 if some series may be due at the end of the batch


class Offer(NamedTuple):
    head: Head
    forecasts: Floats


HEAD_SIZE, LINKS_SIZE = size_of(Head), size_of(Links)
# The places of these fields, for Python, which is slow to make a view.
SOURCE, ANY_DUE = map(list(Links.kinds).index, ("source", "any_due"))


@inlined
def offer_of(t: Tables, row: ForecastRow) -> Offer:
    numbers = numbers_of(t, row.forecast.offer)
    return Offer(view(Head, numbers), numbers[HEAD_SIZE:])


@inlined
def place_of_inputs(rule: int) -> int:
    return LINKS_SIZE + rule * MOST_LINKS


@inlined
def input_row(t: Tables, row: ForecastRow, number: int) -> int:
    """Return the row of one of the inputs that a series' rule names, or ABSENT if that has had no step."""
    index = int(t.links[place_of_inputs(row.rule) + number])
    return index if index != ABSENT and t.rows[index].history.n >= t.rows[index].history.first else ABSENT
