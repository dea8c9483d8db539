"""Each decoder with a valid input to mutate. Whatever the bytes, only `UserError` may come out.

For coverage-guided fuzzing, install atheris and run: python -m tests.wire.fuzzing -max_total_time=60
"""

import gc
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import FunctionType

import cramjam
import numpy as np
import pyarrow as pa

from streamfc.daemon.control import parse_request
from streamfc.errors import UserError
from streamfc.files import read_file
from streamfc.wire.arrow import encode_table
from streamfc.wire.collector import Collector
from streamfc.wire.fields import check_name
from streamfc.wire.frames import read_frame
from streamfc.wire.json_paths import JsonPaths
from streamfc.wire.messages import encode
from streamfc.wire.remote_write import read_request
from tests.senders import remote_write

PATHS = JsonPaths(records="d", series=["a.0"], time="t", value=["*"])


def file(data, into):
    with tempfile.NamedTemporaryFile() as saved:
        Path(saved.name).write_bytes(data)
        for collected in read_file(Path(saved.name)):
            check(collected)


def prometheus(data, into):
    read_request(data, into, 1 << 20)


def protobuf(data, into):
    prometheus(bytes(cramjam.snappy.compress_raw(data)), into)


WRITE = remote_write(({"__name__": "up", "a": "b"}, (1700000000000, 1.5)))
TARGETS = [
    (
        read_frame,
        b'[{"series": "a", "time": "2026-01-05T10:00:00+01:00", "value": "1e3"}]\n{"value": NaN}',
    ),
    (read_frame, b'cpu,a=b\\ c x=1i,s="q" 1700000000000000000\n# c\nm y=-1.5'),
    (lambda data, into: read_frame(data, into, PATHS, "t"), b'{"a": [7], "d": [{"t": 1700000000, "x": 1}]}'),
    (
        lambda data, into: parse_request(data, {"feed", "read"}),
        b'{"op": "observe", "observations": [], "producer": "p", "batch": 1}',
    ),
    (prometheus, WRITE),
    (read_frame, encode_table(pa.table({"series": ["a", "b"], "time": [1, 2], "value": [1.5, None]}))),
    (protobuf, bytes(cramjam.snappy.decompress_raw(WRITE))),
    (file, b'Title\nseries;date;time;value\na;13/01/2025;10:00 PM;"1.234,5"\nb;5 Jan 2025;11:00;(3)\n'),
    (file, b"year,month,a,b\n2020,1,1.5,\n2020,2,2,NA\n"),
    (file, b'{"time": "03/14/2025", "value": 1}\n[{"value": "n/a"}]\n'),
]


def check(collected):
    names, observations = collected.batch()
    assert [check_name(name) for name in names] == names
    assert not np.isinf([observations["time"], observations["value"]]).any()
    encode({"reasons": [fault.reason for fault in collected.faults]})


def decode(target, data):
    into = Collector(1000)
    with suppress(UserError):
        TARGETS[target % len(TARGETS)][0](data, into)
    check(into)


if __name__ == "__main__":
    import atheris

    for found in gc.get_objects():
        if type(found) is FunctionType and str(found.__module__).startswith("streamfc.wire"):
            atheris.instrument_func(found)
    with tempfile.TemporaryDirectory() as corpus:
        for number, (_, seed) in enumerate(TARGETS):
            Path(corpus, str(number)).write_bytes(bytes([number]) + seed)
        atheris.Setup([*sys.argv, corpus], lambda data: decode(data[0], data[1:]) if data else None)
        atheris.Fuzz()
