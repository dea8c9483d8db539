import gzip
import itertools
import json
import subprocess
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from streamfc.errors import UserError
from streamfc.files import FileOptions, read_file
from tests.processes import COMMAND, streamfc

TIMES = [datetime(2025, 3, 11) + timedelta(hours=15 * k) for k in range(6)]
VALUES = [1234.5, -0.25, None, 987.0, 1_000_000.75, 3.125]
SECONDS = [time.replace(tzinfo=UTC).timestamp() for time in TIMES]
NAMES = ["café", "b c"]
EXPECTED = {
    "long": [(name, time, value) for time, value in zip(SECONDS, VALUES, strict=True) for name in NAMES],
    "single": [("data", None, value) for value in VALUES],
}
EXPECTED["wide"] = EXPECTED["long"]


def saved(layout, delimiter=",", date=str, number=str, missing="NA", header=str, above="", end="\n", order=1):
    cells = [missing if value is None else number(value) for value in VALUES]
    pairs = list(zip(map(date, TIMES), cells, strict=True))[::order]
    titles, rows = {
        "long": (
            ["series", "time", "value"],
            [[name, time, cell] for time, cell in pairs for name in NAMES[::order]],
        ),
        "wide": (["time"], [[time, cell, cell] for time, cell in pairs]),
        "single": (["value"], [[cell] for cell in cells]),
    }[layout]
    table = [[*map(header, titles), *(NAMES if layout == "wide" else ())], *rows]
    return above + "".join(
        delimiter.join(f'"{c}"' if delimiter in c else c for c in row) + end for row in table
    )


def european(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "clean": {},
    "tabs": {"delimiter": "\t"},
    "pipes, padded": {"delimiter": " | "},
    "european": {"delimiter": ";", "number": european, "date": lambda t: f"{t:%d.%m.%Y %H:%M}"},
    "quoted decimal commas": {"number": lambda v: str(v).replace(".", ",")},
    "thousands": {"number": "{:,}".format},
    "spaced thousands": {"delimiter": ";", "number": lambda v: european(v).replace(".", "\u202f")},
    "accountant": {"number": lambda v: f"(${-v})" if v < 0 else f"${v:,}"},
    "title": {"above": "Export, made 2025-04-01\n\n# by the plant\n"},
    "declared": {"above": "sep=;\n", "delimiter": ";"},
    "blank rows": {"end": "\r\n\r\n"},
    "old mac": {"end": "\r"},
    "capitals": {"header": str.upper, "missing": "#N/A"},
    "other headers": {
        "header": {"series": "unique_id", "time": "Time Stamp (UTC)", "value": "y"}.get,
        "missing": "-",
    },
    "day first": {"date": lambda t: f"{t:%d/%m/%Y %H:%M:%S}"},
    "american": {"date": lambda t: f"{t:%m/%d/%y %I:%M %p}"},
    "named months": {"date": lambda t: f"{t:%a, %d %b %Y %H:%M:%S} GMT"},
    "long months": {"date": lambda t: f"{t:%B %d, %Y at %I%p}"},
    "milliseconds": {"date": lambda t: str(int(t.replace(tzinfo=UTC).timestamp() * 1000))},
    "spreadsheet days": {"date": lambda t: str((t - datetime(1899, 12, 30)) / timedelta(1))},
    "newest first": {"order": -1},
}


@pytest.fixture
def read(tmp_path):
    def read(content, faults=None, **options):
        path, found = tmp_path / "data.csv", []
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        for collected in read_file(path, FileOptions(**options)):
            assert faults is not None or not collected.faults
            (faults if faults is not None else []).extend(collected.faults)
            names, rows = collected.batch()
            found += [
                (names[s], None if np.isnan(t) else t, None if np.isnan(v) else v)
                for t, v, s, _ in rows.tolist()
            ]
        return found

    return read


def by_series(observations):
    return sorted(observations, key=lambda observation: observation[0])


@pytest.mark.parametrize(("layout", "form"), list(itertools.product(EXPECTED, FORMS)))
def test_an_ordinary_file_reads_as_a_clean_one(read, layout, form):
    assert by_series(read(saved(layout, **FORMS[form]))) == by_series(EXPECTED[layout])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_and_gzip(read, encoding, pack):
    assert read(pack(saved("long").encode(encoding))) == EXPECTED["long"]


