"""The schemas and OpenAPI, against a daemon's real traffic and the documented configurations."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from streamfc.config import Config
from streamfc.web import openapi, otlp, protocols, server, writes
from streamfc.wire.json_schemas import schema_of
from streamfc.wire.messages import LOST_ALERTS
from streamfc.wire.shapes import MESSAGES
from tests.daemons import only_in_full, wait_for
from tests.processes import streamfc
from tests.scoring import START, STEP, messy_feed

ROOT = Path(__file__).parents[1]
RULES = """[problems]
wait = 0
[[series]]
match = "bars"
step = "business_day"
same_step = "sum"
stale = "1s"
established = 1
[defaults]
record = "1d"
breach_above = 500
breach_within = "1d"
"""


def closed(schema):
    """A field that the schema lacks is then an error."""
    if not isinstance(schema, dict):
        return [*map(closed, schema)] if isinstance(schema, list) else schema
    return {key: closed(value) for key, value in schema.items()} | (
        {"additionalProperties": False} if "required" in schema else {}
    )


def check(name, message):
    Draft202012Validator(closed(schema_of(MESSAGES[name]))).validate(message)


def busy(daemon):
    """Give it all that there is a message for."""
    noise = np.random.default_rng(0).normal(50, 1, 400).tolist()
    daemon.observe([*messy_feed("s", 300), ("bars", START, 1), ("", 0, 0), ("gone", None, None)])
    wait_for(lambda: daemon.get("s")["status"] == "ready")
    daemon.observe([("s", START + STEP * k, 900 if k < 303 else noise[k]) for k in range(300, 340)])
    daemon.observe([("stuck", START + 60 * k, noise[min(k, 200)]) for k in range(400)])
    daemon.observe([("finer", START + time, 1) for time in (*range(0, 6000, 300), *range(6000, 30_000, 60))])
    daemon.ask({"op": "delete", "series": "gone"})


def test_every_published_message_has_just_the_fields_of_its_schema(daemons):
    daemon, seen, kinds = daemons(RULES), set(), set()
    consumer = daemon.consumer("")
    busy(daemon)
    consumer.subscribe("hello/again")
    validators = {name: Draft202012Validator(closed(schema_of(shape))) for name, shape in MESSAGES.items()}
    while MESSAGES.keys() - seen != {"observation", "lost", "outlook", "accuracy"} or len(kinds) < 4:
        topic, body = consumer.recv_multipart()
        name, message = topic.decode().partition("/")[0], json.loads(body)
        validators[name].validate(message)
        seen, kinds = seen | {name}, kinds | ({message["kind"]} if name == "alert" else set())
        assert name != "heartbeat" or message["beat"] < 60, (seen, kinds)
    check("outlook", daemon.ask({"op": "outlook", "series": "s", "threshold": 70})["outlook"])
    for each in daemon.ask({"op": "accuracy"})["series"]:
        check("accuracy", each)
    check("lost", LOST_ALERTS)


def test_the_documented_configurations_pass_and_a_misspelt_key_does_not():
    validator = Draft202012Validator(json.loads(streamfc("schema", "config").stdout))
    validator.check_schema(schema_of(Config))
    texts = [path.read_text() for path in ROOT.glob("config/*.toml") if "telegraf" not in path.name]
    texts += [
        x
        for path in ROOT.glob("docs/*.md")
        for x in re.findall(r"```toml\n(.*?)```", path.read_text(), re.DOTALL)
    ]
    ours = [each for each in map(tomllib.loads, texts) if each.keys() <= Config.model_fields.keys()]
    assert len(ours) > 20
    for each in ours:
        validator.validate(json.loads(json.dumps(each, default=str)))
    assert not validator.is_valid({"defaults": {"horizn": 3}})
    assert not validator.is_valid({"series": [{"horizon": 3}]})
    assert not validator.is_valid({"defaults": {"model": {"order": "x"}}})


def test_every_route_is_described_and_answers_as_described(daemons):
    routes = [route for part in (server, writes, protocols, otlp, openapi) for route in part.ROUTES]
    assert {f"{m.lower()} {x.path}" for x in routes for m in x.methods - {"HEAD"}} == openapi.DESCRIBED.keys()
    busy(daemon := daemons(RULES))
    document = daemon.http("/api/openapi.json")[1]
    bodies = {
        "/api/silences": {"match": "s", "duration": "1h"},
        "/api/feedback": {"id": 1, "verdict": "true"},
        "/api/reload": {},
        "/api/try": {"rules": [{}]},
        "/api/observations": {"series": "t", "value": 1},
    }
    wait_for(lambda: daemon.http("/api/problems")[1]["total"])
    places = [("post", path) for path in bodies] + [
        x.split() for x in openapi.DESCRIBED if x.startswith("get /api")
    ]
    more = {"/api/alert": [{"id": 1}], "/api/history": [{}, {"start": START}]}
    components = closed(document["components"])
    for method, path, given in (
        (*x, y) for x in places if x[1] != "/api/stream" for y in more.get(x[1], [{}])
    ):
        own = document["paths"][path][method]
        query = {x["name"]: "s" for x in own["parameters"] if x["required"]} | given
        status, answer = daemon.http(path, json.dumps(bodies[path]) if method == "post" else None, **query)
        assert status == 200, (path, answer)
        schema = own["responses"]["200"]["content"]["application/json"]["schema"]
        Draft202012Validator(schema | {"components": components}).validate(answer)


@pytest.mark.timeout(600)
def test_schemathesis_finds_no_fault(daemons, tmp_path):
    only_in_full("half a minute")
    busy(daemon := daemons(RULES))
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"http://127.0.0.1:{daemon.http_port}/api/openapi.json",
    ]
    command += ["--checks", checks, "--max-examples", "15", "--seed", "0", "--phases", "fuzzing"]
    command += [
        "--exclude-path-regex",
        "/api/stream|/api/v1/write|/v1/metrics",
        "--suppress-health-check",
        "all",
        "--request-timeout",
        "120",
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]
    assert daemon.stats()["health"] == "ok"
