import math
import subprocess
import time

import cramjam
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamfc.labels import OWN_GAUGES
from streamfc.prometheus.gauges import HELP
from tests.daemons import AR1, program, wait_for
from tests.prometheuses import Prometheus, serving
from tests.remote_writes import WriteRequest
from tests.senders import STALE, remote_write

# Its name is cut short before the last labels.
POD = {"__name__": "memory_bytes", "id": "/kubepods/" + "x" * 300, "job": "kubelet", "pod": 'a "b" \\ é'}
CLASH = {"__name__": "log_lines", "level": "error", "series": "x"}


def scraped(daemon, name="streamfc_value"):
    families = text_string_to_metric_families(daemon.http("/metrics")[1])
    return [(s.labels, s.value) for family in families for s in family.samples if s.name == name]


def own_labels(gauges):
    return [{key: value for key, value in labels.items() if key != "series"} for labels, _ in gauges]


def test_gauges_carry_the_labels_that_their_series_came_with_even_after_a_kill(daemons):
    daemon = daemons(AR1, metrics='series = "*"')
    assert daemon.http("/api/v1/write", remote_write((POD, (1000, 9.0)), (CLASH, (1000, 9.0))))[0] == 204
    assert (
        daemon.http("/write", b"net/io,host=a\\ b,mount.point=/var bytes/s=9\ndisk,path=/ used=9")[0] == 204
    )
    daemon.observe([("boiler/temp", None, 9)])
    expected = [
        {"metric": "memory_bytes", "id": POD["id"], "job": "kubelet", "pod": POD["pod"]},
        {"metric": "log_lines", "exported_level": "error", "exported_series": "x"},
        {"metric": "net_io_bytes_s", "host": "a b", "mount_point": "/var"},
        {"metric": "disk_used", "path": "/"},
        {},
    ]
    for end in (daemon.kill, daemon.stop):
        assert own_labels(scraped(daemon)) == expected
        end()
        daemon.start()
    assert own_labels(scraped(daemon)) == expected
    assert daemon.http("/api/series", label="job=kubelet")[1]["total"] == 1
    subprocess.run(
        [program("promtool"), "check", "metrics"], input=daemon.http("/metrics")[1].encode(), check=True
    )


def test_each_gauge_has_what_was_published(daemons):
    daemon = daemons(f'{AR1}[[series]]\nmatch = "t*"\nbreach_above = 9.5\n', metrics='series = "*"')
    daemon.observe([(name, t, 9.2) for name in ("tank", "tub", "other") for t in (-60, 0)])
    before = daemon.get("tank")
    daemon.observe([("tank", 60, 11), ("tub", 60, 9), ("other", 60, 9)])
    after, limits = daemon.get("tank"), before["limits"]["95"]
    found = {name: [v for labels, v in scraped(daemon, name) if labels["series"] == "tank"] for name in HELP}
    own = daemon.ask({"op": "describe", "series": "tank"})["accuracy"]["leads"][0]
    assert found == {
        "streamfc_error": [own["mae"]],
        "streamfc_bias": [own["bias"]],
        "streamfc_coverage": [0.5],
        "streamfc_skill": [],
        "streamfc_value": [11],
        "streamfc_score": [after["score"]],
        "streamfc_expected": [before["forecast"][0]],
        "streamfc_expected_lower": [limits["lower"][0]],
        "streamfc_expected_upper": [limits["upper"][0]],
        "streamfc_breach_seconds": [0],  # Its value is past the threshold already.
        "streamfc_forecast": [after["forecast"][0], after["forecast"][11]],
        "streamfc_limit": [after["limits"]["95"][side][k] for k in (0, 11) for side in ("lower", "upper")],
    }
    assert scraped(daemon, "streamfc_breach_seconds")[1:] == [({"series": "tub"}, math.inf)]


def test_no_gauge_is_taken_in_again(plain):
    assert HELP.keys() == OWN_GAUGES
    before = plain.stats()
    body = remote_write(*(({"__name__": name, "series": "s"}, (1000, 1.0)) for name in HELP))
    assert plain.http("/api/v1/write", body)[0] == 204
    assert (
        plain.http("/write", b"streamfc_score,series=s gauge=1\nprometheus,series=s streamfc_limit=2")[0]
        == 204
    )
    after = plain.stats()
    assert after["series"] == before["series"]
    assert after["skipped"]["own_gauge"] - before["skipped"].get("own_gauge", 0) == len(HELP) + 2


