import math

import pytest

from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame


def read(frame):
    collected = Collector()
    read_frame(frame, collected)
    names, observations = collected.batch()
    return [(names[s], t, v, local) for t, v, s, local in observations.tolist()], collected.faults


@pytest.mark.parametrize(
    ("time", "seconds", "local"),
    [
        ('"2026-01-05T10:00:00Z"', 1767607200, 0),
        ('"2026-01-05t11:00:00.5+01:00"', 1767607200.5, 0),
        ('"2026-01-05 10:00"', 1767607200, 1),
        ('"20260105"', 1767571200, 1),
        ("1767607200", 1767607200, 0),
        ('"1701011200000"', 1701011200, 0),
        ("1767607200000000", 1767607200, 0),
        ("1767607200000000000", 1767607200, 0),
    ],
)
def test_times(time, seconds, local):
    assert read(f'{{"series": "é", "time": {time}, "value": "1e2"}}'.encode()) == (
        [("é", seconds, 100, local)],
        [],
    )


@pytest.mark.parametrize("value", [b"null", b"NaN", b'"nan"'])
def test_missing_values(value):
    ((_, time, number, _),), _ = read(b'{"series": "s", "value": %s}' % value)
    assert math.isnan(time)
    assert math.isnan(number)


@pytest.mark.parametrize(
    ("element", "reason"),
    [
        (b"7", "a JSON object, not 7"),
        (b'{"value": 1}', "series is missing"),
        (b'{"series": "s"}', "value is missing"),
        (b'{"series": [], "value": 1}', "series must be text"),
        (b'{"series": "", "value": 1}', "1 to 255 bytes"),
        (b'{"series": "%s", "value": 1}' % ("é" * 128).encode(), "not 256"),
        (b'{"series": "a\\nb", "value": 1}', "control character"),
        (b'{"series": "s", "value": "1_0"}', "not a number"),
        (b'{"series": "s", "value": true}', "not a number"),
        (b'{"series": "s", "value": 1e999}', "inf is not within"),
        (b'{"series": "s", "value": 1%s}' % (b"0" * 400), "inf is not within"),
        (b'{"series": "s", "value": 1, "time": "yesterday"}', "neither ISO 8601"),
        (b'{"series": "s", "value": 1, "time": 1e30}', "outside the years"),
        (b'{"series": "s", "value": 1, "time": NaN}', "outside the years"),
    ],
)
@pytest.mark.parametrize("layout", [b"[%s,%s,%s]", b"%s\n%s\r\n\n%s\n"])
def test_one_bad_element_does_not_cost_the_rest(element, reason, layout):
    good = b'{"series": "s", "value": 1}'
    observations, (fault,) = read(layout % (good, element, good))
    assert len(observations) == 2
    assert fault.position == 1
    assert reason in fault.reason
