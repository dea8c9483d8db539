"""The record of published forecasts, and the `accuracy` that is worked out from it."""

import csv
import json
import sqlite3
from contextlib import closing

import pytest

from tests.daemons import receive, wait_for
from tests.processes import streamfc
from tests.scoring import START, STEP, check, messy_feed

RULES = '[[series]]\nmatch = "kept/*"\nrecord = "30d"\nhorizon = 30\n'
ROWS = sorted(messy_feed("kept/a") + messy_feed("plain", seed=1), key=lambda row: row[1])


def accuracy(daemon, **fields):
    return {each["series"]: each for each in daemon.ask({"op": "accuracy", **fields})["series"]}


def test_it_equals_a_consumers_own_scoring_across_a_kill(daemons, tmp_path):
    daemon, messages = daemons(RULES), []
    for rows in (ROWS[:230], ROWS[230:]):
        consumer = daemon.consumer("forecast/")
        daemon.observe(rows)
        messages += receive(consumer, len(rows))
        daemon.kill()
        daemon.start()
    found = accuracy(daemon)
    assert {name: (x["source"], len(x["leads"])) for name, x in found.items()} == {
        "kept/a": ("record", 30),
        "plain": ("scorecard", 3),
    }
    for each in found.values():
        check(each, messages)
    period = {"start": START + 100 * STEP, "end": START + 150 * STEP}
    (own,) = daemon.http("/api/accuracy", **period)[1]["series"]
    check(own, messages, **period)
    check(
        accuracy(daemon, last="50h", end=period["end"])["kept/a"],
        messages,
        start=period["start"] + 1,
        end=period["end"],
    )
    assert daemon.ask({"op": "describe", "series": "plain"})["accuracy"] == found["plain"]

    files = tmp_path / "out.csv", tmp_path / "out.png"
    flags = "--control", daemon.control, "--export", files[0], "--plot", files[1], "--lead", "24"
    assert "kept/a is typically" in streamfc("accuracy", "kept/*", "--last", "30d", *flags).stdout
    rows = list(csv.DictReader(files[0].read_text().splitlines()))
    errors = [abs(float(row["value"]) - float(row["forecast"])) for row in rows]
    assert sum(errors) / len(errors) == pytest.approx(found["kept/a"]["leads"][23]["mae"])
    assert files[1].read_bytes().startswith(b"\x89PNG")
    listed = streamfc(
        "accuracy", "--worst", "--format", "json", "--control", daemon.control
    ).stdout.splitlines()
    assert [json.loads(line)["series"] for line in listed] == list(found)[::-1]


def held(daemon):
    with closing(sqlite3.connect(f"file:{next(daemon.folder.glob('*.db'))}?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*), sum(length(body)) FROM record").fetchone()


def test_it_keeps_within_its_bytes_and_its_time_and_goes_with_its_series(daemons):
    daemon = daemons(RULES + '[[series]]\nmatch = "brief"\nrecord = "1s"\n', limits="record = 100_000")
    daemon.observe(rows := messy_feed("kept/a", 400))
    assert 80_000 < held(daemon)[1] < 100_000
    assert daemon.ask({"op": "record", "series": "kept/a"})["times"][-1] == rows[-1][1]
    daemon.ask({"op": "reset", "series": "kept/a"})
    assert held(daemon)[0] == 0
    daemon.observe(messy_feed("brief") + messy_feed("plain"))
    wait_for(lambda: held(daemon)[0] == 0)
    assert "keeps no record" in daemon.ask({"op": "record", "series": "plain"})["error"]
    assert daemon.http("/api/accuracy", start="soon")[0] == 400


def test_a_long_horizon_keeps_some_leads_of_every_origin(daemons):
    daemon = daemons('[defaults]\nrecord = "1d"\nhorizon = 100\n')
    consumer, rows = daemon.consumer("forecast/"), messy_feed("s", 300)
    daemon.observe(rows)
    check(found := accuracy(daemon)["s"], receive(consumer, len(rows)))
    assert [own["lead"] for own in found["leads"]] == [*range(1, 13), 16, 24, 32, 50, 64, 100]


def test_the_record_counts_only_what_suits_the_present_rule(daemons):
    daemon = daemons(RULES + "levels = [99, 50]\n")
    daemon.observe(messy_feed("kept/a"))
    before = accuracy(daemon)["kept/a"]["leads"][0]
    for keys, expected in (("", before | {"coverage": None}), ('step = "2h"', {"count": 0})):
        daemon.configure(RULES + keys)
        daemon.reload()
        wait_for(lambda expected=expected: expected.items() <= accuracy(daemon)["kept/a"]["leads"][0].items())
    daemon.observe([("kept/untimed", None, 1)])
    assert "have no times" in daemon.ask({"op": "accuracy", "match": "kept/untimed", "last": "1d"})["error"]
    reply = daemon.ask({"op": "accuracy", "last": "1d"})
    assert ([each["series"] for each in reply["series"]], reply["without_record"]) == (["kept/a"], 1)
