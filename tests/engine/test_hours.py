"""Feeds that close: stated hours and holidays, and closures that are learned."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc import Forecaster
from streamfc.rules import Rule
from streamfc.wire.output import arrow_messages
from tests.feeds import engine_for, feed, held, noise

NEW_YORK = ZoneInfo("America/New_York")
MARKET = {"hours": "Mon-Fri 09:30-16:00", "holidays": "NYSE", "timezone": NEW_YORK.key}
CLOSED = holidays.financial_holidays("NYSE")
HOUR, DAY = 3600, 86400


def trading_days(first, count):
    days = (first + timedelta(k) for k in range(2 * count + 9))
    return [day for day in days if day.weekday() < 5 and day not in CLOSED][:count]


def bars(days, minutes=30, first=time(9, 30), count=None):
    count = count or -(-390 // minutes)
    return [
        datetime.combine(day, first, NEW_YORK).timestamp() + 60 * minutes * k
        for day in days
        for k in range(count)
    ]


def at(*fields):
    return datetime(*fields, tzinfo=NEW_YORK).timestamp()


def rows(times, values=None):
    return list(zip(["s"] * len(times), times, noise(len(times)) if values is None else values, strict=True))


@given(
    st.dates(date(1990, 1, 1), date(2040, 1, 1)),
    st.sampled_from([(5, time(9, 30)), (60, time(9, 30)), (60, time(9)), (65, time(9, 30))]),
    st.booleans(),
)
def test_steps_and_leads_skip_nights_weekends_and_holidays(start, grid, stated):
    times = bars(trading_days(start, 70 if grid[0] > 5 else 6), *grid)[1:]
    engine = engine_for(model={}, horizon=9, **MARKET, **({"step": 60 * grid[0]} if stated else {}))
    messages = feed(engine, rows(times[:-9]))
    assert [(m["n"], m["time"]) for m in messages] == list(enumerate(times[:-9], 1))
    assert [m["times"] for m in messages[3:]] == [times[k + 1 : k + 10] for k in range(3, len(messages))]
    assert (list(held(engine)), messages[-1]["step"]) == (times[:-9], 60 * grid[0])


def test_sessions_may_cross_midnight_a_change_of_the_clock_and_a_break():
    rule = {"hours": ["Sat 22:00-05:00", "Mon 09:00-11:30", "Mon 12:30-14:00"], "timezone": "Europe/Berlin"}
    message = Forecaster(step="1h", horizon=11, **rule).update(1, "2026-03-28T22:00")
    local = [datetime.fromtimestamp(t, ZoneInfo("Europe/Berlin")).strftime("%a %H:%M") for t in message.times]
    monday = [f"Mon {clock}" for clock in ("09:00", "10:00", "11:00", "12:30", "13:30")]
    assert local == ["Sat 23:00", *(f"Sun 0{hour}:00" for hour in (0, 1, 3, 4)), *monday, "Sat 22:00"]


@pytest.mark.parametrize(
    ("hours", "labels", "steps"),
    [
        (
            ["Mon-Fri 09:00-11:30", "Mon-Fri 12:30-15:00"],
            [9, 10, 11, 12.5, 13.5, 14.5],
            [9, 10, 11, 12.5, 13.5, 14.5],
        ),
        ("Mon-Fri 09:30-16:00", [9.5, *range(10, 16)], range(9, 16)),
        ("Mon-Fri 09:30-16:00", range(9, 16), range(9, 16)),
    ],
)
def test_hourly_bars_each_get_a_step_however_they_are_labelled(hours, labels, steps):
    days = [at(2026, 6, 1, 0) + DAY * day for day in range(12) if day % 7 < 5]
    engine, times = (
        engine_for(model={}, hours=hours, timezone=NEW_YORK.key),
        np.add.outer(days, HOUR * np.array(labels)),
    )
    feed(engine, rows(times.ravel(), range(times.size)))
    assert held(engine) == dict(
        zip(np.add.outer(days, HOUR * np.array(steps)).ravel(), range(times.size), strict=True)
    )


def test_a_closed_time_is_refused_with_its_reason_but_jitter_is_not():
    forecaster = Forecaster(step="5m", **MARKET)
    assert forecaster.update(1, "2026-07-02T09:29:58").time == at(2026, 7, 2, 9, 30)
    for closed in ("2026-07-02T16:00", "2026-07-03T10:00", "2026-07-04T10:00", "2026-07-06T09:20"):
        with pytest.raises(
            ValueError, match=r"outside hours = Mon-Fri 09:30-16:00 \(America/New_York\), or on a holiday"
        ):
            forecaster.update(1, closed)
    forecaster.update(1, "2026-07-02T15:59")
    assert forecaster.update(1, "2026-07-06T09:30:02").n == 79


@pytest.mark.parametrize("rule", [{"step": "business_day"}, {}, {"hours": "Mon-Fri 09:30-16:00"}])
def test_holidays_are_no_business_days(rule):
    days = trading_days(date(2026, 10, 5), 58)
    message = feed(engine_for(model={}, horizon=2, holidays="NYSE", **rule), rows(days[:-2]))[-1]
    assert message["n"] == 56
    assert [datetime.fromtimestamp(t, UTC).date() for t in message["times"]] == [
        date(2026, 12, 23),
        date(2026, 12, 24),
    ]


def test_the_daily_season_is_a_session():
    days = trading_days(date(2026, 2, 2), 40)
    shape = np.tile([90, 60, 40, 30, 25, 20, 20, 20, 25, 30, 40, 60, 100], 40)
    message = feed(engine_for(**MARKET), rows(bars(days), shape + noise(len(shape))))[-1]
    assert message["forecast"] == pytest.approx(shape[:12], abs=2)


def test_a_weekly_season_keeps_to_the_weekdays_across_holidays():
    days = trading_days(date(2024, 1, 2), 600)
    shape = np.array([100 * (day.weekday() == 4) for day in days])
    messages = feed(
        engine_for(step="business_day", holidays="NYSE", horizon=1), rows(days, shape + noise(600))
    )
    errors = np.abs([m["forecast"][0] for m in messages[300:-1]] - shape[301:])
    assert np.mean(errors > 10) < 0.02


@pytest.mark.parametrize("outliers", ["damp", "keep"])
def test_the_jump_at_an_opening_has_limits_of_its_own(outliers):
    times = bars(trading_days(date(2025, 1, 2), 400))
    opens = np.arange(len(times)) % 13 == 0
    values = 500 + np.cumsum(noise(len(times)) * np.where(opens, 6, 1))
    messages = feed(engine_for(horizon=3, outliers=outliers, **MARKET), rows(times, values))[1300:-3]
    for lead in (1, 3):
        lower, upper = (
            np.array([m["limits"]["95"][side][lead - 1] for m in messages]) for side in ("lower", "upper")
        )
        actual, target = (
            values[1300 + lead :][: len(messages)],
            np.arange(1300 + lead, 1300 + lead + len(messages)),
        )
        for chosen, variance in ((target % 13 < lead, 35 + lead), (target % 13 >= lead, lead)):
            assert np.median((upper - lower)[chosen]) == pytest.approx(2 * 1.96 * np.sqrt(variance), rel=0.2)
            assert np.mean(((lower <= actual) & (actual <= upper))[chosen]) > 0.9


def test_arrow_output_carries_the_times():
    engine, times = engine_for(horizon=2, **MARKET), bars(trading_days(date(2026, 3, 5), 3))
    feed(engine, rows(times[:26]))
    (stream,) = arrow_messages(engine.current(["s"]))
    assert pa.ipc.open_stream(stream).read_all()["times"].to_pylist() == [times[26:28]]


def test_a_breach_is_timed_by_the_open_hours():
    events, engine = (
        [],
        engine_for(model={"d": 1, "mean": 1}, step="30m", breach_above=3, horizon=3, **MARKET),
    )
    feed(engine, [("s", at(2026, 3, 6, 15, 0), 0)], events=events)
    assert (events[0]["lead"], events[0]["at"]) == (3, at(2026, 3, 9, 10, 0))


def live(engine, times):
    for row in rows(times):
        feed(engine, [row], now=row[1])


@pytest.mark.parametrize("rule", [MARKET, {}], ids=["stated", "learned"])
def test_closed_time_does_not_make_a_series_stale(rule):
    engine, times = engine_for(model={}, **rule), bars(trading_days(date(2026, 2, 23), 20), 5)

    def is_stale(*moment):
        return engine.idle(0, 1, at(*moment), 0).stale == ["s"]

    live(engine, times[: 14 * 78])  # Until Thursday 12 March; the clocks changed on the 8th.
    assert [is_stale(2026, 3, 13, *clock) for clock in ((3, 0), (9, 35), (14, 0))] == [False, False, True]
    live(engine, times[14 * 78 : 15 * 78])
    assert [is_stale(2026, 3, *moment) for moment in ((14, 14), (16, 9, 35), (16, 14))] == [
        False,
        False,
        True,
    ]
    live(engine, times[15 * 78 : 15 * 78 + 20])
    assert is_stale(2026, 3, 16, 12, 30)


def test_one_outage_is_no_closure():
    engine, start = engine_for(model={}), 1_750_000_200
    live(engine, [start + 300 * k for k in range(388) if not 100 <= k < 200])
    assert engine.idle(0, 1, start + 300 * 400, 0).stale == ["s"]


def test_a_closure_that_recurs_holds_nothing_back_and_degrades_nothing():
    times = bars(trading_days(date(2025, 1, 2), 400), 60, time(9), 7)
    values = 150 * np.exp(np.cumsum(0.004 * noise(len(times)) * np.tile([3, 1, 1, 1, 1, 1, 1], 400)))
    engine = engine_for()
    feed(engine, rows(times[:21], values[:21]))
    published = [feed(engine, [row]) for row in rows(times, values)[21:]]
    assert [[m["time"] for m in messages] for messages in published] == [[t] for t in times[21:]]
    assert np.mean([messages[0]["status"] == "degraded" for messages in published]) < 0.02
    assert "times" not in published[-1][0]
    assert feed(engine, [("s", times[-1] + 2 * DAY, 1)]) == []  # A leap to another time of day is still held.


def test_new_hours_keep_each_open_value_at_its_time():
    engine, start = engine_for(model={}), at(2026, 3, 5, 0, 0)
    feed(engine, [("s", start + 1800 * k, k) for k in range(300)])
    engine.set_rules([Rule.parse({"model": {}, **MARKET})])
    engine.commands.retune("s")
    expected = {t: (t - start) / 1800 for t in bars(trading_days(date(2026, 3, 5), 4))}
    assert held(engine) == expected
    assert feed(engine, [("s", at(2026, 3, 11, 9, 30), 0)])[0]["time"] == at(2026, 3, 11, 9, 30)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hours": "9 to 5"}, "Mon-Fri 09:30-16:00"),
        ({"hours": "Mon-Fry 09:00-17:00"}, "'fry' is no day"),
        ({"hours": "Mon 25:00-26:00"}, "past the end of the day"),
        ({"hours": 9}, "hours are written like"),
        ({"holidays": "NYSEE"}, "the nearest known one is 'NYSE'"),
        ({"holidays": "DE-XX"}, "unknown region of DE"),
        ({"holidays": ["2026-13-01"]}, "not a date"),
        ({"valid": [5, 1]}, "5 is above 1"),
        ({"valid": 5}, "the lowest and the highest"),
        ({"circular": 360, "counter": True}, "an angle"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(ValueError, match=message):
        Forecaster(**keys)


def test_holidays_may_be_a_region_or_dates():
    for closed in ("DE-BY", [date(2026, 1, 6)], ["2026-01-06"]):
        message = Forecaster(step="business_day", holidays=closed).update(1, "2026-01-05")
        assert datetime.fromtimestamp(message.times[0], UTC).date() == date(2026, 1, 7)
