"""What is read or written many at a time is what it would be one by one."""

import math
import struct
from unittest.mock import patch

import cramjam
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc.wire import known_names, line_protocol, remote_write
from streamfc.wire.arrow import encode_table
from streamfc.wire.collector import Collector
from streamfc.wire.forecast_json import encoded_forecasts
from streamfc.wire.frames import read_frame, read_in_columns
from streamfc.wire.known_names import KnownNames, Named
from streamfc.wire.messages import encode
from streamfc.wire.output import forecast_messages
from tests.depth import examples
from tests.feeds import collect, engine_for, noise
from tests.remote_writes import WriteRequest
from tests.senders import STALE, field, varint


def contents(read, *arguments, longest=math.inf):
    read(*arguments[:1], into := Collector(longest), *arguments[1:])
    names, observations = into.batch()
    rows = [(names[series], repr(time), repr(value)) for time, value, series, _ in observations.tolist()]
    return rows, into.positions, into.faults, into.skipped, into.ended, into.labels


def mostly(usual, odd):
    return st.sampled_from([*usual * (30 * len(odd) // len(usual)), *odd])


HEADS = mostly(
    ["cpu", "cpu,b=2,a=1", "é,h=x"],
    ["a/b,c=d", ",x", "m,t", "l" * 300, "streamfc_score", "\x7f", "\udcff", r"a\ b"],
)
NUMBERS = mostly(
    ["1", "-2.5", "0.30000000000000004", "7i", "9u", "1e-3"],
    [
        "-0",
        "1e999",
        "t",
        '"a, b=1"',
        "1.",
        "x",
        "007",
        "9" * 30,
        "-5u",
        "i",
        "1e5i",
        "1-2",
        "",
        "0." + "3" * 50,
    ],
)
FIELDS = st.lists(
    st.tuples(mostly(["v", "used"], ["a/b", "streamfc_value", "i"]), NUMBERS), min_size=1, max_size=3
)
STAMPS = mostly(
    [" 1767225600", " 1767225600123456789", " 0"],
    [" -99999999999999", "  5", "", " -0", " " + "9" * 19, " " + "1" * 20, " 5x", " -"],
)


@given(
    st.lists(
        st.tuples(HEADS, FIELDS, STAMPS, mostly(["\n"], ["\r\n", "\n\n", "\n# note\n"])),
        min_size=9,
        max_size=30,
    ),
    st.booleans(),
    st.sampled_from([0.0, 1e9]),
    st.sampled_from([math.inf, 35]),
)
@examples(200)
def test_line_protocol(lines, is_timed, per_second, longest):
    text = "".join(
        f"{head} {','.join(map('='.join, fields))}{time * is_timed}{end}" for head, fields, time, end in lines
    )
    body = text.encode(errors="surrogateescape")
    with patch.object(line_protocol, "_take_run", lambda *_: False):
        expected = contents(line_protocol.read_lines, body, per_second, longest=longest)
    assert contents(line_protocol.read_lines, body, per_second, longest=longest) == expected


def test_a_negative_zero_keeps_its_sign():
    rows, *_ = contents(line_protocol.read_lines, b"m v=1\n" * 20 + b"m v=-0", 0.0)
    assert rows[-1][-1] == "-0.0"


@given(st.lists(st.tuples(st.integers(0, 250), st.binary(max_size=2)), max_size=3), st.integers(150, 260))
@examples(300)
def test_damaged_line_protocol(changes, length):
    body = bytearray(b"m,t=1 a=-1.5e2,b=2i 60\n" * 11)
    for at, piece in changes:
        body[at : at + 1] = piece
    with patch.object(line_protocol, "_take_run", lambda *_: False):
        expected = contents(line_protocol.read_lines, bytes(body[:length]))
    assert contents(line_protocol.read_lines, bytes(body[:length])) == expected


def test_runs_end_where_their_room_does():
    for head, count in (("m", 1700), ("m,t=" + "x" * 900, 500)):
        body = "".join(f"{head} a={k},b=1,c=2\n" for k in range(count)).encode()
        rows = contents(line_protocol.read_lines, body)[0]
        assert [float(value) for _, _, value in rows] == [x for k in range(count) for x in (k, 1, 2)]
        assert [name for name, _, _ in rows] == [name for name, _, _ in rows[:3]] * count


def test_plain_lines_are_not_read_one_by_one():
    with patch.object(Collector, "add", None):
        rows = contents(line_protocol.read_lines, b"m,t=1 a=1.5,b=2i 60\n" * 8)[0]
    assert rows == [("m/t=1/a", "60.0", "1.5"), ("m/t=1/b", "60.0", "2.0")] * 8


def series_bytes(labels, samples):
    """A value of zero is left out, as Prometheus does."""
    parts = [field(1, field(1, key.encode()) + field(2, value.encode())) for key, value in labels.items()]
    for time, value in samples:
        bits = b"\x09" + (value if value is STALE else struct.pack("<d", value)) if value else b""
        parts.append(field(2, bits + b"\x10" + varint(time)))
    return field(1, b"".join(parts))


LABELS = mostly(
    [{"__name__": "up"}, {"__name__": "up", "job": 'a"b'}],
    [{}, {"__name__": "streamfc_score"}, {"__name__": "x", "long": "y" * 300}, {"__name__": "\x12\x10\x09"}],
)
SAMPLE = st.tuples(
    mostly([1_767_225_600_123], [1000, 1 << 60]), mostly([0, 1.5, -3.0], [STALE, math.inf, math.nan])
)


@given(
    st.lists(
        st.tuples(LABELS, mostly([1], [0, 2]).flatmap(lambda k: st.lists(SAMPLE, min_size=k, max_size=k))),
        min_size=10,
        max_size=40,
    )
)
@examples(150)
def test_remote_write(listed):
    def one_by_one(plain, into):
        for series in WriteRequest.FromString(plain).timeseries:
            remote_write._read_series(series, into)

    plain = b"".join(series_bytes(*each) for each in listed)
    body = bytes(cramjam.snappy.compress_raw(plain))
    assert contents(remote_write.read_request, body, 1 << 20) == contents(one_by_one, plain)


def test_names_are_remembered_only_up_to_a_size(monkeypatch):
    monkeypatch.setattr(known_names, "MOST_BYTES", 10 * known_names.ENTRY_BYTES)
    asked, keys = [], [b"%d" % k for k in range(30)]
    known = KnownNames(lambda key: asked.append(key) or Named(key.decode()))
    assert known.look_up(keys, {}) == known.look_up(keys, {}) == [str(k) for k in range(30)]
    assert asked == keys + keys[10:]


def test_an_arrow_stream_with_the_last_ones_names_has_its_own_values():
    for names, value in ((["a", "", "b"], 1.0), (["a", "", "b"], 2.0), (["b", "a", None], 3.0)):
        rows = contents(read_frame, encode_table(pa.table({"series": names, "value": [value] * 3})))[0]
        assert rows == [(name, "nan", repr(value)) for name in names if name]


def one_by_one(frames, into):
    with patch("streamfc.wire.frames.read_plain", lambda *_: False):
        for frame in frames:
            read_frame(frame, into)


@given(
    st.lists(
        st.tuples(
            mostly(['"a"', '"b"', '"é,\\""'], ['""', "7", "[]", '"\\u0000"', "null"]),
            mostly(["1", "-2.5", "18446744073709551615"], ["null", "true", '"3"', "1e301", "NaN", "9" * 30]),
            mostly(["1767225600", "1767225600123456789", "0.5"], ["null", "false", '"2026-01-01"', "-1e15"]),
            mostly(["{}"], ["[{}]", "{} x", "{}\n{{}}"]),
        ),
        min_size=24,
        max_size=26,
    ),
    st.booleans(),
    st.integers(0, 3),
)
@examples(200)
def test_many_json_frames(parts, is_timed, odd):
    parts = parts[:odd] + [('"c"', "4", "60", "{}")] * 24 if odd else parts
    frames = [
        form.format(f'{{"series":{name},"value":{value}' + f',"time":{time}' * is_timed + "}").encode()
        for name, value, time, form in parts
    ]

    def together(frames, into):
        return read_in_columns(frames, into) or one_by_one(frames, into)

    assert contents(together, frames) == contents(one_by_one, frames)


def test_forecasts_as_json_and_in_one_stretch():
    given_model = {"model": {"ar": [0.5]}}
    engine = engine_for(
        {"match": "plain*", "horizon": 1, "levels": [], **given_model},
        {"match": "month*", "step": "month", **given_model},
        {"match": "wide*", "levels": [80, 99.5], **given_model},
    )
    names = ["plain", 'plain "%d" é],[,\\n  ', "month", "wide", "auto"]
    rows = [
        (name, 86400 * 31 * k, None if k % 7 == 3 else value * (1 + 50 * (k == 30)))
        for k, value in enumerate(noise(40))
        for name in names
    ]
    engine.set_rules([rule.with_keys({"anomaly": False}) for rule in engine.book.rules])
    engine._driver.output_size = 1000
    outcomes = list(engine.process(collect(rows)))
    pieces = [outcome.forecasts for outcome in outcomes]
    (whole,) = (outcome.stretch for outcome in outcomes if outcome.stretch is not None)
    assert len(pieces) > 1
    assert np.array_equal(whole.heads["seq"], np.concatenate([piece.heads["seq"] for piece in pieces]))
    assert list(encoded_forecasts(whole)) == [encode(m) for piece in pieces for m in forecast_messages(piece)]


@pytest.mark.parametrize(
    "names", [pa.array([7, 8]), pa.array([b"7", b"8"]), pa.array([7, 8]).dictionary_encode()]
)
def test_a_bad_value_is_not_blamed_on_an_arrow_name_that_is_not_text(names):
    rows, _, (fault,), *_ = contents(
        read_frame, encode_table(pa.table({"series": names, "value": [1, math.inf]}))
    )
    assert (rows[0][0], fault.series, fault.reason[:9]) == ("7", "8", "value inf")


def test_remote_writes_with_several_samples_leave_no_names_behind():
    request = WriteRequest()
    series = request.timeseries.add()
    series.labels.add(name="__name__", value="several")
    for k in range(3):
        series.samples.add(value=1, timestamp=1_767_225_600_000 + k)
    with patch.object(KnownNames, "_remember", None):
        body = bytes(cramjam.snappy.compress_raw(request.SerializeToString()))
        assert len(contents(remote_write.read_request, body, 1 << 20)[0]) == 3
