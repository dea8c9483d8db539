"""Running in a container: its variables, its cores and memory, and the shipped manifest and unit."""

import resource
from pathlib import Path

import pytest
import yaml

from streamfc import quotas
from streamfc._machine import available_cores
from streamfc.config import load_config
from streamfc.errors import UserError
from tests.daemons import wait_for

CONFIG = Path(__file__).parents[1] / "config"
MIB = 1 << 20


def test_the_variables_of_a_service_are_not_taken_for_mistakes(monkeypatch):
    injected = {"SERVICE_HOST": "10.0.0.1", "SERVICE_PORT": "80", "SERVICE_PORT_WEB": "80"}
    injected |= {"PORT": "tcp://10.0.0.1:80", "PORT_80_TCP": "tcp://10.0.0.1:80", "PORT_80_TCP_PROTO": "tcp"}
    for key, value in injected.items():
        monkeypatch.setenv(f"STREAMFC_HTTP_{key}", value)
        monkeypatch.setenv(f"STREAMFC_{key}", value)
    assert load_config(None).http.bind == "127.0.0.1:8555"
    monkeypatch.setenv("STREAMFC_HTTP_PORT", "80")
    with pytest.raises(UserError, match="STREAMFC_HTTP_PORT"):
        load_config(None)


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/a/b", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_cores_follow_the_cgroups_quota(tmp_path, monkeypatch, own, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_cores(tmp_path, tmp_path / "own") == cores


@pytest.mark.parametrize(
    ("cores", "mebibytes", "workers"),
    [(64, 512, 1), (64, 1024, 2), (64, 16384, 8), (3, 16384, 2), (1, 16384, 1)],
)
def test_fitting_processes_fit_in_the_cores_and_the_memory(monkeypatch, cores, mebibytes, workers):
    monkeypatch.setattr(quotas, "available_cores", lambda: cores)
    monkeypatch.setattr(quotas, "available_memory", lambda: mebibytes * MIB)
    assert load_config(None).fitting_workers == workers


def test_the_unit_outlives_a_fitting_process_that_is_killed_for_memory():
    assert "\nOOMPolicy=continue\n" in (CONFIG / "streamfc.service").read_text()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit to mimic a full disk")
def test_the_manifests_daemon_holds_thousands_of_series_and_stays_alive_on_a_full_disk(daemons, monkeypatch):
    parts = {each["kind"]: each for each in yaml.safe_load_all((CONFIG / "kubernetes.yaml").read_text())}
    (container,) = parts["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    mounted = [mount["mountPath"] for mount in container["volumeMounts"]]
    assert all(path in (CONFIG.parent / "Containerfile").read_text() for path in mounted)
    daemon, mebibytes = (
        daemons(start=False),
        int(container["resources"]["limits"]["memory"].removesuffix("Mi")),
    )
    own = parts["ConfigMap"]["data"]["streamfc.toml"]
    own = own.replace(f"0.0.0.0:{container['ports'][0]['containerPort']}", f"127.0.0.1:{daemon.http_port}")
    sockets = "".join(
        f'[{name}]\nbind = ["{getattr(daemon, name)}"]\n' for name in ("ingest", "publish", "control")
    )
    daemon.config.write_text(sockets + own)
    monkeypatch.setenv(container["env"][0]["name"], "sesame")
    monkeypatch.setenv("STREAMFC_LIMITS__MEMORY", str(int(quotas.DEFAULT_SHARE * mebibytes * MIB)))
    daemon.start(cwd=daemon.folder)

    def probes():
        return [
            daemon.http(container[probe]["httpGet"]["path"])[0]
            for probe in ("livenessProbe", "readinessProbe")
        ]

    assert 2050 < daemon.observe([(f"s{k}", None, 1) for k in range(3000)])["accepted"] < 2350
    wait_for(lambda: probes() == [200, 200])
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert "error" in daemon.observe([("s0", None, 2)])
    assert probes() == [200, 503]
