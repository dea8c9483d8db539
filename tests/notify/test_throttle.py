from hypothesis import given
from hypothesis import strategies as st

from streamfc.notify.throttle import AlertThrottle


def alert(series, now, state="firing", kind="anomaly", **more):
    return {"series": series, "kind": kind, "state": state, "seq": 1, "time": now, "since": now, **more}


def test_a_flood_is_a_summary_and_the_worst_few():
    gate = AlertThrottle(20)
    *worst, summary = gate.take([alert(f"s{k}", 10, score=k + 1) for k in range(3000)], 10)
    assert [each["series"] for each in worst] == [f"s{k}" for k in range(2999, 2994, -1)]
    assert (summary["series"], summary["count"]) == ("*", 2995)
    assert len(gate.take([alert("other", 11, kind="breach")], 11)) == 1
    assert [each["series"] for each in gate.take([alert("later", 500)], 500)] == ["later"]
    ended = gate.take([alert(f"s{k}", 10, "resolved") for k in range(3000)], 600)
    assert [(each["series"], each["state"]) for each in ended][4:] == [
        ("s2999", "resolved"),
        ("*", "resolved"),
    ]


def test_a_flood_that_goes_on_is_told_of_once_a_minute():
    gate = AlertThrottle(20)
    sent = [
        each
        for now in range(1, 301)
        for each in gate.take([alert(f"{now}/{k}", now) for k in range(10)], now)
    ]
    assert len(sent) == 20 + 5 * 6


def test_adopted_alerts_are_not_told_of_again_and_hide_no_news():
    gate = AlertThrottle(20)
    for names in range(100), range(100, 120):
        gate.adopt([alert(f"s{k}", 10, score=k + 1) for k in names], 10)
    assert gate.take([alert("new", 20, score=0.5)], 20) == []
    gate.adopt([alert("s120", 10, score=121)], 80)
    assert [(each["series"], each.get("count")) for each in gate.take([], 80)] == [("new", None), ("*", 116)]


def test_the_soonest_breaches_are_the_worst():
    sent = AlertThrottle(1).take([alert(f"s{k}", 1, kind="breach", seconds=100 - k) for k in range(50)], 1)
    assert sent[0]["series"] == "s49"


@given(st.lists(st.tuples(st.sets(st.integers(0, 40)), st.sampled_from([1, 30, 200])), max_size=12))
def test_a_receiver_hears_the_end_of_all_that_it_heard_begin_and_of_nothing_else(moments):
    gate, firing, heard, now = AlertThrottle(4), set(), set(), 1
    for changed, wait in [*moments, (None, 100)]:
        changed, now = set(firing) if changed is None else changed, now + wait
        for sent in gate.take(
            [alert(str(k), now, "resolved" if k in firing else "firing") for k in changed], now
        ):
            (heard.add if sent["state"] == "firing" else heard.remove)(sent["series"])
        firing ^= changed
        assert "*" in heard or heard == set(map(str, firing))
    assert (heard, gate.known) == (set(), set())
