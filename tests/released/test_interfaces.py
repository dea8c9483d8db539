"""A program written against a release keeps working."""

import json
import subprocess
import sys

import pytest

from streamfc.config import load_config

pytestmark = pytest.mark.released
# Prints everything that a program can name, each with its parameters in order.
SURFACE = """
import importlib, inspect, json, pkgutil, typer, streamfc, streamfc.arima, streamfc.web
from pydantic import BaseModel
from streamfc.cli.main import app
from streamfc.config import Config
from streamfc.daemon.operations import OPERATIONS
modules = pkgutil.iter_modules(streamfc.web.__path__, "streamfc.web.")
webs = [importlib.import_module(module.name) for module in modules]

def parameters(thing):
    try:
        return list(inspect.signature(thing).parameters)
    except (TypeError, ValueError):
        return []

def members(name, thing):
    owner = thing if inspect.isclass(thing) else type(thing)
    return {f"{name}.{k}": parameters(getattr(owner, k, None)) for k in dir(thing) if not k.startswith("_")}

found = {}
for module in (streamfc, streamfc.arima):
    for name in module.__all__:
        thing = getattr(module, name)
        found[f"{module.__name__}.{name}"] = parameters(thing)
        found |= members(name, thing) if inspect.isclass(thing) else {}
values = [k % 5 + k / 7 + k * k % 11 for k in range(80)]
analysis = streamfc.fit(values)
results = {"analysis": analysis, "plan": analysis.plan, "member": analysis.plan.members[0]}
for name, result in (results | {"backtest": streamfc.backtest(values)}).items():
    found |= members(name, result)
found |= {f"message[{key}]": [] for key in analysis.forecast}
for name, command in typer.main.get_command(app).commands.items():
    found |= {f"streamfc {name} {flag}": [] for p in command.params for flag in p.opts + p.secondary_opts}
waiting = [BaseModel]
while waiting:
    waiting += (schema := waiting.pop()).__subclasses__()
    if schema.__module__.startswith("streamfc"):
        found |= {f"key {schema.__name__}.{key}": [] for key in schema.model_fields}
found |= {f"op {name}": [] for name in OPERATIONS}
found |= {f"route {r.path}": [] for web in webs for r in getattr(web, "ROUTES", ())}
print(json.dumps(found))
"""
CLIENT = """
import sys
from streamfc import Client
with Client(*sys.argv[1:]) as client:
    stream = client.subscribe("old/*")
    client.observe("old/client", 1.5, "2026-01-05T10:00:00Z")
    client.observe("old/client", 2.5, "2026-01-05T10:01:00Z")
    assert client.flush() == []
    assert next(message for message in stream if message.seq == 2).value == 2.5
    assert [summary["series"] for summary in client.series("old/*")] == ["old/client"]
    print(client.get("old/client").step, client.stats()["series"])
"""


# The classes that hold these keys are not public, and have other names now.
OPERATIONS = "Observe Merge Get Describe Outlook Stats Page List Forecasts Alerts Worst Log Logged Silence"
RENAMED = {name: f"{name}Operation" for name in f"{OPERATIONS} Unsilence Silences Command Loaded".split()}
RENAMED |= {"Limits": "Quotas", "Store": "StoreSettings", "Wish": "SilenceRequest", "Terms": "SilenceTerms"}
RENAMED |= {
    "Question": "OutlookRequest",
    "Named": "SeriesQuery",
    "Ahead": "OutlookQuery",
    "Past": "HistoryQuery",
}
RENAMED |= {"Filter": "ListFilter", "Numbered": "IdQuery", "Fired": "FiredQuery"}


def keeps_places(old, new):
    """New parameters may only follow the old ones, or stand before a last `**rule`."""
    fixed = old[:-1] if old[-1:] == ["rule"] else old
    return new[: len(fixed)] == fixed and set(old) <= set(new)


def test_every_released_name_argument_flag_key_and_route_is_still_there(release):
    before = json.loads(release.python(SURFACE))
    after = json.loads(subprocess.check_output([sys.executable, "-c", SURFACE]))
    for old, new in RENAMED.items():
        after |= {name.replace(new, old, 1): [] for name in after if name.startswith(f"key {new}.")}
    assert {
        "Forecaster.update",
        "streamfc replay --alerts",
        "key Rule.lateness",
        "route /api/history",
    } < before.keys()
    assert [
        name for name, old in before.items() if name not in after or not keeps_places(old, after[name])
    ] == []


def test_the_released_client_works_with_this_daemon(release, daemons):
    daemon = daemons()
    assert release.python(CLIENT, daemon.control, daemon.publish) == "60.0 1\n"


def test_the_released_configurations_are_taken(release):
    assert len([load_config(path).rules for path in release.folder.glob("config/*.toml")]) >= 5
