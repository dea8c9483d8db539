import math

import pytest

from streamfc.errors import TooLargeError
from streamfc.wire.collector import Collector
from streamfc.wire.frames import read_frame
from streamfc.wire.json_paths import JsonPaths
from streamfc.wire.remote_write import read_request
from tests.senders import STALE, remote_write


def read(decode, body, *arguments, faults=0):
    into = Collector(1000)
    decode(body, into, *arguments)
    assert len(into.faults) == faults, into.faults
    names, rows = into.batch()
    return [
        (names[series], None if math.isnan(time) else time, value) for time, value, series, _ in rows.tolist()
    ]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (
            b"cpu,z=1,a=2 x=1.5,n=-3i,u=4u 1700000000000000000",
            [(f"cpu/a=2,z=1/{k}", 1.7e9, v) for k, v in zip("xnu", (1.5, -3, 4), strict=True)],
        ),
        (b'# note\n\ncpu up=true,s="a, b=\\"c\\"\nd",x=1e3\r\n', [("cpu/x", None, 1000)]),
        (rb"a\ b\,c,t\ 1=x\,y\=z f\ g=1", [(r"a b\,c/t 1=x\,y\=z/f g", None, 1)]),
        (rb"disk,path=C:\dir x=1", [(r"disk/path=C:\dir/x", None, 1)]),
    ],
)
def test_line_protocol(lines, expected):
    assert read(read_frame, lines) == expected


@pytest.mark.parametrize(
    "bad", [b"cpu", b"cpu x=", b"cpu x=1 soon", b"cpu,t x=1", b",t=1 x=1", b"cpu x=1j", b"\xff x=1"]
)
def test_a_bad_line_costs_only_itself(bad):
    assert len(read(read_frame, b"a x=1\n" + bad + b"\nb x=1", faults=1)) == 2


def test_names_too_long_for_us_are_shortened_and_stay_apart():
    first, second = read(read_frame, b"m,t=%s a=1,b=2" % ("é" * 200).encode())
    assert first[0] != second[0]
    assert len(first[0].encode()) <= 255


def test_remote_write():
    body = remote_write(
        ({"job": 'a"b', "__name__": "up", "empty": ""}, (1500, 1.0), (2500, STALE)),
        ({"__name__": "x"}, (0, 2.0)),
    )
    assert read(read_request, body, 1000) == [('up{job="a\\"b"}', 1.5, 1), ("x", 0, 2)]
    with pytest.raises(TooLargeError):
        read(read_request, b"\xff\xff\xff\xff\x07", 1000)


@pytest.mark.parametrize(
    ("paths", "frame", "expected"),
    [
        (
            {"series": "data.s", "time": "data.E", "value": "data.p"},
            b'{"data": {"s": "BTC", "E": 1700000000500, "p": "0.5"}}',
            [("BTC", 1700000000.5, 0.5)],
        ),
        (
            {"records": "ticks", "series": ["venue", "0"], "time": "t", "value": "1", "time_unit": "ms"},
            b'{"venue": "x", "t": 5000, "ticks": [[7, 1], [8, 2]]}',
            [("x/7", 5, 1), ("x/8", 5, 2)],
        ),
        (
            {"value": ["bid", "ask"]},
            b'{"bid": 1, "ask": 2}',
            [("topic/bid", None, 1), ("topic/ask", None, 2)],
        ),
        ({"value": "*"}, b'{"time": 5, "temp": 1, "unit": "C", "on": true}', [("topic/temp", 5, 1)]),
        ({"value": "p"}, b'{"series": "own", "value": 1}', [("own", None, 1)]),
    ],
)
def test_other_peoples_json(paths, frame, expected):
    assert read(read_frame, frame, JsonPaths.parse(paths), "topic") == expected
