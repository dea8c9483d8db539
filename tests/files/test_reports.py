"""Files that hold more than one plain table: lines above it, other tables, and times with a part missing."""

import pytest

from streamfc.errors import UserError
from streamfc.files.options import FileOptions
from streamfc.files.reader import read_file
from tests.files.test_exports import EXPORTS, series_in

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
MARCH = "2025-03-01", "2025-03-12"


def rows(line, count=12):
    return "".join(f"{line(k)}\n" for k in range(count))


def days(cells):
    return rows(lambda k: f"2025-03-{k + 1:02},{cells.format(k)}")


@pytest.fixture
def read(tmp_path):
    def read(content, notes=None, **options):
        (path := tmp_path / "data.csv").write_text(content)
        return series_in(path, notes, **options)

    return read


def ends(points):
    return points[0][0], points[-1][0]


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("Station,Oakby\nLatitude,51.2\nStart,2025-03-01\n\ndate,flow,rain", ["flow", "rain"]),
        ("latitude,longitude,elevation\n52.52,13.41,38.0\n\ndate,flow,rain", ["flow", "rain"]),
        ("Date,Air,Wind\n,temperature,speed", ["Air temperature", "Wind speed"]),
        ("Date,Max,Total\nand time,temp,rain", ["Max temp", "Total rain"]),
        ('Date,"Air\ntemperature","Wind\nspeed"', ["Air temperature", "Wind speed"]),
    ],
)
def test_the_titles_are_found_below_pairs_and_on_two_lines(read, above, names):
    found = read(f"{above}\n{days('{0}.5,{0}00')}")
    assert [*found] == names
    assert [(len(points), ends(points), points[-1][1]) for points in found.values()] == [
        (12, MARCH, 11.5),
        (12, MARCH, 1100),
    ]


def test_a_second_table_gives_series_of_its_own_and_a_summary_is_left_out(read):
    notes, text = [], f"time,cpu\n{days('{}.5')}\ntime,memory\n{days('{}000')}\nStatistic,Value\nmin,0.5\n"
    found = read(text, notes)
    assert {name: (len(points), points[-1][1]) for name, points in found.items()} == {
        "cpu": (12, 11.5),
        "memory": (12, 11000),
    }
    assert any("line 29 is not read" in note for note in notes)
    assert [*read(text, value_columns=["memory"])] == ["memory"]
    with pytest.raises(UserError, match="unknown column 'x'"):
        read(text, value_columns=["x"])


def test_an_accent_that_is_spelled_in_two_ways_makes_one_series(read):
    cities = ["Z\u00fcrich", "Bern", "Zu\u0308rich", "Bern"]
    found = read("time,city,v\n" + rows(lambda k: f"2025-03-{k // 2 + 1:02},{cities[k % 4]},{k}", 20))
    assert {name: len(points) for name, points in found.items()} == {"Z\u00fcrich": 10, "Bern": 10}


@pytest.mark.parametrize(
    ("above", "line", "expected"),
    [
        ("Year: 2025\nMonth,Day,v", lambda k: f"3,{k + 1}", MARCH),
        ("Rainfall for 2025\nDate,v", lambda k: f"{k + 1} Mar", MARCH),
        ("Report for March 2025\nDay,v", lambda k: k + 1, MARCH),
        ("Sales 2024\nMonth,v", lambda k: MONTHS[k], ("2024-01-01", "2024-12-01")),
        ("Report 2024\nMonth,v", lambda k: f"{MONTHS[k]}-23", ("2023-01-01", "2023-12-01")),
        ("Year,2024\ndate,v", lambda k: f"03/{k + 13}", ("2024-03-13", "2024-03-24")),
        (
            "Year 2024\ndate,v",
            lambda k: f"{k + 26}.12." if k < 6 else f"0{k - 5}.01.",
            ("2024-12-26", "2025-01-06"),
        ),
        (
            "Date:,2025-03-17\nTime,v",
            lambda k: f"{(k + 18) % 24:02}:00",
            ("2025-03-17T18:00", "2025-03-18T05:00"),
        ),
        (
            "Host a, 03/17/2025\n\nTime,,v",
            lambda k: f"{(k + 8) % 12 + 1:02}:30:00,{'AP'[k > 2]}M",
            ("2025-03-17T09:30", "2025-03-17T20:30"),
        ),
        (
            "time,v",
            lambda k: f"04.{8 + k // 4:02}.24 {k % 4 * 6:02}:00",
            ("2024-04-08", "2024-04-10T18:00"),
        ),
        ("time,v", lambda k: f"01.{k + 1:02}.24", ("2024-01-01", "2024-12-01")),
    ],
)
def test_what_a_time_lacks_comes_from_above_it_or_from_its_neighbours(read, above, line, expected):
    (points,) = read(f"{above}\n" + rows(lambda k: f"{line(k)},{k}.5")).values()
    assert (ends(points), len(points), points[-1][1]) == (expected, 12, 11.5)


