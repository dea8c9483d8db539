"""Files in the shapes that tools and services export. All their values are made up."""

import bz2
import io
import json
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from streamfc._times import iso_time
from streamfc.config import load_config
from streamfc.errors import UserError
from streamfc.files import FileOptions, read_file
from tests.depth import slow
from tests.processes import streamfc

EXPORTS = Path(__file__).parent / "exports"
EXPECTED = json.loads((EXPORTS / "expected.json").read_text())


def series_in(path, notes=None, **options):
    """Return each series' known values, with their times as text, in the order in which they come."""
    found = {}
    for collected in read_file(
        path, FileOptions(note=[].append if notes is None else notes.append, **options)
    ):
        assert not collected.faults
        names, observations = collected.batch()
        for when, value, series, _ in observations[~np.isnan(observations["value"])].tolist():
            stamp = iso_time(when).removesuffix(":00Z").removesuffix("T00:00") if when == when else None
            found.setdefault(names[series], []).append((stamp, value))
    return found


@pytest.fixture
def read(tmp_path):
    def read(content, notes=None, **options):
        content = json.dumps(content) if isinstance(content, dict | list) else content
        (path := tmp_path / "data.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return series_in(path, notes, **options)

    return read


@pytest.mark.parametrize("name", EXPECTED)
def test_an_export_gives_its_series(name):
    found = series_in(EXPORTS / name)
    for wanted in EXPECTED[name]["series"].values():
        ends = [
            (t.removesuffix(":00Z").removesuffix("T00:00"), pytest.approx(v))
            for t, v in (wanted["first"], wanted["last"])
        ]
        own = [points for key, points in found.items() if wanted.get("named", "") in key]
        assert [wanted["count"], *ends] in [[len(points), points[0], points[-1]] for points in own]


# Each has the times of its two rows, whose values are 5 and 6.
TIMES = {
    "month,v\n202401,5\n202402,6": ("2024-01-01", "2024-02-01"),
    "TIMESTAMP_START,TIMESTAMP_END,v\n202401010000,202401010030,5\n202401010030,202401010100,6": (
        "2024-01-01",
        "2024-01-01T00:30",
    ),
    "<DATE>,<TIME>,v\n20240301,093000,5\n20240301,153000,6": ("2024-03-01T09:30", "2024-03-01T15:30"),
    "# YYYYMMDD,HH,v\n20240301,23,5\n20240301,24,6": ("2024-03-01T23:00", "2024-03-02"),
    "time,v\n20240301:0010,5\n20240301T0110Z,6": ("2024-03-01T00:10", "2024-03-01T01:10"),
    "#YY MM DD hh mm v\n#yr mo dy hr mn m/s\n2024 03 01 09 50 5\n2024 03 01 10 00 6": (
        "2024-03-01T09:50",
        "2024-03-01T10:00",
    ),
    "YEAR,DOY,v\n2024,60,5\n2024,61,6": ("2024-02-29", "2024-03-01"),
    "Jahr;Monat;v\n2024;März;5\n2024;April;6": ("2024-03-01", "2024-04-01"),
    "Year,Period,v\n2024,M11,5\n2024,M12,6": ("2024-11-01", "2024-12-01"),
    "year,quarter,v\n2024,Q3,5\n2024,Q4,6": ("2024-07-01", "2024-10-01"),
    "week,v\n2024-W01,5\n2024-W02,6": ("2024-01-01", "2024-01-08"),
    "dteday,hr,v\n2024-03-01,0,5\n2024-03-01,1,6": ("2024-03-01", "2024-03-01T01:00"),
    "Date;Time;v\n13/03/2024;18.00.00;5\n13/03/2024;19.00.00;6": ("2024-03-13T18:00", "2024-03-13T19:00"),
    "Datum;Zeit;v\n13.03.2024;00:00-00:15;5\n13.03.2024;00:15-00:30;6": ("2024-03-13", "2024-03-13T00:15"),
    "when,v\n2024-03-01T10:00Z/2024-03-01T11:00Z,5\n2024-03-01 11:00 - 12:00,6": (
        "2024-03-01T10:00",
        "2024-03-01T11:00",
    ),
    "Month,v\nDec-49,5\nJan-50,6": ("1949-12-01", "1950-01-01"),
    "time,v\n2024.5,5\n2024.75,6": ("2024-07-01", "2024-10-01"),
    "time,v\n2023.0027,5\n2023.0055,6": ("2023-01-02", "2023-01-03"),
    "datetime\ttz_cd\tv\n20d\t6s\t14n\n2024-11-03 01:30\tEDT\t5\n2024-11-03 01:30\tEST\t6": (
        "2024-11-03T05:30",
        "2024-11-03T06:30",
    ),
    "Time (America/New_York),v\n2024-11-03 01:30,5\n2024-11-03 01:30,6": (
        "2024-11-03T05:30",
        "2024-11-03T06:30",
    ),
    "made,day,v\n2025-01-01,2024-03-01,5\n2025-01-01,2024-03-02,6": ("2024-03-01", "2024-03-02"),
    "Date,Year,Month,v\n2024-03-01,2024,3,5\n2024-04-01,2024,4,6": ("2024-03-01", "2024-04-01"),
    "time,v\n03/04/2024 23:00,5\n03/05/2024 00:00,6\n03/05/2024 01:00,": ("2024-03-04T23:00", "2024-03-05"),
    "DD/MM/YYYY,v\n03/04/2024,5\n04/04/2024,6": ("2024-04-03", "2024-04-04"),
    "date,v\n24-04-13,5\n24-04-14,6": ("2024-04-13", "2024-04-14"),
    "date,v\n-662688000000,5\n-660009600000,6": ("1949-01-01", "1949-02-01"),
    '"date","v"\n"1",2024-03-01,5\n"2",2024-03-02,6': ("2024-03-01", "2024-03-02"),
    "time v\n2024-03-01 10:00 5\n2024-03-01 11:00 6": ("2024-03-01T10:00", "2024-03-01T11:00"),
    "Price,v\nTicker,AAA\nDate,\n2024-03-01,5\n2024-03-02,6": ("2024-03-01", "2024-03-02"),
    "Stamp,v\n,°C\n2024-03-01,5\n2024-03-02,6": ("2024-03-01", "2024-03-02"),
}


@pytest.mark.parametrize("content", TIMES)
def test_times(read, content):
    assert read(content) == {"v": list(zip(TIMES[content], (5, 6), strict=True))}


def test_a_year_and_a_month_without_titles_and_a_time_that_is_no_value(read):
    rows = (f"{1749 + k // 12};{k % 12 + 1:02};{1749 + (k + 0.5) / 12:.3f};{k}.5" for k in range(30))
    assert {name: points[12] for name, points in read("\n".join(rows)).items()} == {
        "column4": ("1750-01-01", 12.5)
    }
    rows = (f"{1740960000000 + 60_000 * k},{k}.5,{1740960059999 + 60_000 * k},7" for k in range(30))
    assert list(read("\n".join(rows))) == ["column2", "column4"]


def test_the_autumn_hour_of_each_series_in_a_file_that_runs_backwards(read):
    local = ["01:00", "02:00", "02:00", "03:00"]
    rows = [f"2024-10-27 {clock},{name},{k}" for k, clock in enumerate(local) for name in "ab"]
    expected = list(
        zip(["2024-10-26T23:00", "2024-10-27", "2024-10-27T01:00", "2024-10-27T02:00"], range(4), strict=True)
    )
    assert read("\n".join(["time (CET/CEST),site,v", *rows[::-1]])) == {"a": expected, "b": expected}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["900 ms", "1.5 s", "2 min"], [0.9, 1.5, 120]),
        (["12.5 kWh", "13 kWh"], [12.5, 13]),
        (["950K", "1.2M", "1.5B"], [950e3, 1.2e6, 1.5e9]),
        (["512 B", "1.5 kB", "1 KiB"], [512, 1500, 1024]),
        (["21.5°C", "***", "-3 °C", "MM", ": c"], [21.5, -3]),
        (["12.3 p", "4*", "EUR 5"], [12.3, 4, 5]),
    ],
)
def test_units_and_marks(read, cells, values):
    content = "t,v\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells))
    assert [value for _, value in read(content)["v"]] == values


