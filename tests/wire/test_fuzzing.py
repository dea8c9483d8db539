import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.depth import examples
from tests.wire.fuzzing import TARGETS, decode

pieces = st.binary(max_size=4) | st.sampled_from(
    [*(bytes([c]) for c in b'",;:{[\\\n =-.09e'), b"9" * 30, b"\\ud800"]
)


@pytest.mark.parametrize("target", range(len(TARGETS)))
@examples(250)
@given(st.lists(st.tuples(st.integers(0, 600), st.integers(0, 6), pieces), max_size=4))
def test_a_decoder_survives_any_mutation(target, edits):
    data = TARGETS[target][1]
    for at, cut, piece in edits:
        at %= len(data) + 1
        data = data[:at] + piece + data[at + cut :]
    decode(target, data)
