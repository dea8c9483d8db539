import stat

import pytest
import zmq

from tests.daemons import AR1, wait_for
from tests.processes import streamfc

ROLES = ("feed", "read", "admin")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("server", "stranger", *ROLES):
        assert streamfc("keygen", folder / name).stdout == (folder / f"{name}.pub").read_text()
    return folder


def security(keys, roles=ROLES):
    clients = ", ".join(f'{{ key = "{keys / role}.pub", role = "{role}" }}' for role in roles)
    return f'secret_key_file = "{keys}/server.key"\nclients = [{clients}]'


def curve(keys, name):
    files = {"secretkey": f"{name}.key", "publickey": f"{name}.pub", "serverkey": "server.pub"}
    return {f"curve_{option}": (keys / file).read_bytes().strip() for option, file in files.items()}


def test_a_secret_key_is_private_and_never_overwritten(keys):
    assert stat.S_IMODE((keys / "server.key").stat().st_mode) == 0o600
    assert streamfc("keygen", keys / "server").returncode == 2


def test_each_key_can_do_what_its_role_allows_and_no_more(daemons, keys):
    daemon = daemons(AR1, security=security(keys))

    def client(name, timeout=30):
        return daemon.client(key=keys / f"{name}.key", server_key=keys / "server.pub", timeout=timeout)

    with client("feed") as feeder, client("read") as reader, client("admin") as admin:
        stream, source = reader.subscribe(), daemon.socket(zmq.XPUB, daemon.ingest, **curve(keys, "feed"))
        source.recv()
        source.send_json({"series": "s", "value": 1})
        assert next(stream).value == 1
        feeder.observe("s", 2)
        assert next(stream).value == 2
        for who, op, role in (
            (feeder, "get", "read"),
            (reader, "delete", "admin"),
            (reader, "observe", "feed"),
        ):
            with pytest.raises(ValueError, match=f"needs a key with the {role} role"):
                who.request(op, series="s")
        assert admin.request("delete", series="s") == {"count": 1}
        intruders = [
            daemon.socket(zmq.XPUB, daemon.ingest, **curve(keys, "read")),
            daemon.socket(zmq.SUB, daemon.publish, subscribe=b"", **curve(keys, "feed")),
            daemon.socket(zmq.SUB, daemon.publish, subscribe=b"", **curve(keys, "stranger")),
            daemon.socket(zmq.SUB, daemon.publish, subscribe=b""),
        ]
        wait_for(lambda: admin.stats()["refused_connections"] >= 3)
        for stranger in (client("stranger", 1.2), daemon.client(timeout=0.3)):
            with stranger, pytest.raises(TimeoutError, match="key"):
                stranger.stats()
        assert not any(socket.poll(0) for socket in intruders)
        daemon.configure(AR1, security=security(keys, ["admin"]))
        daemon.reload()
        with pytest.raises(ValueError, match="read role"):
            reader.stats()
    flags = "--key", keys / "admin.key", "--server-key", (keys / "server.pub").read_text().strip()
    assert streamfc("status", "-c", daemon.config, *flags).returncode == 0
    assert not any(path.read_text().strip() in daemon.log.read_text() for path in keys.glob("*.key"))


def test_a_secret_in_the_wrong_place_stays_out_of_the_error(daemons, keys):
    secret = (keys / "server.key").read_text().strip()
    daemon = daemons(start=False, security=security(keys).replace(f"{keys}/server.key", secret))
    done = streamfc("run", "-c", daemon.config)
    assert done.returncode == 2
    assert secret not in done.stderr


@pytest.mark.parametrize(
    "address", ["tcp://*:5555", "tcp://0.0.0.0:5555", "tcp://[::]:5555", "tcp://eth0:5555"]
)
def test_binding_beyond_loopback_needs_keys_or_a_setting(address):
    from streamfc.config import Config

    with pytest.raises(ValueError, match="allow_insecure"):
        Config.parse({"control": {"bind": address}}).require_safe_binding()
    Config.parse({"control": {"bind": address}, "security": {"allow_insecure": True}}).require_safe_binding()


def test_a_feed_key_can_load_a_history(daemons, keys, tmp_path):
    daemon, file = daemons(security=security(keys)), tmp_path / "s.csv"
    file.write_text("value\n" + "".join(f"{k * k % 17}\n" for k in range(100)))
    done = streamfc(
        "load", file, "-c", daemon.config, "--key", keys / "feed.key", "--server-key", keys / "server.pub"
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (0, "1 of 1 series are ready")
