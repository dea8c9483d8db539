import json
import resource
import subprocess

import pytest
from paho.mqtt import publish, subscribe

from tests.daemons import AR1, program, wait_for
from tests.senders import Broker


def start(daemons, broker, more=""):
    daemon = daemons(AR1, mqtt=f'port = {broker.port}\ntopics = ["#"]\n{more}')
    wait_for(lambda: "MQTT subscription" in daemon.log.read_text())
    return daemon


def send(broker, topic, *payloads, **options):
    publish.multiple([(topic, payload, 1) for payload in payloads], "127.0.0.1", broker.port, **options)


def retained(broker, topic):
    return json.loads(subscribe.simple(topic, hostname="127.0.0.1", port=broker.port).payload)


def seq(daemon, name):
    return (daemon.get(name) or {}).get("seq")


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_numbers_and_json_come_in_and_forecasts_are_retained_and_never_consumed(
    daemons, servers, tmp_path, version
):
    broker = Broker(servers, tmp_path)
    daemon = start(daemons, broker, f'version = "{version}"')
    send(broker, "boiler/temp", "8.9", "hot")
    send(broker, "room", '{"temp": 21, "humidity": 40, "mode": "eco"}', '{"series": "c#+", "value": 1}')
    assert retained(broker, "streamfc/forecast/boiler/temp")["forecast"][0] == pytest.approx(8.94)
    assert retained(broker, "streamfc/forecast/c%23%2B")["series"] == "c#+"
    send(broker, "boiler/temp", "+9.")
    wait_for(lambda: seq(daemon, "boiler/temp") == 2)
    stats = daemon.stats()
    assert (stats["series"], stats["accepted"], stats["rejected"]) == (4, 5, 1)
    assert daemon.get("room/humidity")["value"] == 40


def test_a_broker_restart_brings_back_the_subscription_and_the_retained_forecasts(daemons, servers, tmp_path):
    broker = Broker(servers, tmp_path)
    daemon = start(daemons, broker)
    send(broker, "s", "1")
    wait_for(lambda: seq(daemon, "s"))
    broker.process.kill()
    wait_for(lambda: not daemon.stats()["connected"]["mqtt"])
    broker.start()
    assert retained(broker, "streamfc/forecast/s")["seq"] == 1
    send(broker, "s", "2")
    wait_for(lambda: seq(daemon, "s") == 2)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit to mimic a full disk")
def test_what_was_not_journalled_is_not_acknowledged_and_so_comes_again(daemons, servers, tmp_path):
    broker = Broker(servers, tmp_path)
    daemon = start(daemons, broker)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    send(broker, "s", *map(str, range(50)))
    wait_for(lambda: daemon.stats()["health"] != "ok")
    daemon.kill()
    send(broker, "s", "50")
    daemon.start()
    assert wait_for(lambda: (m := daemon.get("s")) and m["value"] == 50 and m)["seq"] == 51


def test_tls_and_a_password(daemons, servers, tmp_path):
    certificate, key, passwords = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "passwords"
    subject = "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    subprocess.run(
        [program("openssl"), *request.split(), *subject, "-keyout", key, "-out", certificate], check=True
    )
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", passwords, "ada", "hush"], check=True)
    broker = Broker(servers, tmp_path, f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}")
    login = f'ca_file = "{certificate}"\nusername = "ada"\npassword = '
    wrong = daemons(AR1, mqtt=f'port = {broker.port}\n{login}"hush?"')
    daemon = start(daemons, broker, f'{login}"hush"')
    send(broker, "s", "1", auth={"username": "ada", "password": "hush"}, tls={"ca_certs": str(certificate)})
    wait_for(lambda: seq(daemon, "s") and "Not authorized" in wrong.log.read_text())
    assert "hush" not in daemon.log.read_text() + wrong.log.read_text()