def test_a_number_that_looks_like_a_mark_is_noted_and_a_flag_makes_it_missing(read):
    content, notes = "t,cold,big\n1,5,900\n2,-999.0,999\n3,6,1100\n", []
    assert len(read(content, notes)["cold"]) == 3
    assert [note for note in notes if "--missing" in note] == [
        "-999 in 'cold' looks like a missing value: --missing=-999 reads it so"
    ]
    assert len(read(content, missing=["-999"])["cold"]) == 2


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "Year,Jan,Feb,Mar,J-D\n2023,1,2,3,2\n2024,4,***,6,5",
            {"data": [("2023-01-01", 1), ("2024-03-01", 6)]},
        ),
        ("month,2022,2023,2024\nJan,1,2,3\nFeb,4,5,6", {"data": [("2022-01-01", 1), ("2024-02-01", 6)]}),
        (
            "Province,Country,Lat,1/30/20,1/31/20,2/1/20\n,A,1.5,0,1,2\nX,B,2.5,3,4,5\n,B,3.5,6,7,8",
            {n: [("2020-01-30", v), ("2020-02-01", v + 2)] for n, v in (("A", 0), ("X/B", 3), ("B", 6))},
        ),
        (
            "Customer,date,8:00,16:00,0:00\n1,2024-03-01,1,2,3\n2,2024-03-01,4,5,6",
            {
                "1": [("2024-03-01T08:00", 1), ("2024-03-02", 3)],
                "2": [("2024-03-01T08:00", 4), ("2024-03-02", 6)],
            },
        ),
        (
            "time,2001,2002,2003\n2024-03-01,1,2,3",
            {name: [("2024-03-01", k + 1)] * 2 for k, name in enumerate(("2001", "2002", "2003"))},
        ),
    ],
)
def test_times_across_the_columns(read, content, expected):
    found = {name: [points[0], points[-1]] for name, points in read(content).items()}
    assert found == expected


