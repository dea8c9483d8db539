"""Columns and layouts that look like something they are not. All their values are made up."""

import io
import json

import pandas as pd
import pytest

from tests.files.test_exports import read  # noqa: F401

# ruff: noqa: F811

DAYS = [f"2024-03-{day:02}" for day in range(1, 9)]


def table(header, row, times=DAYS):
    return "\n".join([header] * bool(header) + [row(time, k) for k, time in enumerate(times)])


def ends(found):
    return {name: (len(points), *points[-1]) for name, points in found.items()}


LAST = (8, "2024-03-08")
CASES = {
    "an index near 2000": (table("Date,Index", lambda t, k: f"{t},{2000.5 + k}"), {"Index": (*LAST, 2007.5)}),
    "the day's temperature": (
        table("date,day,night", lambda t, k: f"{t},{k * k % 11},1"),
        {"day": (*LAST, 5), "night": (*LAST, 1)},
    ),
    "the day of the month": (table("date,day,v", lambda t, k: f"{t},{k + 1},1"), {"v": (*LAST, 1)}),
    "hours worked": (
        table("date,employee,hour", lambda t, k: f"{t},a,{k + 1}\n{t},b,{k}"),
        {"a": (*LAST, 8), "b": (*LAST, 7)},
    ),
    "a runner's time": (
        table("date,runner,time", lambda t, k: f"{t},a,{120 + k}\n{t},b,{210 + k}"),
        {"a": (*LAST, 127), "b": (*LAST, 217)},
    ),
    "kelvin": (table("date,temp", lambda t, k: f"{t},29{k}.0 K"), {"temp": (*LAST, 297)}),
    "thousands": (table("date,views", lambda t, k: f"{t},29{k}.0 K"), {"views": (*LAST, 297_000)}),
    "T for temperature": (table("YYYYMMDD,T", lambda t, k: f"2024030{k + 1},{50 + k}"), {"T": (*LAST, 57)}),
    "clocks that differ": (
        table("time,host,cpu", lambda t, k: f"{t} 00:00:00,a,{k}.5\n{t} 00:00:02,b,1{k}.5"),
        {"a": (*LAST, 7.5), "b": (8, "2024-03-08T00:00:02Z", 17.5)},
    ),
    "a status within bursts": (
        table("time,state,v", lambda t, k: "\n".join(f"{t} 00:0{m},{'ab'[m > k]},{m}.5" for m in range(9))),
        {"v": (72, "2024-03-08T00:08", 8.5)},
    ),
    "half-hours by number": (
        table("Date,Period,Load", lambda t, k: "\n".join(f"{t},{p},{p}.5" for p in range(1, 49))),
        {"Load": (384, "2024-03-08T23:30", 48.5)},
    ),
    "days by number": (
        table("Day,Tmstamp,v", lambda t, k: f"{k // 4},0{k % 4}:00,{k}"),
        {"v": (8, "1970-01-02T03:00", 7)},
    ),
    "compact dates, no header": (table("", lambda t, k: f"x,2024030{k + 1},{k}"), {"x": (*LAST, 7)}),
    "compact months, no title": (table(",v", lambda t, k: f"20240{k + 1},{k}"), {"v": (8, "2024-08-01", 7)}),
    "a list in each record": (
        {"list": [{"dt": t, "v": k, "weather": [{"id": 800}]} for k, t in enumerate(DAYS)]},
        {"v": (*LAST, 7)},
    ),
    "series within each time": (
        [
            {"at": t, "rates": [{"code": "a", "mid": k}, {"code": "b", "mid": 0.5}]}
            for k, t in enumerate(DAYS)
        ],
        {"a": (*LAST, 7), "b": (*LAST, 0.5)},
    ),
    "records after a summary": (
        [{"pages": 1}, [{"date": t, "v": k} for k, t in enumerate(DAYS)]],
        {"v": (*LAST, 7)},
    ),
    "named arrays beside the times": (
        {"time": DAYS, "kinds": [{"name": "a", "data": [1] * 8}, {"name": "b", "data": [2] * 8}]},
        {"a": (*LAST, 1), "b": (*LAST, 2)},
    ),
    "a zone beside the arrays": (
        {"timezone": "Europe/Berlin", "hourly": {"time": [f"{t}T05:00" for t in DAYS], "v": [1] * 8}},
        {"v": (8, "2024-03-08T04:00", 1)},
    ),
    "spellings of a name in JSON": (
        table("", lambda t, k: json.dumps({"series": ["a\xa0b", "a b "][k % 2], "time": t, "value": k})),
        {"a b": (*LAST, 7)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_doubtful_file_is_read_as_meant(read, case):
    content, wanted = CASES[case]
    assert ends(read(content)) == wanted


def test_a_merged_cell_stands_in_each_of_its_rows(read):
    index = pd.MultiIndex.from_product([["north", "south"], DAYS], names=["store", "date"])
    pd.DataFrame({"sales": range(16)}, index).to_excel(content := io.BytesIO())
    assert ends(read(content.getvalue())) == {"north": (*LAST, 7), "south": (*LAST, 15)}


def test_tables_side_by_side_are_read_one_at_a_time(read):
    content = table("Date,Sales,,Date,Price", lambda t, k: f"{t},1,,{t.replace('2024', '2023')},2")
    with pytest.raises(ValueError, match="tables side by side"):
        read(content)
    assert ends(read(content, time_column="4", value_columns=["5"])) == {"Price": (8, "2023-03-08", 2)}
