import json
import math
import time
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from streamfc.config import Endpoint
from streamfc.errors import PassingError
from streamfc.prometheus import ranges
from tests.daemons import AR1
from tests.feeds import noise
from tests.processes import streamfc
from tests.prometheuses import Prometheus, serving
from tests.senders import remote_write

COUNTERS = '[[series]]\nmatch = "*_total{*"\ncounter = true\n'


def load(daemon, url, *flags, **options):
    return streamfc("load", "--prometheus", url, *flags, "-c", daemon.config, **options)


def last_values(daemon, name, steps):
    past = daemon.http("/api/history", series=name, steps=steps)[1]
    return np.array(past["times"]), np.array(past["values"], float)


def test_what_is_loaded_is_what_remote_write_would_have_sent(daemons, servers, tmp_path):
    """The series are scraped at different intervals and phases, and the server answers only small queries."""
    settings = {"global": {"external_labels": {"site": "north"}}}
    prometheus = Prometheus(servers, tmp_path, settings, ["--query.max-samples=9000"])
    now = time.time() // 1
    quick, slow = now - 3.25 - 15 * np.arange(12_000)[::-1], now - 41 - 60 * np.arange(3000)[::-1]
    rises, loads = np.cumsum(15 * (np.arange(12_000) % 7)), 9 + noise(3000) / 4
    loads[[-9, -5]] = math.inf, math.nan
    counter, gauge = {"__name__": "hits_total", "job": "a"}, {"__name__": "load", "job": "a", "id": "x" * 300}
    own = {"__name__": "streamfc_value", "job": "a"}
    prometheus.seed((counter, quick, rises * 1.0), (gauge, slow, loads), (own, slow, loads))
    daemon = daemons(AR1 + COUNTERS, limits="batch = 5000")
    live = [(round(1000 * t), float(v)) for t, v in zip(quick[-5:], rises[-5:], strict=True)]
    assert daemon.http("/api/v1/write", remote_write((counter | {"site": "north"}, *live)))[0] == 204

    for _ in range(2):
        done = load(daemon, prometheus.url, "--query", '{job="a"}', "--last", "3d")
        assert done.stderr.splitlines()[-2:] == ["sent 14,999 samples of 2 series", "2 of 2 series are ready"]
        daemon.kill()
        first, second = daemon.start().ask({"op": "list"})["series"]
        assert (first["series"], first["n"], second["n"]) == (
            'hits_total{job="a",site="north"}',
            11_999,
            3000,
        )
        whole = daemon.http("/api/history", series=first["series"], start=0, points=10)[1]
        assert (whole["held"], max(whole["highs"]), min(whole["lows"])) == ([quick[1], quick[-1]], 6, 0)
        np.testing.assert_allclose(
            last_values(daemon, first["series"], 5000),
            [quick[-5000:], np.arange(7000, 12_000) % 7],
            rtol=1e-12,
        )
        np.testing.assert_array_equal(
            last_values(daemon, second["series"], 3000), [slow, np.where(np.isinf(loads), np.nan, loads)]
        )
    assert daemon.ask({"op": "describe", "series": second["series"]})["labels"]["site"] == "north"

    assert (
        "give --name"
        in load(daemon, prometheus.url, "--query", "rate(hits_total[5m])", "--last", "1h").stderr
    )
    load(
        daemon, prometheus.url, "--query", "rate(hits_total[5m])", "--last", "1h", "--name", "job:hits:rate5m"
    )
    assert daemon.get('job:hits:rate5m{job="a",site="north"}')["value"] == pytest.approx(3, abs=0.3)
    assert "would mix" in load(daemon, prometheus.url, "--query", '{job="a"}', "--name", "x").stderr
    assert "parse error" in load(daemon, prometheus.url, "--query", "rate(").stderr
    assert "no samples" in load(daemon, prometheus.url, "--query", "absent_metric").stderr


def test_a_server_that_was_just_down_gives_every_sample(plain, servers, tmp_path):
    prometheus, now = Prometheus(servers, tmp_path), time.time() // 1
    times = np.append(now - 400 - 15 * np.arange(600)[::-1], now - 5)
    prometheus.seed(({"__name__": "restarted"}, times, 9 + noise(len(times))))
    done = load(plain, prometheus.url, "--query", "restarted", "--last", "3h")
    assert "sent 601 samples of 1 series" in done.stderr, done.stderr


