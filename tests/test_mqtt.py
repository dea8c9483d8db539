import itertools
import json
import resource
import signal
import subprocess
import time

import pytest
from paho.mqtt import publish, subscribe
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.daemons import AR1, program, receive, wait_for
from tests.senders import Broker, gateway


def start(daemons, broker, more="", topics=("#",), rules=AR1):
    daemon = daemons(rules, mqtt=f"port = {broker.port}\ntopics = {json.dumps(topics)}\n{more}")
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
    wait_for(lambda: daemon.log.read_text().count("MQTT subscription") == 2)  # It has its own connection.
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


@pytest.mark.parametrize("version", ["3.1.1", "5"])
@pytest.mark.parametrize("limit", ["retain_available false", "max_packet_size 2500", "max_qos 0"])
def test_what_the_broker_will_not_publish_costs_no_input(daemons, servers, tmp_path, version, limit):
    broker = Broker(servers, tmp_path, f"allow_anonymous true\n{limit}")
    rules = f'{AR1}breach_above = 1\n[[series]]\nmatch = "wide"\nhorizon = 100\n'
    daemon = start(daemons, broker, f'version = "{version}"', ["in/#"], rules)
    heard, listener = set(), Client(CallbackAPIVersion.VERSION2)
    listener.on_message = lambda _, __, message: heard.add(message.topic)
    listener.connect("127.0.0.1", broker.port)
    listener.subscribe("streamfc/#")
    listener.loop_start()
    daemon.observe([(name, None, 1) for name in ("wide", "odd\uffff", "/" * 220)])
    qos = int("qos" not in limit)
    publish.multiple([("in/s", str(k), qos) for k in range(40)], "127.0.0.1", broker.port)
    wanted = {"streamfc/forecast/in/s", "streamfc/forecast/odd%EF%BF%BF", "streamfc/forecast/" + "%2F" * 220}
    wait_for(lambda: wanted <= heard and seq(daemon, "in/s") == 40)
    listener.loop_stop()
    assert daemon.stats()["connected"]["mqtt"]
    assert daemon.log.read_text().count("MQTT subscription") == 1
    assert daemon.get("in/s")["n"] == 40


def test_a_broker_that_allows_one_client_still_gets_the_forecasts(daemons, servers, tmp_path):
    def refusing_the_second(client, upstream):
        request = client.recv(4096)
        if b"streamfc-out" in request:
            client.sendall(b"\x20\x02\x00\x05")
        elif request[8] == 5:
            client.sendall(b"\x20\x02\x00\x01")  # Nor does it know version 5.
        else:
            upstream.sendall(request)
            return True
        return False

    broker = Broker(servers, tmp_path)
    with gateway(broker.port, refusing_the_second) as port:
        daemon = daemons(AR1, mqtt=f'port = {port}\ntopics = ["s"]')
        wait_for(lambda: "MQTT subscription" in daemon.log.read_text())
        send(broker, "s", "1")
        assert retained(broker, "streamfc/forecast/s")["value"] == 1


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_overlapping_filters_count_once_and_a_removed_one_is_left(daemons, servers, tmp_path, version):
    broker = Broker(servers, tmp_path, "allow_anonymous true\nlog_type unsubscribe")
    daemon = start(daemons, broker, f'version = "{version}"', ["a/#", "a/+", "+/b", "old/#"])
    wait_for(lambda: daemon.log.read_text().count("MQTT subscription") == 3)
    send(broker, "a/b", "1", "2")
    send(broker, "old/x", "1")
    wait_for(lambda: seq(daemon, "old/x"))
    assert seq(daemon, "a/b") == 2
    daemon.stop()
    for topic in ("old/x", "a/b", "a/last"):
        send(broker, topic, "3")
    daemon.configure(AR1, mqtt=f'port = {broker.port}\nversion = "{version}"\ntopics = ["a/#"]')
    daemon.start()
    wait_for(lambda: seq(daemon, "a/last") and "streamfc old/#" in (tmp_path / "mosquitto.log").read_text())
    assert (seq(daemon, "a/b"), seq(daemon, "old/x")) == (3, 1)