def test_times_with_no_year_anywhere_are_refused_until_one_is_given(read):
    text = "date,v\n" + rows(lambda k: f"{k + 13} Mar,{k}.5")
    with pytest.raises(UserError, match="have no year, and none is given: give --date"):
        read(text)
    assert ends(read(text, date="2021")["v"]) == ("2021-03-13", "2021-03-24")


@pytest.mark.parametrize(
    ("title", "first"),
    [
        ("Time (America/New_York -05:00)", "2025-07-01T16:00"),
        ("Time (UTC-05:00) Eastern Time", "2025-07-01T16:00"),
        ("Timestamp (+02:00)", "2025-07-01T10:00"),
        ("Time [Europe/Berlin GMT+1]", "2025-07-01T10:00"),
        ("Date/Time (EST -0500)", "2025-07-01T17:00"),
        ("time_UTC+5.5", "2025-07-01T06:30"),
    ],
)
def test_a_zone_in_a_title_has_its_summer_time_whatever_offset_is_beside_it(read, title, first):
    assert read(f"{title},v\n" + rows(lambda k: f"2025-07-01 {k + 12}:00,{k}"))["v"][0] == (first, 0)


def test_records_of_several_kinds_are_refused_with_the_flag():
    with pytest.raises(UserError, match=r"column 2 seems to hold dates.*--time-column"):
        series_in(EXPORTS / "nem12_day_records.csv")


@pytest.mark.parametrize(
    "remark", ["\nSensor replaced,see log,", "\n# restarted, new sensor, same site", "Note,flow,replaced"]
)
def test_a_remark_within_a_table_costs_only_its_own_line(tmp_path, remark):
    lines = days("{0}.5,{0}00").splitlines()
    (path := tmp_path / "data.csv").write_text("\n".join(["date,flow,rain", *lines[:6], remark, *lines[6:]]))
    batches = [collected.batch() for collected in read_file(path, FileOptions(note=[].append))]
    assert {name for batch in batches for name in batch.names} == {"flow", "rain"}
    assert sum(len(batch.observations) for batch in batches) == 24


@pytest.mark.parametrize("titles", ["\nTag,cost", "\n,cost,tax", "day,cost", "date,2024"])
def test_a_second_table_is_told_by_its_titles_or_by_a_blank_line(read, titles):
    second = days(",".join(["{0}00"] * titles.count(",")))
    found = read(f"date,flow\n{days('{}.5')}{titles}\n{second}")
    assert [[(len(points), points[-1][1]) for points in found.values()][k] for k in (0, 1)] == [
        (12, 11.5),
        (12, 1100),
    ]


@pytest.mark.parametrize("foot", ["stat,v\nmin,3\nmax,4", "date,event\n2025-03-02,flood\n2025-03-05,repair"])
def test_a_table_of_totals_or_of_notes_is_left_out(read, foot):
    assert [*read(f"date,flow\n{days('{}.5')}\n{foot}\n")] == ["flow"]


def hours(host):
    return rows(lambda k: f"{2 * k:02}:00,{host},{k}")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"Station,A\ndate,v\n{days('{}')}\nStation,B\ndate,v\n{days('{}0')}", "the times of an earlier one"),
        ("".join(f"Date: 2025-03-0{day}\ntime,id,v\n{hours(1)}" for day in (1, 5)), "gives another date"),
        (f"Date: 2025-03-01\ntime,id,v\n{hours(1)}{hours(2)}", "by column 2, another series"),
        (f"Exported 2025-06-01\ntime,id,v\n{hours(1)}", "give --date"),
        (
            "".join(f"{year}\nmonth,v\n{rows(lambda k: f'{MONTHS[k]},{k}')}" for year in (2023, 2021)),
            "another year",
        ),
    ],
    ids=["stations", "days", "series", "exported", "years"],
)
def test_blocks_that_could_be_read_in_two_ways_are_refused(read, text, reason):
    with pytest.raises(UserError, match=reason):
        read(text)


def test_each_stated_series_starts_on_the_given_date(read):
    found = read(f"Date: 2025-03-01\ntime,id,v\n{hours(1)}{hours(2)}", series_columns=["id"])
    assert [*map(ends, found.values())] == [("2025-03-01", "2025-03-01T22:00")] * 2


@pytest.mark.parametrize(
    ("above", "line", "expected"),
    [
        ("Report 2025\nmonth,v", lambda k: f"22-{MONTHS[k]}", ("2022-01-01", "2022-12-01")),
        ("Year,2024\n\nmonth,v", lambda k: MONTHS[k], ("2024-01-01", "2024-12-01")),
        ("date,v\nunit,m3/s", lambda k: f"2025-03-{k + 1:02}", MARCH),
        ("Trial of March 2025\nday,v", lambda k: k, ("1970-01-01", "1970-01-01T00:00:11Z")),
    ],
)
def test_a_line_above_the_table_is_used_only_where_a_time_lacks_it(read, above, line, expected):
    found = read(f"{above}\n" + rows(lambda k: f"{line(k)},{k}.5"))
    assert (ends(found["v"]), len(found["v"])) == (expected, 12)
