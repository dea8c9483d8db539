from pathlib import Path
from typing import get_args

import pytest

from streamfc.config import load_config
from streamfc.engine import ALERTS
from streamfc.errors import UserError
from streamfc.wire.shapes import AlertKind


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "c.toml").write_text(text)
        return load_config(tmp_path / "c.toml")

    return load


def test_rules_inherit_the_defaults_and_variables_override_the_file(load, monkeypatch):
    monkeypatch.setenv("STREAMFC_DEFAULTS__HORIZON", "24")
    monkeypatch.setenv("STREAMFC_INGEST__BIND", '["tcp://127.0.0.1:1"]')
    config = load(
        '[defaults]\nhorizon = 6\nlevels = [80]\n[[series]]\nmatch = "a"\nmodel = { theta = [0.5] }'
    )
    rule, default = config.rules
    assert (rule.horizon, rule.levels, rule.model.ma, default.model) == (24, (80,), (-0.5,), "auto")
    assert config.ingest.bind == ["tcp://127.0.0.1:1"]


def test_a_variable_with_one_underscore_is_not_ignored(monkeypatch):
    monkeypatch.setenv("STREAMFC_STORE_PATH", "x.db")
    with pytest.raises(UserError, match="STREAMFC_STORE__PATH"):
        load_config(None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[defaults]\nhorizn = 3", "defaults: unknown key 'horizn'; the nearest known one is 'horizon'"),
        ("[ingests]", "nearest known one is 'ingest'"),
        ('[[series]]\nmatch = "a"\nmodel = { varianc = 1 }', r"series\[0\].model: .* 'variance'"),
        ('[[series]]\nmatch = "a"\nmodel = { ar = [2.0] }', "explosive: its root 0.5"),
        ("[[series]]\nhorizon = 2", "match is missing"),
        ("[defaults]\nlevels = [0.95]", "write 95"),
        ("[defaults", "cannot read"),
    ],
)
def test_mistakes_are_named(load, text, message):
    with pytest.raises(UserError, match=message):
        load(text)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("config/*.toml")), ids=lambda p: p.name
)
def test_the_examples_load(path):
    assert load_config(path).rules[-1].match == "*"


def test_the_configuration_knows_every_kind_of_alert():
    assert get_args(AlertKind) == ALERTS
