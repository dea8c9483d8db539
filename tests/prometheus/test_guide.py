"""Follows docs/prometheus.md. Only the ports and the intervals are changed."""

import json
import re
import shlex
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

from streamfc._schema import seconds
from tests.daemons import wait_for
from tests.feeds import noise
from tests.processes import streamfc
from tests.prometheuses import Prometheus, serving

ROOT = Path(__file__).parents[2]
SCRAPE, HOURS = 2, 8
BEGAN = time.time()
SAMPLES = {
    ("node_load1", ()): lambda t: 2 + np.sin(t / 40) / 2,
    ("node_network_receive_bytes_total", (("device", "eth0"),)): lambda t: 1e9 + 5000 * (t - BEGAN),
    # One disk has 1 GB left in 15 hours, and the other is steady.
    ("node_filesystem_avail_bytes", (("mountpoint", "/data"),)): lambda t: 16e9 - 1e9 * (t - BEGAN) / 3600,
    ("node_filesystem_avail_bytes", (("mountpoint", "/"),)): lambda t: 50e9 + 0 * t,
}


def exporter(*_):
    lines = []
    for (metric, labels), sample in SAMPLES.items():
        listed = ",".join(f'{key}="{value}"' for key, value in labels)
        lines.append(f"{metric}{{{listed}}} {sample(time.time())}\n")
    return 200, "".join(lines).encode()


def test_the_guide_leads_to_a_panel_and_an_alert(daemons, servers, tmp_path):
    prometheus, daemon = Prometheus(servers, tmp_path), daemons(start=False)
    guide = (ROOT / "docs/prometheus.md").read_text().replace(":9090", f":{prometheus.port}")
    guide = guide.replace(":8555", f":{daemon.http_port}").replace('every = "1m"', 'every = "500ms"')
    blocks = {
        kind: re.findall(rf"```{kind}\n(.*?)```", guide, re.DOTALL)
        for kind in ("toml", "yaml", "sh", "promql")
    }
    with serving(exporter) as address:
        target = {"job": "node", "instance": address.removeprefix("http://")}
        past = time.time() // 1 + np.arange(-3600 * HOURS, 0, SCRAPE)
        wobble = 1 + noise(len(past)) / 1e6
        prometheus.seed(
            *(
                ({"__name__": m, **dict(ls), **target}, past, f(past) * wobble)
                for (m, ls), f in SAMPLES.items()
            )
        )

        assert blocks["sh"][0] == "streamfc run --config streamfc.toml\n"
        daemon.configure(blocks["toml"][0])
        daemon.start()

        settings = yaml.safe_load(blocks["yaml"][0])
        settings["remote_write"][0]["queue_config"] = {"batch_send_deadline": "100ms"}
        settings["global"] = {"scrape_interval": f"{SCRAPE}s", "evaluation_interval": "500ms"}
        settings["global"]["external_labels"] = {"site": "north"}
        settings["scrape_configs"] = [
            {"job_name": "node", "static_configs": [{"targets": [target["instance"]]}]}
        ]
        (tmp_path / "capacity.yml").write_text(blocks["yaml"][1])
        prometheus.reconfigure(settings)
        wait_for(lambda: daemon.stats()["series"] == len(SAMPLES))

        done = streamfc(*shlex.split(blocks["sh"][1])[1:], "-c", daemon.config)
        assert done.stderr.endswith("4 of 4 series are ready\n"), done.stderr
        listed = daemon.ask({"op": "list"})["series"]
        assert [each["n"] >= len(past) for each in listed] == [True] * len(SAMPLES)

        (alert,) = wait_for(lambda: prometheus.ask("alerts")["alerts"])
        assert (
            alert["labels"].items() >= (target | {"alertname": "DiskFullSoon", "mountpoint": "/data"}).items()
        )
        assert float(alert["value"]) == pytest.approx(BEGAN + 15 * 3600 - time.time(), rel=0.05)
        ((labels, miss),) = wait_for(lambda: prometheus.query(blocks["promql"][0]))
        assert (labels, abs(miss) < 0.5) == (target, True)
        assert len(prometheus.query(blocks["promql"][1].replace("node_load1 >", "node_load1 + 9 >"))) == 1
        check_the_dashboards_queries(prometheus, alert["labels"]["series"])
    assert daemon.stats()["rejected"] == 0


def check_the_dashboards_queries(prometheus, series):
    dashboard = json.loads((ROOT / "config/grafana-dashboard.json").read_text())
    variables = {"${series:raw}": series, "$metric": ".*", "$lead": "12", "$shift": "1s", "$__range": "1h"}

    def filled(query):
        return re.sub(r"\$\{.*?\}|\$\w+", lambda found: variables[found[0]], query)

    def answer(panel, target):
        """Grafana evaluates an instant query at the end of the range: now, if the panel has its own."""
        ahead = 0 if "timeFrom" in panel else seconds(dashboard["time"]["to"].removeprefix("now+"))
        if target.get("instant"):
            return prometheus.query(filled(target["expr"]), time=time.time() + ahead)
        return prometheus.ask(
            "query_range",
            query=filled(target["expr"]),
            start=time.time() - 60,
            end=time.time() + ahead,
            step=1,
        )["result"]

    targets = [(panel, target) for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(targets) == 12
    wait_for(lambda: all(answer(*each) for each in targets))
    offered = {}
    for variable in (each for each in dashboard["templating"]["list"] if each["type"] == "query"):
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        offered[label] = prometheus.ask(f"label/{label}/values", **{"match[]": filled(selector)})
    assert offered["metric"] == sorted({metric for metric, _ in SAMPLES})
    assert (series in offered["series"], offered["lead"]) == (True, ["1", "12"])