def test_a_session_from_an_earlier_release_loses_the_filters_that_others_cover(daemons, servers, tmp_path):
    broker, topics = Broker(servers, tmp_path, "allow_anonymous true\nlog_type unsubscribe"), ["a/#", "a/+"]
    old = Client(CallbackAPIVersion.VERSION2, "streamfc", clean_session=False)
    old.on_connect = lambda *_: old.subscribe([(topic, 1) for topic in topics])
    old.on_subscribe = lambda *_: old.disconnect()
    old.connect("127.0.0.1", broker.port)
    old.loop_forever()
    daemon = start(daemons, broker, topics=topics)
    wait_for(lambda: "streamfc a/+" in (tmp_path / "mosquitto.log").read_text())
    send(broker, "a/b", "1", "2")
    send(broker, "a/last", "1")
    wait_for(lambda: seq(daemon, "a/last"))
    assert seq(daemon, "a/b") == 2


def test_neither_a_dropped_call_nor_a_missing_password_has_a_lasting_effect(daemons, servers, tmp_path):
    broker, calls, password = Broker(servers, tmp_path), itertools.count(), tmp_path / "password"
    password.write_text("hush")
    with gateway(broker.port, lambda *_: next(calls) > 0) as port:
        daemon = daemons(
            AR1, mqtt=f'port = {port}\npublish = false\nusername = "ada"\npassword_file = "{password}"'
        )
        wait_for(lambda: daemon.stats()["connected"]["mqtt"])
        assert [event["version"] for event in daemon.events() if "version" in event] == ["5"]
        password.unlink()
        broker.process.kill()
        wait_for(lambda: "password_file" in daemon.log.read_text())
        password.write_text("hush")
        broker.start()
        wait_for(lambda: daemon.stats()["connected"]["mqtt"])


def test_a_burst_is_held_by_the_connection_and_not_by_the_brokers_default_queue(daemons, servers, tmp_path):
    broker = Broker(servers, tmp_path, queue=1000)
    daemon = start(daemons, broker, topics=["s"])
    daemon.process.send_signal(signal.SIGSTOP)
    send(broker, "s", *map(str, range(6000)))
    daemon.process.send_signal(signal.SIGCONT)
    wait_for(lambda: seq(daemon, "s") == 6000)


def test_a_backlog_without_times_is_reported(daemons, servers, tmp_path):
    broker = Broker(servers, tmp_path)
    daemon = start(daemons, broker, rules=f'{AR1}stamp = true\nstep = "1h"\n')
    events = daemon.consumer("clock/")
    daemon.observe([("s", time.time() - 3600 * k, 9) for k in (12, 11, 10)])
    send(broker, "s", *"123456789")
    assert receive(events)[0]["event"] == "piled_up"
    wait_for(lambda: seq(daemon, "s") == 12)
    assert daemon.stats()["clock_events"] == {"piled_up": 1}


def test_device_json_needs_no_paths_and_a_topic_may_have_its_own(daemons, servers, tmp_path):
    broker = Broker(servers, tmp_path)
    paths = '[[json_paths.by_topic]]\ntopic = "meter/+"\nvalue = "data.kw"\ntime = "data.at"\n'
    daemon = start(daemons, broker, rules=AR1 + paths)
    rejections = daemon.consumer("reject/")
    send(
        broker,
        "tele/plug/SENSOR",
        '{"Time": "2026-01-05T10:00:00", "ENERGY": {"Power": [45, 3], "On": true}}',
    )
    send(
        broker,
        "shelly/status/switch:0",
        '{"apower": 8.9, "output": true, "time": "16:05", "temperature": {"tC": 41.5}}',
    )
    send(broker, "meter/a", '{"data": {"kw": 3, "at": 1767607200, "volts": 230}}', '{"data": {}}')
    assert receive(rejections)[0]["reason"] == "topic 'meter/a': an object has no value at data.kw"
    assert {each["series"]: each["value"] for each in daemon.ask({"op": "list"})["series"]} == {
        "tele/plug/SENSOR/ENERGY/Power/0": 45,
        "tele/plug/SENSOR/ENERGY/Power/1": 3,
        "shelly/status/switch:0/apower": 8.9,
        "shelly/status/switch:0/temperature/tC": 41.5,
        "meter/a": 3,
    }