def test_a_server_that_has_only_range_queries_and_wants_a_token(plain, tmp_path):
    counts = []

    def answer(request, _):
        fields = dict(parse_qsl(urlsplit(request.path).query))
        if request.headers["Authorization"] != "Bearer sesame":
            return 401, b""
        if not request.path.startswith("/prefix/api/v1/query_range?"):
            return 404, b""
        start, end, step = (float(fields[key]) for key in ("start", "end", "step"))
        counts.append(len(times := np.arange(start, end + step / 2, step)))
        result = [{"metric": {"__name__": "mocked"}, "values": [[t, "9.5"] for t in times.tolist()]}]
        return 200, json.dumps(
            {"status": "success", "data": {"resultType": "matrix", "result": result}}
        ).encode()

    (tmp_path / "token").write_text("sesame\n")
    with serving(answer) as url:
        refused = load(plain, f"{url}/prefix/", "--query", "mocked")
        assert (refused.returncode, "refused access (HTTP 401)" in refused.stderr) == (2, True)
        assert (
            load(plain, f"{url}/prefix/", "--query", "mocked", "--token-file", tmp_path / "token").returncode
            == 0
        )
    assert max(counts) <= 11_000
    assert (plain.get("mocked")["n"], plain.get("mocked")["step"]) == (21 * 1440 + 1, 60)
    assert "cannot reach" in load(plain, url, "--query", "mocked").stderr


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"times": [2, 1]}, "each later than"),
        ({"times": [1]}, "of one length"),
        ({"values": [1, "2"]}, "numbers or null"),
        ({"values": [1, 10**400]}, "too large"),
        ({"values": [1, 1e305]}, "not within"),
        ({"series": "a\n"}, "control character"),
        ({"series": "without times"}, "has no times"),
    ],
)
def test_a_past_that_cannot_be_used_is_refused_whole(plain, fields, reason):
    plain.observe([("without times", None, 9)])
    assert (
        reason
        in plain.ask({"op": "merge", "series": "refused", "times": [1, 2], "values": [1, 2], **fields})[
            "error"
        ]
    )
    assert plain.get("refused") is None


def range_of(request, labels, **more):
    fields = dict(parse_qsl(urlsplit(request.path).query))
    if not request.path.startswith("/api/v1/query_range?"):
        return 404, b""
    start, end, step = (float(fields[key]) for key in ("start", "end", "step"))
    result = [
        {"metric": labels, "values": [[t, "9.5"] for t in np.arange(start, end + step / 2, step).tolist()]}
    ]
    return 200, json.dumps({"data": {"resultType": "matrix", "result": result}} | more).encode()


@pytest.mark.parametrize("sign", [{"warnings": ["store 10.0.0.7 did not answer"]}, {"isPartial": True}])
def test_a_partial_answer_is_asked_for_again_and_then_refused(monkeypatch, sign):
    monkeypatch.setattr(ranges, "RETRY_DELAYS", (0, 0))
    signs = [{"warnings": ["PromQL info: metric might not be a counter"]}, sign, sign, sign, sign]
    with serving(lambda request, _: range_of(request, {"__name__": "m"}, **signs.pop())) as url:
        server = ranges.Prometheus(Endpoint.parse({"url": url}), 10)
        with pytest.raises(PassingError, match=r"only part of the answer.*--allow-partial"):
            server._ask("query_range", {"start": "0", "end": "60", "step": "60"})
        assert server._ask("query_range", {"start": "0", "end": "60", "step": "60"})["result"]
    assert signs == []


def test_a_partial_answer_is_taken_if_that_is_allowed_and_a_refusal_has_its_reason(plain):
    def answer(request, _):
        if not request.headers["X-Scope-OrgID"]:
            return 401, b"no org id\n"
        return range_of(request, {"__name__": "partly"}, isPartial=True)

    with serving(answer) as url:
        refused = load(plain, url, "--query", "partly")
        flags = "--header", "X-Scope-OrgID: a", "--last", "1h", "--allow-partial"
        done = load(plain, url, "--query", "partly", *flags)
    assert "(HTTP 401: 'no org id'): give --header 'X-Scope-OrgID: TENANT'" in refused.stderr
    assert (done.returncode, "the history may have gaps" in done.stderr) == (0, True)
    assert plain.get("partly")["n"] == 61


@pytest.mark.parametrize("dropped", [[], ["replica"]])
def test_a_pair_of_servers_and_their_history_make_one_series_or_the_cure_is_named(daemons, dropped):
    daemon, labels = daemons(AR1, ingest=f"drop_labels = {dropped}"), {"__name__": "up", "job": "a"}
    now = 1000 * round(time.time())
    daemon.http("/api/v1/write", remote_write(*((labels | {"replica": k}, (now, 9.0)) for k in "01")))
    with serving(lambda request, _: range_of(request, labels)) as url:
        said = load(daemon, url, "--query", "up", "--last", "1h").stderr
    assert daemon.stats()["series"] == (1 if dropped else 3)
    assert ("match no live one" in said, 'set ingest.drop_labels = ["replica"]' in said) == (not dropped,) * 2
    assert daemon.get('up{job="a"}')["n"] >= 60
