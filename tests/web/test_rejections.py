import gzip

from streamfc.daemon.rejected_feeds import MOST_FEEDS, MOST_UNAUTHORISED, UNAUTHORISED, RejectedFeeds
from streamfc.engine import Rejection
from tests.daemons import AR1, receive, wait_for

TOKEN = {"Authorization": "Bearer sesame"}


def feeds(daemon, **query):
    return daemon.http("/api/rejections", headers=TOKEN, **query)[1]["feeds"]


def test_input_without_a_name_has_a_row_for_each_topic_or_host(daemons):
    daemon = daemons(AR1)
    feed = daemon.feed()
    for topic, body in (
        (b"plant/1", b"{oops"),
        (b"plant/2", b"{oops"),
        (b"plant/1", b"[7]"),
        (b"plant/1", b"[8]"),
    ):
        feed.send_multipart([topic, body])
    daemon.http("/write", b"cpu,host=web-1 usage=\ncpu,host=web-\xff usage=")
    wait_for(lambda: daemon.stats()["rejected"] == 6)
    assert sorted(each["rejected"] for each in feeds(daemon)) == [1, 1, 1, 3]
    (first,) = feeds(daemon, label="topic=plant/1")
    assert first["source"] == {"topic": "plant/1", "sender": "127.0.0.1"}
    assert [reason[:8] for reason in first["reasons"]] == ["an obser", "not JSON"]
    (line,) = feeds(daemon, label="host=web-1")
    assert (line["source"]["route"], len(feeds(daemon, q="plant/*"))) == ("/write", 2)


def test_writes_that_are_refused_whole_are_listed_and_a_strangers_are_not_published(daemons):
    daemon = daemons(AR1, http='token = "sesame"', limits="frame_bytes = 2000")
    published, zipped = daemon.consumer("reject/"), TOKEN | {"Content-Encoding": "gzip"}
    assert daemon.http("/api/v1/write", b"")[0] == daemon.http("/api/stats")[0] == 401
    assert daemon.http("/write", b"junk", zipped)[0] == 400
    assert daemon.http("/api/observations", gzip.compress(b" " * 3000), zipped)[0] == 413
    assert [message["kind"] for message in receive(published, 2)] == ["malformed", "limit"]
    assert {each["source"]["route"]: each["kind"] for each in feeds(daemon)} == {
        "/api/v1/write": UNAUTHORISED,
        "/write": "malformed",
        "/api/observations": "limit",
    }


def test_strangers_push_out_no_other_feed():
    rejected_feeds = RejectedFeeds()
    rejected_feeds.note(Rejection(0, "why", "ours"), 0)
    for k in range(2 * MOST_FEEDS):
        rejected_feeds.note(Rejection(-1, "no token", None, UNAUTHORISED, {"agent": f"{k}" + "x" * 999}), k)
    *strangers, ours = rejected_feeds.listed()
    assert (len(strangers), len(strangers[0].source["agent"]), ours.series) == (
        MOST_UNAUTHORISED,
        100,
        "ours",
    )
