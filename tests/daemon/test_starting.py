import fcntl
import os
import resource
import shutil
import socket
from contextlib import suppress
from pathlib import Path

import pytest

from streamfc.store.backup import back_up
from tests.daemons import AR1, wait_for
from tests.depth import slow
from tests.processes import environment_running, launch, streamfc

UNIT = Path(__file__).parents[2] / "config/streamfc.service"
# Fails the first sync after a file named "fail" appears. Like Linux, it reports success from then on.
FAULTY_DISK = """
import errno, os
def sync(descriptor, real=os.fsync):
    if os.path.exists("fail"):
        os.remove("fail")
        raise OSError(errno.EIO, os.strerror(errno.EIO))
    real(descriptor)
os.fsync = sync
"""


def is_restarted(status):
    (prevented,) = (line for line in UNIT.read_text().splitlines() if line.startswith("RestartPrevent"))
    return status != 0 and str(status) not in prevented.partition("=")[2].split()


def test_a_failed_sync_is_never_acknowledged_and_a_restart_writes_the_log_anew(daemons, tmp_path):
    daemon = daemons(AR1, start=False)
    daemon.start(cwd=tmp_path, env=environment_running(FAULTY_DISK, tmp_path))
    assert daemon.observe([("s", None, 1)])["ok"]
    (tmp_path / "fail").touch()
    reply = daemon.observe([("s", None, 2)], producer="p", batch=1)
    assert (reply["ok"], reply["retry"], "cannot sync" in reply["error"]) == (False, True, True)
    assert is_restarted(daemon.process.wait())
    log = daemon.folder / "state.db-wal"
    doubtful = log.read_bytes()
    assert doubtful
    daemon.start()
    assert log.read_bytes()[:32] != doubtful[:32]
    assert daemon.observe([("s", None, 2)], producer="p", batch=1)["ok"]
    assert daemon.get("s")["seq"] == 2


def test_an_empty_store_is_refused(daemons):
    daemon = daemons(start=False)
    (daemon.folder / "state.db").touch()
    done = streamfc("run", "-c", daemon.config)
    assert (done.returncode, "is empty" in done.stderr) == (2, True)


def test_a_backup_is_synced_and_then_its_folder(plain, tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda own: synced.append((os.fstat(own).st_ino, (tmp_path / "copy").exists()))
    )
    back_up(plain.folder / "state.db", tmp_path / "copy")
    assert synced == [((tmp_path / "copy").stat().st_ino, False), (tmp_path.stat().st_ino, True)]


@pytest.mark.parametrize(
    ("store", "reason"), [("state.db", "another daemon"), ("other.db", "already in use")]
)
def test_a_second_daemon_leaves_the_firsts_ipc_sockets_alone(daemons, store, reason):
    daemon = daemons(start=False)
    daemon.ingest, daemon.publish, daemon.control = (f"ipc://{daemon.folder}/{name}" for name in "ipc")
    daemon.configure(AR1)
    daemon.start()
    done = streamfc(
        "run", "-c", daemon.config, env=os.environ | {"STREAMFC_STORE__PATH": f"{daemon.folder}/{store}"}
    )
    assert reason in done.stderr
    assert daemon.observe([("s", None, 1)])["accepted"]
    daemon.kill()
    assert daemon.start().get("s")


@pytest.mark.parametrize("fault", ["control", "http", "disk"])
def test_a_fault_that_may_pass_is_restarted_and_a_later_start_works(daemons, fault):
    daemon = daemons(start=False)
    port = {"control": int(daemon.control.rpartition(":")[2]), "http": daemon.http_port}.get(fault, 0)
    full = (lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1, 1))) if fault == "disk" else None
    with socket.create_server(("127.0.0.1", port)):
        done = streamfc("run", "-c", daemon.config, preexec_fn=full)
    assert is_restarted(done.returncode), done.stderr
    assert done.stderr.startswith("streamfc: cannot")
    assert daemon.start().stats()["ok"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("[defaults]\nhorizen = 3", "'horizon'"),
        ('[ingest]\nbind = "5555"', "an address is like"),
        ('[ingest]\nbind = "tcp://127.0.0.1:5556"', "for two sockets"),
        ('[ingest]\nbind = "ipc://absent/in"', "there is no folder absent"),
        ('[http]\ntoken_file = "absent"', "cannot read http.token_file"),
        ('[store]\npath = "absent/s.db"', "there is no folder"),
        ('[limits]\nmemory = "100MB"', "needs limits.memory of 334MB"),
        ('[limits]\nmemory = "lots"', "not a size"),
        ('[mqtt]\nca_file = "absent"', "cannot load ca_file"),
        ('[[receivers]]\nkind = "slack"\nurl = "https://127.0.0.1:1"\nca_file = "absent"', "ca_file"),
    ],
)
def test_check_gives_the_reason(tmp_path, text, reason):
    (tmp_path / "c.toml").write_text(text)
    done = streamfc("check", "--config", "c.toml", cwd=tmp_path)
    assert (done.returncode, reason in done.stderr) == (2, True), done.stderr


def test_check_passes_beside_a_running_daemon(plain):
    done = streamfc("check", "--config", plain.config)
    assert (done.returncode, done.stdout) == (0, f"{plain.config} is valid\n")


@slow
def test_while_it_restores_and_compiles_it_is_healthy_and_says_why_it_is_not_ready(daemons, tmp_path):
    """It lacks one small kernel, and cannot go on while this test holds that kernel's lock."""
    daemon, lock = daemons(AR1, start=False), "streamfc.wire.splicing._splice.lock"
    kernels = tmp_path / "streamfc/_compiled/__pycache__"
    shutil.copytree(Path(__file__).parents[2] / "streamfc", tmp_path / "streamfc")
    for kernel in kernels.glob("*._splice*.kernel"):
        kernel.unlink()

    def why_not_ready():
        with suppress(ConnectionError):
            status, reply = daemon.http("/readyz")
            return reply["health"] if status == 503 else ""
        return ""

    with (kernels / lock).open("a") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        daemon.process = launch(["run", "-c", daemon.config], daemon.log, cwd=tmp_path)
        wait_for(
            lambda: why_not_ready().startswith("starting: compiling the numerical kernels, 0% done"), 200
        )
        assert daemon.http("/healthz") == (200, {"ok": True, "health": "ok"})
        assert daemon.http("/api/observations", b'{"series": "s", "value": 1}')[0] == 503
    wait_for(lambda: daemon.http("/readyz")[0] == 200, 200)
    assert len([*kernels.glob("*._splice*.kernel")]) == 1
    assert daemon.observe([("s", None, 1)])["accepted"]