def test_more_series_than_a_scrape_holds_are_pushed_and_do_not_come_back(daemons, servers, tmp_path):
    daemon = daemons(start=False)
    back = {
        "url": f"http://127.0.0.1:{daemon.http_port}/api/v1/write",
        "queue_config": {"batch_send_deadline": "100ms"},
    }
    prometheus = Prometheus(servers, tmp_path, {"remote_write": [back]})
    daemon.configure(f'{AR1}[metrics.push]\nurl = "{prometheus.url}/api/v1/write"\nevery = "2s"\n')
    daemon.start()
    many = [
        ({"__name__": "load", "Zone": "a", "job": "node", "unit": str(k)}, (1000, 9.0 + k))
        for k in range(1200)
    ]
    daemon.http("/api/v1/write", remote_write(*many, (POD, (1000, 9.5))))
    wait_for(lambda: prometheus.query('count(streamfc_forecast{job="node",lead="1"})') == [({}, 1200)])
    ((labels, value),) = wait_for(lambda: prometheus.query('streamfc_forecast{job="kubelet",lead="1"}'))
    assert (labels["pod"], value) == (POD["pod"], pytest.approx(9.3))
    stats = wait_for(lambda: (stats := daemon.stats())["skipped"].get("own_gauge") and stats)
    assert (stats["series"], stats["push"]["failures"]) == (1201, 0)


def test_a_push_that_fails_is_counted_and_the_next_is_fresh(daemons):
    requests, statuses = [], [401, 500, 204]

    def answer(request, body):
        requests.append(
            (request.headers, WriteRequest.FromString(bytes(cramjam.snappy.decompress_raw(body))))
        )
        return statuses.pop(0) if statuses else 204, b""

    with serving(answer) as url:
        push = f'url = "{url}/secret"\nevery = "200ms"\nseries = "a*"\n'
        push += 'token = "sesame"\nheaders.X-Scope-OrgID = "t"'
        daemon = daemons(f"{AR1}[metrics.push]\n{push}\n")
        ended = ({"__name__": "again"}, (1000, 9.0), (2000, STALE))
        daemon.http(
            "/api/v1/write",
            remote_write(({"__name__": "a"}, (1000, 9.0)), ({"__name__": "b"}, (1000, 9.0)), ended),
        )
        assert wait_for(lambda: (push := daemon.stats()["push"])["samples"] and push)["failures"] == 1
    headers, request = requests[-1]
    assert (headers["Authorization"], headers["X-Scope-OrgID"]) == ("Bearer sesame", "t")
    for series in request.timeseries:
        names = [label.name for label in series.labels]
        assert (names == sorted(names), series.labels[names.index("series")].value) == (True, "a")
        assert series.samples[0].timestamp / 1000 == pytest.approx(time.time(), abs=300)
    assert "HTTP 401" in daemon.log.read_text()
    assert not {"sesame", "secret"} & set(daemon.log.read_text().replace("/", '"').split('"'))


def pushed_labels(body):
    request = WriteRequest.FromString(bytes(cramjam.snappy.decompress_raw(body)))
    return [{label.name: label.value for label in series.labels} for series in request.timeseries]


def test_a_push_goes_on_after_a_conflict_and_halves_what_is_too_large(daemons):
    taken = set()

    def answer(_, body):
        if len(listed := pushed_labels(body)) > 1000:
            return 413, b"too large"
        names = {labels["series"] for labels in listed if labels["__name__"] == "streamfc_value"}
        if "s0" in names:
            return 409, b"out of order sample"
        taken.update(names)
        return 204, b""

    with serving(answer) as url:
        daemon = daemons(f'{AR1}[metrics.push]\nurl = "{url}"\nevery = "200ms"\n')
        daemon.observe([(f"s{k}", None, 9) for k in range(600)])
        wait_for(lambda: taken >= {f"s{k}" for k in range(200, 600)})
    assert "HTTP 409: out of order sample" in daemon.log.read_text()


@pytest.mark.parametrize("is_legacy", [False, True])
def test_labels_in_utf8_go_out_as_they_came_or_are_rewritten_and_none_is_lost(daemons, is_legacy):
    own, pushed = {"k8s.pod": "a", "k8s_pod": "b", "größe": "c"}, []
    expected = {"k8s_pod_": "a", "k8s_pod": "b", "gr__e": "c"} if is_legacy else own
    with serving(lambda _, body: (pushed.extend(pushed_labels(body)) or 204, b"")) as url:
        push = f'url = "{url}"\nevery = "200ms"\nlegacy_names = {str(is_legacy).lower()}'
        daemon = daemons(f"{AR1}[metrics.push]\n{push}\n", metrics='series = "*"')
        daemon.http("/api/v1/write", remote_write(({"__name__": "m", **own}, (1000, 9.0))))
        assert wait_for(lambda: pushed)[0].items() >= expected.items()
    accept = "text/plain;version=" + ("0.0.4" if is_legacy else "1.0.0;escaping=allow-utf-8")
    families = text_string_to_metric_families(daemon.http("/metrics", headers={"Accept": accept})[1])
    (labels,) = (family.samples[0].labels for family in families if family.name == "streamfc_value")
    assert labels.items() >= expected.items()
