import time

import pytest

from streamfc.config import Config
from streamfc.errors import UserError
from tests.daemons import AR1, wait_for
from tests.processes import streamfc
from tests.senders import remote_write

DROP = 'drop_labels = ["replica"]'


def test_a_label_is_dropped_whichever_way_it_comes_and_after_a_kill(daemons):
    daemon = daemons(AR1, ingest=DROP)
    feed, long = daemon.feed(), {"__name__": "long", "id": "x" * 300}
    for replica in "ab":
        own = [(labels | {"replica": replica}, (1000, 9.0)) for labels in ({"__name__": "up"}, long)]
        daemon.http("/api/v1/write", remote_write(*own))
        daemon.http("/write", f"cpu,host=h,replica={replica} idle=9\ndisk,path=/,replica={replica} used=9")
        daemon.observe([(f'asked{{job="j",replica="{replica}"}}', None, 9)])
        feed.send_json({"series": f"fed/replica={replica}/x", "value": 9})
    wait_for(lambda: (daemon.get("fed/x") or {}).get("n") == 2)
    daemon.kill()
    listed = daemon.start().http("/api/series")[1]["series"]
    assert {each["series"][:20]: each["labels"] for each in listed} == {
        "up": {},
        'long{id="' + "x" * 11: {"id": long["id"]},
        "cpu/host=h/idle": {"host": "h"},
        "disk/path=//used": {"path": "/"},
        'asked{job="j"}': {"job": "j"},
        "fed/x": {},
    }
    assert len(listed) == 6


def test_two_replicas_of_a_counter_give_its_rate_and_no_rejections(daemons):
    daemon, start = daemons(f"{AR1}counter = true\nstep = 60\n", ingest=DROP), round(time.time()) - 3600
    for minute in range(0, 40, 4):
        for replica, lag in (("a", 0), ("b", 7)):
            times = [60 * (minute + k) + lag for k in range(4)]
            samples = [(1000 * (start + t), 5.0 * t) for t in times]
            daemon.http("/api/v1/write", remote_write(({"__name__": "hits", "replica": replica}, *samples)))
    values = [value for value in daemon.http("/api/history", series="hits")[1]["values"] if value is not None]
    assert (len(values) > 30, values, daemon.stats()["rejected"]) == (
        True,
        pytest.approx([5] * len(values)),
        0,
    )


def test_a_replay_drops_them_too(tmp_path):
    (tmp_path / "c.toml").write_text(f"[ingest]\n{DROP}\n{AR1}")
    (tmp_path / "in.csv").write_text("series,value\ncpu/replica=a/idle,9\ncpu/replica=b/idle,9\n")
    printed = streamfc("replay", tmp_path / "in.csv", "-c", tmp_path / "c.toml").stdout
    assert ("cpu/idle" in printed, "replica" in printed) == (True, False)


def test_the_metrics_name_cannot_be_dropped():
    with pytest.raises(UserError, match="cannot be dropped"):
        Config.parse({"ingest": {"drop_labels": ["__name__"]}})
