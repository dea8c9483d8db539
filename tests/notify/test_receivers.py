import json
import ssl
import subprocess
from base64 import b64encode
from urllib.request import Request, urlopen

import pytest

from streamfc.config import Config
from streamfc.errors import UserError
from tests.daemons import AR1, free_ports, program, wait_for
from tests.depth import slow
from tests.hooks import hook, told
from tests.processes import streamfc

HOSTILE = "<!channel> `@here` & <http://x|y>"
# Of the password "sesame".
BCRYPT = "$2b$04$1OMhZMex5yJGU25Ls4hwCOtQl3by2KggAgefrU17HxlGj8A.uRKrK"


def spike(*names):
    return [(name, None, value) for k, name in enumerate(names) for value in (9, 20 + k)]


def receiver(kind, url, more=""):
    return f'[[receivers]]\nkind = "{kind}"\nurl = "{url}"\n{more}\n'


def test_alerts_are_routed_by_glob_and_kind_and_a_chat_gets_names_as_text(daemons):
    with hook() as (url, posts):
        rules = f'{AR1}[[series]]\nmatch = "cpu*"\nseverity = "critical"\nbreach_above = 1\n'
        rules += receiver("slack", f"{url}/chat", 'kinds = "anomaly"')
        rules += receiver("webhook", f"{url}/cpu", 'match = ["cpu/*"]\nkinds = ["breach"]')
        daemon = daemons(rules, http='url = "https://forecasts.example"')
        daemon.observe(spike(HOSTILE, "cpu/host=a/idle"))
        wait_for(lambda: len(posts.get("/chat", ())) == 2 and "/cpu" in posts)
    since = daemon.ask({"op": "alert_log", "series": HOSTILE})["alerts"][0]["since"]
    assert min(posts["/chat"], key=lambda post: post["text"]) == {
        "text": "`&lt;!channel&gt; '@here' &amp; &lt;http://x|y&gt;` anomaly (warning): "
        "saw 20 where 9 was forecast (score 10.6)\nhttps://forecasts.example/"
        f"#series=%3C%21channel%3E+%60%40here%60+%26+%3Chttp%3A%2F%2Fx%7Cy%3E&kind=anomaly&since={since}"
    }
    (breach,) = posts["/cpu"]
    assert (breach["kind"], breach["severity"], breach["labels"]) == ("breach", "critical", {"host": "a"})


@slow
def test_a_restart_repeats_nothing_in_a_chat_and_a_flood_that_ends_at_once_is_still_one(daemons):
    with hook() as (url, posts):
        daemon, names = daemons(AR1 + receiver("slack", url)), [f"s{k}" for k in range(3000)]
        daemon.observe(spike(*names))
        wait_for(lambda: len(posts.get("/", ())) == 6)
        assert "2,995 more series fired anomaly alerts together, such as `s0`" in posts["/"][-1]["text"]
        wait_for(lambda: told(daemon) == [True] * 6)
        daemon.kill()
        daemon.start().observe([(name, None, 9) for name in names] * 12)
        wait_for(lambda: "is over" in posts["/"][-1]["text"])
    assert [post["text"].count("resolved") for post in posts["/"][6:]] == [1] * 6
    named = [post["text"].split()[0] for post in posts["/"]]
    assert sorted(named[6:11]) == sorted(named[:5])


def test_a_summary_has_its_alerts_severity_and_the_last_few_are_named(daemons):
    with hook() as (url, posts):
        rules = f'{AR1}[[series]]\nmatch = "s*"\nseverity = "critical"\n{receiver("webhook", url)}'
        daemon, names = daemons(rules), [f"s{k}" for k in range(100)]
        daemon.observe(spike(*names))
        assert wait_for(lambda: posts.get("/", [])[5:])[0]["severity"] == "critical"
        daemon.observe([(name, None, 9) for name in names[1:]] * 12)
        daemon.ask({"op": "silence", "match": "other", "duration": 60})  # This brings the next round forward.
        wait_for(lambda: ("s0", "firing") in [(alert["series"], alert["state"]) for alert in posts["/"]])


def certificate(folder, name, *flags):
    command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
    command += f" -keyout {name}.key -out {name}.pem -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *command.split(), *flags], cwd=folder, check=True, capture_output=True
    )


def test_alertmanager_behind_a_password_and_certificates_gets_a_flood_as_a_summary(
    daemons, servers, tmp_path
):
    (port,) = free_ports(1)
    for name in ("server", "client"):
        certificate(tmp_path, name)
    tls = {"cert_file": "server.pem", "key_file": "server.key", "client_ca_file": "client.pem"}
    web = {"tls_server_config": tls | {"client_auth_type": "RequireAndVerifyClientCert"}}
    (tmp_path / "web.yml").write_text(json.dumps(web | {"basic_auth_users": {"ops": BCRYPT}}))
    (tmp_path / "manager.yml").write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]")
    (tmp_path / "password").write_text("sesame\n")
    flags = f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address=", "--storage.path=."
    servers(port, "prometheus-alertmanager", "--config.file=manager.yml", "--web.config.file=web.yml", *flags)
    files = {
        "ca_file": "server.pem",
        "cert_file": "client.pem",
        "key_file": "client.key",
        "password_file": "password",
    }
    keys = "".join(f'{key} = "{tmp_path / name}"\n' for key, name in files.items()) + 'username = "ops"'
    daemon = daemons(AR1 + receiver("alertmanager", url := f"https://127.0.0.1:{port}", keys))
    context = ssl.create_default_context(cafile=tmp_path / "server.pem")
    context.load_cert_chain(tmp_path / "client.pem", tmp_path / "client.key")

    def active():
        headers = {"Authorization": f"Basic {b64encode(b'ops:sesame').decode()}"}
        with urlopen(Request(f"{url}/api/v2/alerts", headers=headers), context=context) as response:
            return {alert["labels"]["series"]: alert["labels"] for alert in json.load(response)}

    daemon.observe(spike(*(f'up{{kind="pod",pod="{k}"}}' for k in range(3000))))
    worst = 'up{kind="pod",pod="2999"}'
    found = wait_for(lambda: {"*", worst} <= (found := active()).keys() and found, 120)
    assert len(found) <= 11
    assert found["*"]["alertname"] == "StreamfcAnomalyFlood"
    assert (found[worst]["pod"], found[worst]["exported_kind"], found[worst]["kind"]) == (
        "2999",
        "pod",
        "anomaly",
    )
    daemon.ask({"op": "silence", "match": "up*", "duration": "1h"})
    wait_for(lambda: not active())


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"token": "a", "username": "b"}, "not both"),
        ({"password": "a"}, "needs a username"),
        ({"ca_file": "ca.pem"}, "https://"),
        ({"kinds": ["anomalies"]}, "'anomaly'"),
    ],
)
def test_a_receiver_that_cannot_work_is_refused(keys, reason):
    with pytest.raises(UserError, match=reason):
        Config.parse({"receivers": [{"kind": "slack", "url": "http://127.0.0.1:1", **keys}]})


def test_a_missing_certificate_is_named_at_the_start(daemons):
    daemon = daemons(receiver("webhook", "https://127.0.0.1:1", 'ca_file = "absent.pem"'), start=False)
    done = streamfc("run", "-c", daemon.config)
    assert (done.returncode, "ca_file: No such file" in done.stderr) == (2, True)
