"""The configuration file, with STREAMFC_* variables over it."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from streamfc._schema import Schema
from streamfc.engine.rules import Rule
from streamfc.errors import UserError

Addresses = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class Ingest(Schema):
    bind: Addresses = ["tcp://127.0.0.1:5555"]
    connect: Addresses = []
    topics: Addresses = [""]
    queue: int = Field(1000, ge=1)


class Publish(Schema):
    bind: Addresses = ["tcp://127.0.0.1:5556"]
    queue: int = Field(100_000, ge=1)


class Control(Schema):
    bind: Addresses = ["tcp://127.0.0.1:5557"]


class Http(Schema):
    bind: str = "127.0.0.1:8555"


class Store(Schema):
    path: str = "streamfc.db"


class Fitting(Schema):
    workers: int = Field(max(1, min(8, (os.cpu_count() or 2) - 1)), ge=1, le=256)
    timeout: float = Field(300.0, gt=0)


class Config(Schema):
    ingest: Ingest = Ingest()
    publish: Publish = Publish()
    control: Control = Control()
    http: Http = Http()
    store: Store = Store()
    fitting: Fitting = Fitting()
    defaults: Rule = Rule()
    series: list[Rule] = []

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        for number, rule in enumerate(self.series):
            if "match" not in rule.model_fields_set:
                raise ValueError(f"series[{number}]: match is missing")
        if "match" in self.defaults.model_fields_set:
            raise ValueError("defaults: match belongs in a [[series]] rule")
        return self

    @property
    def rules(self) -> list[Rule]:
        """The `[[series]]` rules over the defaults, and then the defaults."""
        return [*(rule.over(self.defaults) for rule in self.series), self.defaults]


def load_config(path: Path | None) -> Config:
    try:
        document = tomllib.loads(path.read_text("utf-8-sig")) if path else {}
    except (OSError, ValueError) as error:
        raise UserError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    overrides = _environment()
    try:
        return Config.parse(_merge(document, overrides))
    except UserError as error:
        sources = [str(path)] * bool(path) + ["STREAMFC_* variables"] * bool(overrides)
        raise UserError(f"{' with '.join(sources)}: {error}") from None


def _environment() -> dict[str, Any]:
    """Read variables such as STREAMFC_DEFAULTS__HORIZON=24."""
    for variable in os.environ:
        section, _, key = variable.removeprefix("STREAMFC_").partition("_")
        if variable.startswith("STREAMFC_") and section.lower() in Config.model_fields and key[:1].isalpha():
            raise UserError(f"{variable}: two underscores join section and key: STREAMFC_{section}__{key}")
    fields = {name: field.annotation for name, field in Config.model_fields.items()}
    settings = type("Environment", (BaseSettings,), {"__annotations__": fields})
    try:
        return EnvSettingsSource(settings, env_prefix="STREAMFC_", env_nested_delimiter="__")()
    except SettingsError as error:
        raise UserError(f"STREAMFC_* variables: {error}; lists and tables are written as JSON") from None


def _merge(document: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    merged = dict(document)
    for key, value in overrides.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both_tables else value
    return merged
