KERNELS = """
from typing import Annotated, NamedTuple
from streamfc._compiled import inlined, kernel_entry, part, span
from streamfc.engine.memory.layouts import view
from streamfc.engine.memory.structs import doubles

class Pair(NamedTuple):
    both: Annotated[list, doubles(2)]

@inlined
def item(values, at):
    return values[at]

@kernel_entry
def reach(array, how, a, b):
    values = span(array)[2:6]
    if how == 0:
        return item(values, a)
    if how == 1:
        return len(values[a:b])
    if how == 3:
        return len(part(values, a, b))
    return view(Pair, values[a:]).both[0]
"""
RUN = """
import numpy as np
from streamfc.probe import reach
for call in [(0, 3, 0), (0, 4, 0), (0, -1, 0), (1, 1, 4), (1, 1, 5), (1, 3, 2), (2, 2, 0), (2, 3, 0),
             (3, 1, 3), (3, 1, 4), (3, -1, 2)]:
    try:
        print(reach(np.arange(10.0), *call))
    except IndexError as error:
        print(error)
"""


def test_the_setting_catches_each_kind_of_overrun_and_names_the_kernel(installation):
    installation.write("probe", KERNELS)
    assert "bounds" not in installation.run(RUN).stdout
    assert installation.run(RUN, STREAMFC_CHECK_BOUNDS="1").stdout.splitlines() == [
        "5.0",
        *["an index is out of bounds in item"] * 2,
        "3.0",
        "a slice's end is out of bounds in reach",
        "a slice's start is out of bounds in reach",
        "4.0",
        "Pair is out of bounds in reach",
        "3.0",
        "a part's end is out of bounds in reach",
        "a part's start is out of bounds in reach",
    ]
