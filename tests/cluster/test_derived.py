"""Derived series whose members lie on several workers."""

from tests.cluster.walks import IN_ONE_PROCESS
from tests.daemon.test_derived import NAME, ROWS, in_a_fleet, values
from tests.daemons import wait_for
from tests.pods import MEMBERS, RATIO, START, derived
from tests.test_otlp import JSON, point, request

pytestmark = IN_ONE_PROCESS
RULES = (
    MEMBERS
    + derived("error_ratio", RATIO)
    + derived("calls", "sum(calls_total)")
    + derived("hits", "sum(hits_total)")
)


def test_each_member_counts_once_across_a_failover(cluster, daemons, tmp_path):
    workers = [cluster.launch(RULES) for _ in range(2)]
    bridge = daemons(RULES, start=False, kafka=cluster.section).start("bridge")
    wait_for(lambda: (now := bridge.stats())["kafka"].get("workers") == 2 and not now["trouble"], 120)
    assert bridge.observe(ROWS[:1501]) == {"ok": True, "accepted": 1501, "rejected": []}
    wait_for(lambda: len(values(bridge)) > 50)
    for worker in workers:
        worker.stop()
    cluster.start_worker(RULES)
    bridge.observe(ROWS[1501:])
    for name in (NAME, "calls"):
        expected = in_a_fleet(tmp_path, RULES, name=name)
        wait_for(lambda name=name, expected=expected: values(bridge, name) == expected)

    points = [point(step, asInt=120 * step) for step in range(4)]
    body = request(
        {"name": "hits", "sum": {"aggregationTemporality": 2, "isMonotonic": True, "dataPoints": points}}
    )
    assert bridge.http("/v1/metrics", body, JSON) == (200, {})
    wait_for(lambda: values(bridge, "hits") == [2, 2, 2] == values(bridge, "hits_total")[1:])


def test_members_that_are_written_to_kafka_directly_are_passed_on(cluster, daemons):
    rules = derived("total", 'sum({series=~"grid/.*"})')
    cluster.start_worker(rules)
    bridge = daemons(rules, start=False, kafka=cluster.section).start("bridge")
    cluster.send([(f"grid/{k}", START + 60 * step, k) for step in range(10) for k in range(10)])
    wait_for(lambda: values(bridge, "total") == [45] * 10)
    assert values(bridge, "grid/3") == [3] * 10