def test_parquet_and_json(read, tmp_path):
    times = pa.array(TIMES, pa.timestamp("ns", "UTC"))
    parquet.write_table(pa.table({"Date": times, NAMES[0]: VALUES, NAMES[1]: VALUES}), tmp_path / "p")
    assert read((tmp_path / "p").read_bytes()) == EXPECTED["wide"]
    records = [
        {"s": name, "t": f"{datetime.fromtimestamp(t, UTC):%d/%m/%Y %H:%M}", "p": v}
        for name, t, v in EXPECTED["long"]
    ]
    assert (
        read(json.dumps(records, indent=1), series_columns=["s"], time_column="t", value_columns=["p"])
        == EXPECTED["long"]
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5\n2\n", [("data", None, 1.5), ("data", None, 2)]),
        ("value\n1,5\n2\n", [("data", None, 1.5), ("data", None, 2)]),
        ("a,1970-01-02,5\n", [("a", 86400, 5)]),
        (",temp\n0,5\n1,6\n", [("temp", None, 5), ("temp", None, 6)]),
        (
            "time,101,102\n1970-01-02,5,\n1970-01-03,,6\n",
            [("101", 86400, 5), ("101", 172800, None), ("102", 172800, 6)],
        ),
        ("Date,Time,kW\n1970-01-01,01:00,5\n", [("kW", 3600, 5)]),
        ("Year,Month,sales\n1970,2,5\n", [("sales", 31 * 86400, 5)]),
        ("year,sales\n1970,5\n1971,6\n", [("sales", 0, 5), ("sales", 365 * 86400, 6)]),
        ("quarter,gdp\n1970Q2,5\n", [("gdp", 90 * 86400, 5)]),
        (
            "site,ts,in,out\na,1,5,6\nb,1,7,8\n",
            [("a/in", 1, 5), ("a/out", 1, 6), ("b/in", 1, 7), ("b/out", 1, 8)],
        ),
        ("sensor_id,time,value,unit\n7,1,5,C\n", [("7", 1, 5)]),
        ('n\n987\n"1,234"\n', [("n", None, 987), ("n", None, 1234)]),
        ("t  v\n1  5\n2  6\n", [("v", 1, 5), ("v", 2, 6)]),
    ],
)
def test_layouts(read, content, expected):
    assert read(content) == expected


@pytest.mark.parametrize(
    ("content", "flag", "options", "first"),
    [
        ("time,value\n03/04/1970,1\n", "--day-first", {"day_first": True}, ("data", 92 * 86400, 1)),
        ("time;value\n1;1.234\n", "--decimal", {"decimal": ","}, ("data", 1, 1234)),
        ('value\n"1,234"\n', "--decimal", {"decimal": ","}, ("data", None, 1.234)),
        ("1,5\n2,5\n", "--delimiter", {"delimiter": ","}, ("column1", None, 1)),
        ("time,value\n45000,1\n", "--time-unit", {"time_unit": "s"}, ("data", 45000, 1)),
        ("city,value\na,1\nb,2\n", "--series-column", {"series_columns": ["City"]}, ("a", None, 1)),
        (
            "series,value\nкотёл,1\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
            ("котёл", None, 1),
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, flag, options, first):
    with pytest.raises(UserError, match=flag):
        read(content)
    assert read(content, **options)[0] == first


def test_a_later_row_settles_what_the_first_thousands_leave_open(read):
    times = [datetime(1970, 2, 1) + timedelta(minutes=k) for k in range(20_000)]
    found = read(
        "time,value\n" + "".join(f"{time:%d/%m/%Y %H:%M},1\n" for time in times[::-1][2000:] + times[:0])
    )
    assert [time for _, time, _ in found] == [31 * 86400 + 60 * k for k in range(18_000)]
    assert read("time,value\n" + "".join(f"{time:%d/%m/%Y %H:%M},1\n" for time in times))[0][1] == 31 * 86400


def test_nothing_is_misread_in_silence(read):
    faults = []
    content = (
        "time;value\n13/01/1970;oops\n14/01/1970;1,5\n15/01/1970;2.5\n01/16/1970;3\nTotal;7\n17/01/1970;1;2\n"
    )
    assert read(content, faults) == [("data", 13 * 86400, 1.5)]
    assert [fault.position for fault in faults] == [2, 4, 5, 6, 7]


def test_a_live_pipe_is_answered_line_by_line():
    with subprocess.Popen(
        [*COMMAND, "replay", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as replay:
        replay.stdin.write(b"value\n")
        for value in (1, 2, 3):
            replay.stdin.write(b"%d\n" % value)
            assert json.loads(replay.stdout.readline())["value"] == value


def test_the_flags_reach_the_reader_and_replay_prints_csv():
    flags = "--day-first", "--decimal", ",", "--name", "=x", "--horizon", 1, "--format", "csv"
    header, row = streamfc(
        "replay", "-", *flags, input="d;v\n03/04/2025;1.234\n04/04/2025;1\n"
    ).stdout.splitlines()[:2]
    assert header == "series,n,value,lead,time,forecast,lower_95,upper_95"
    assert row.startswith("'=x,1,1234.0,1,,1234.0,")
