"""A cluster that a release has written carries on."""

import pytest

from tests.cluster.walks import IN_ONE_PROCESS, NAMES, RULES, replayed, rows
from tests.daemons import wait_for
from tests.kafkas import by_seq

pytestmark = [IN_ONE_PROCESS, pytest.mark.released]


def test_a_released_cluster_carries_on(release, cluster):
    """The old worker is killed with some series in a checkpoint, and newer observations only in the topic."""
    names = [*NAMES, "auto"]
    old = cluster.start_worker(RULES, cwd=release.folder)
    cluster.send(rows(range(150), names))
    wait_for(lambda: cluster.messages("models") and not old.stats()["fit_queue"], 300)
    cluster.forecasts(17 * 150)
    old.wait_for_checkpoint()
    model = old.get("/api/model?series=auto")["coefficients"]
    cluster.send(rows(range(150, 155), names))
    old.kill()

    first = cluster.start_worker(RULES)
    cluster.send(rows(range(155, 160), names))
    wait_for(lambda: len(by_seq(cluster.messages("forecasts"))) == 17 * 160)
    first.wait_for_checkpoint()
    first.stop()
    second = cluster.start_worker(RULES)
    cluster.send(rows(range(160, 165), names))
    wait_for(lambda: len(by_seq(cluster.messages("forecasts"))) == 17 * 165)

    expected = replayed(range(165))
    for message in (each for each in cluster.messages("forecasts") if each["series"] in NAMES):
        own = expected[message["series"], message["seq"]]
        assert (message["n"], message["value"]) == (own["n"], own["value"])
        assert message["forecast"] == pytest.approx(own["forecast"], rel=1e-9, abs=1e-9)
    described = second.get("/api/model?series=auto")
    assert (described["history"], described["status"], described["coefficients"]) == (165, "ready", model)
    assert cluster.records("rejections") == []
    second.stop()
    assert cluster.launch(RULES, cwd=release.folder).wait_to_log("newer streamfc").process.wait() != 0