@given(st.integers(0, 2**32))
def test_series_are_told_apart_in_any_order_and_a_status_splits_none(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "panel.csv"
    stores = [["north", "south"], [1, 2, 3]][seed % 2]
    rows = pd.MultiIndex.from_product(
        [stores, [7, 8], pd.date_range("2024-01-01", periods=int(rng.choice([20, 300])))]
    )
    table = rows.to_frame(False, ["store", "dept", "date"])
    table["status"] = rng.choice(["final", "estimated"], len(table), p=[0.8, 0.2])
    table["promo"], table["sales"] = rng.integers(0, 2, len(table)), rng.integers(0, 30, len(table))
    orders = table, table.sort_values("date", kind="stable"), table.sample(frac=1, random_state=seed % 1000)
    orders[seed // 2 % 3].to_csv(path, index=False)
    found = {name: [value for _, value in points] for name, points in series_in(path).items()}
    assert found == {
        f"{store}/{dept}/{column}": own[column].tolist()
        for (store, dept), own in table.groupby(["store", "dept"])
        for column in ("promo", "sales")
    }


def test_times_that_repeat_with_no_column_to_explain_it_are_noted(read):
    notes = []
    assert (
        len(
            read(
                "date,v,state\n"
                + "".join(f"2024-03-{d:02},{d},{'ab'[d % 2]}\n" for d in range(1, 29))
                + "2024-03-28,0,b",
                notes,
            )
        )
        == 1
    )
    assert "1 of its values repeat a time of their series, first 'v' on lines 29 and 30" in notes[-1]


def test_names_that_were_read_rightly_stay(read):
    assert list(read("date,country,code,v\n2024-03-01,Aa,A,1\n2024-03-01,Bb,B,2")) == ["Aa/A", "Bb/B"]
    assert list(read("date,a\xa0b\n2024-03-01,1")) == ["a\xa0b"]
    assert list(read([{"time": 1, "value": 1, "name": "x"}, {"time": 2, "value": 1, "name": "x"}])) == [
        "data"
    ]
    assert list(read("series,t,value\nb\xa0c,1,1\n b  c\xa0,2,1\nb c\u200b,3,1")) == ["b c"]


@slow
def test_a_pipe_stops_before_it_merges_two_series():
    rows = (f"{k % 300_000},{'ab'[k // 300_000]},{'7' * 120}\n" for k in range(300_002))
    done = streamfc("replay", "-", "--alerts", "--set", "model={d=1}", input="t,site,v\n" + "".join(rows))
    assert (done.returncode, "line 300002: a time comes again, and column 'site'" in done.stderr) == (2, True)


def test_a_late_row_stays_where_a_feed_had_it_but_rows_that_would_be_lost_are_sorted(read):
    def order(steps, **options):
        return [value for _, value in read("time,v\n" + "".join(f"{k},{k}\n" for k in steps), **options)["v"]]

    late, parts = [*range(50), 51, 50, *range(52, 99)], [*range(50, 99), *range(50)]
    assert (order(late), order(parts), order(parts, keep_order=True)) == (late, sorted(parts), parts)


FRAME = pd.DataFrame(
    {"a": [1.5, 2.5, 3.5], "b": [4.0, 5.0, 6.0]}, pd.date_range("2024-03-01", periods=3, name="when")
)
DAYS = ["2024-03-01", "2024-03-02", "2024-03-03"]
UNIX = [1709251200 + 86400 * k for k in range(3)]
A, B = FRAME["a"].tolist(), FRAME["b"].tolist()
DOCUMENTS = {
    **{
        orient: FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
    "epoch": {name: {str(1000 * t): v for t, v in zip(UNIX, FRAME[name], strict=True)} for name in "ab"},
    "numbered": FRAME.reset_index().to_json(date_format="iso", indent=1),
    "lines": FRAME.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    "hourly": {"latitude": 1.5, "units": {"time": "iso8601"}, "hourly": {"time": DAYS, "a": A, "b": B}},
    "metrics": {
        "Results": [
            {"Id": k, "Label": k, "Timestamps": DAYS[::-1], "Values": v[::-1]}
            for k, v in (("a", A), ("b", B))
        ]
    },
    "pairs": {"a": [*map(list, zip(UNIX, A, strict=True))], "b": [*map(list, zip(UNIX, B, strict=True))]},
    "targets": [
        {"target": k, "datapoints": [*map(list, zip(v, UNIX, strict=True))]} for k, v in (("a", A), ("b", B))
    ],
    "rows": {
        "results": [
            {
                "series": [
                    {"columns": ["time", "a", "b"], "values": [*map(list, zip(DAYS, A, B, strict=True))]}
                ]
            }
        ]
    },
    "keyed": {
        "Meta": {"Zone": "x"},
        "Daily": {d: {"a": str(a), "b": str(b)} for d, a, b in zip(DAYS, A, B, strict=True)},
    },
    "states": [
        [{"entity_id": k, "state": str(x), "last_changed": d} for d, x in zip(DAYS, v, strict=True)]
        for k, v in (("a", A), ("b", B))
    ],
    "sensors": [
        {"date": d, "where": k, "value": x}
        for k, v in (("a", A), ("b", B))
        for d, x in zip(DAYS, v, strict=True)
    ],
}


@pytest.mark.parametrize("shape", DOCUMENTS)
def test_json_as_tools_write_it(read, shape):
    assert read(DOCUMENTS[shape]) == {
        "a": list(zip(DAYS, A, strict=True)),
        "b": list(zip(DAYS, B, strict=True)),
    }


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def test_a_workbook_in_a_zip_file_and_other_packings(read):
    book, notes = openpyxl.Workbook(), []
    book.active.append(["These figures are made up."])
    sheet = book.create_sheet("Readings")
    for row in (
        [],
        [None, "Day", "Time", "kW"],
        *([None, datetime(2024, 3, 1), time(k), k + 0.5] for k in (1, 2)),
    ):
        sheet.append(row)
    book.create_sheet("Totals").append([datetime(2024, 3, 1) + timedelta(hours=5), 9])
    book.save(content := io.BytesIO())
    packed = zipped(**{"README": "x" * 99_999, "in/book.xlsx": content.getvalue(), "small.csv": "1\n"})
    assert read(packed, notes) == {"kW": [("2024-03-01T01:00", 1.5), ("2024-03-01T02:00", 2.5)]}
    assert ("--member picks another: 'small.csv'" in notes[0], "sheet 'Readings' is read" in notes[1]) == (
        True,
        True,
    )
    assert read(content.getvalue(), part="Totals") == {"data": [("2024-03-01T05:00", 9)]}
    assert read(packed, part="small.csv") == {"small": [(None, 1)]}
    assert read(bz2.compress(b"v\n1\n")) == {"v": [(None, 1)]}


def test_a_parquet_column_that_is_not_used_costs_nothing(read):
    columns = {"t": [1, 2], "tags": [["x"], []], "v": [5, 6], "blob": [b"\xff", b""], "at": [{"x": 1}, None]}
    parquet.write_table(pa.table(columns), content := io.BytesIO())
    assert [value for _, value in read(content.getvalue())["v"]] == [5, 6]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<!DOCTYPE html>\n<title>Sign in</title>", "it is HTML"),
        ({"status": "error", "error": "query timed out"}, "it says 'query timed out'"),
        ("date,state\n2024-03-01,on\n2024-03-02,off", "no column holds numbers: column 'state' has 'on'"),
        (zipped(**{"[Content_Types].xml": ""}), "looks like a workbook, but cannot be opened"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(9, 200)), "neither text, a workbook"),
    ],
)
def test_a_refusal_names_its_cause(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


def test_one_line_says_what_was_understood():
    series_in(EXPORTS / "entsoe_prices_dst.csv", notes := [])
    assert (
        notes[-1]
        == "times from 'MTU (CET/CEST)' (Europe/Brussels), every hour; 1 series: 'Day-ahead Price [EUR/MWh]'"
    )


def test_a_configuration_saved_as_utf_16(tmp_path):
    (tmp_path / "c.toml").write_text("[defaults]\r\nhorizon = 3\r\n", "utf-16")
    assert load_config(tmp_path / "c.toml").defaults.horizon == 3
