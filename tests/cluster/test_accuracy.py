"""Scorecards and the record, across a failover."""

from tests.cluster.walks import IN_ONE_PROCESS
from tests.daemon.test_accuracy import RULES, accuracy
from tests.daemons import wait_for
from tests.scoring import START, STEP, check, messy_feed

pytestmark = IN_ONE_PROCESS
NAMES = [f"{kind}/{k}" for kind in ("kept", "plain") for k in range(4)]
ROWS = sorted(
    (row for k, name in enumerate(NAMES) for row in messy_feed(name, 120, k)), key=lambda row: row[1]
)


def test_accuracy_equals_a_consumers_own_scoring(cluster, daemons):
    workers = [cluster.launch(RULES) for _ in range(2)]
    bridge = daemons(RULES, start=False, kafka=cluster.section).start("bridge")
    wait_for(lambda: (now := bridge.stats())["kafka"].get("workers") == 2 and not now["trouble"], 120)
    cluster.send(ROWS[:500])
    cluster.forecasts(500)
    assert bridge.http("/api/scorecards")[1]["total"] == len(accuracy(bridge)) == len(NAMES)
    cluster.send(ROWS[500:700])
    workers[0].kill()
    cluster.send(ROWS[700:])
    cluster.forecasts(len(ROWS))
    messages, found = sorted(cluster.messages("forecasts"), key=lambda each: each["seq"]), accuracy(bridge)
    assert sorted(found) == NAMES
    for name, each in found.items():
        assert each["source"] == ("record" if name.startswith("kept") else "scorecard")
        check(each, messages)
    period = {"start": START + 50 * STEP, "end": START + 100 * STEP}
    check(bridge.http("/api/accuracy", match="kept/1", **period)[1]["series"][0], messages, **period)
    assert bridge.http("/api/record", series="kept/1")[1]["lead"] == 1
    bridge.ask({"op": "reset", "series": "kept/1"})
    assert bridge.http("/api/record", series="kept/1")[1]["values"] == []
