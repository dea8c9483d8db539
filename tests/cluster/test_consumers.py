"""Slow readers and bars, through a bridge and across the death of a worker."""

from itertools import islice

from tests.cluster.walks import IN_ONE_PROCESS
from tests.daemon.test_slow_readers import RULES, steps, stream, until
from tests.daemons import wait_for
from tests.scoring import START

pytestmark = IN_ONE_PROCESS
NAMES = [f"m/{k}" for k in range(16)]


def wait_for_workers(bridge, count):
    wait_for(lambda: (now := bridge.stats())["kafka"].get("workers") == count and not now["trouble"], 120)


def alerts_of(events, count):
    return list(islice((each for each in events if each["event"] in ("alert", "lost")), count))


def test_a_stream_resumes_over_all_workers_and_says_once_that_a_dead_ones_alerts_are_lost(cluster, daemons):
    workers = [cluster.launch(RULES) for _ in range(2)]
    bridge = daemons(RULES, start=False, kafka=cluster.section).start("bridge")
    wait_for_workers(bridge, 2)
    wait_for(lambda: all(worker.stats()["kafka"]["partitions"] == 2 for worker in workers), 120)
    bridge.observe(steps(0, 1, [*NAMES, "other"]))
    cluster.forecasts(17)
    with stream(bridge, "match=m/*&latest=true") as events:
        start = next(events)["id"]
        assert sorted(each["series"] for each in islice(events, 16)) == sorted(NAMES)

    bridge.observe(steps(1, 3, [*NAMES, "other"], 1e4))
    wait_for(lambda: sum(each["kind"] == "breach" for each in cluster.messages("alerts")) == 17)
    published = sorted(each["id"] for each in cluster.messages("alerts") if each["series"] != "other")
    with stream(bridge, "match=m/*", start) as events:
        assert [each.get("id") for each in alerts_of(events, len(published))] == published

    workers[0].kill()
    wait_for_workers(bridge, 1)
    with stream(bridge, "match=m/*", str(published[-1])) as events:
        (lost,) = alerts_of(events, 1)
    assert lost["event"] == "lost"
    with bridge.client() as client, stream(bridge, "match=m/*", lost["id"]) as events:
        subscription = client.subscribe("m/*", current=False, alerts=True)
        bridge.observe(steps(0, 1, ["m/new"], 1e4))
        assert [(each["event"], each["series"]) for each in alerts_of(events, 1)] == [("alert", "m/new")]
        assert until(subscription, lambda each: "kind" in each)[-1]["kind"] == "breach"


def test_each_bar_is_published_once_though_its_worker_dies_and_no_trade_ends_the_last(cluster):
    rules = '[defaults]\nstep = "4s"\nsame_step = "sum"\npublish = "step_end"\n'
    trades = [("s", START + second, 1) for second in range(16)]
    worker = cluster.start_worker(rules)
    cluster.send(trades[:8])
    cluster.forecasts(2)
    worker.kill()
    cluster.send(trades[8:])
    cluster.start_worker(rules)
    found = [(each["seq"], each["value"], each["complete"]) for each in cluster.forecasts(4).values()]
    assert found == [(seq, 4, True) for seq in (1, 2, 3, 4)]
