"""The configuration file, with STREAMFC_* variables over it."""

import os
import re
import tomllib
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    StrictBool,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from streamfc._schema import Duration, Schema, Texts, seconds
from streamfc._text import read_text
from streamfc.errors import UserError
from streamfc.labels import METRIC
from streamfc.quotas import Quotas, fitting_workers
from streamfc.rules import Derived, Group, Rule, RuleBook
from streamfc.wire.json_paths import AllPaths
from streamfc.wire.shapes import AlertKind

# Kubernetes and Docker give a container such variables for each Service, which may be named streamfc-http.
_OF_A_SERVICE = re.compile(
    r"\w+_(SERVICE_HOST=.*|SERVICE_PORT\w*=\d+|PORT=[a-z]+://.*|PORT_\d+_(TCP|UDP|SCTP)\w*=.*)"
)
MOST_DERIVED = 1000


def _check_token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError("a token is printable ASCII without spaces")
    return token


Token = Annotated[SecretStr, AfterValidator(_check_token)]
Kinds = Annotated[
    list[AlertKind],
    BeforeValidator(
        lambda kinds: [kinds] if isinstance(kinds, str) else kinds,
        json_schema_input_type=AlertKind | list[AlertKind],
    ),
]
Role = Literal["feed", "read", "admin"]


class Ingest(Schema):
    bind: Texts = ["tcp://127.0.0.1:5555"]
    connect: Texts = []
    topics: Texts = [""]
    queue: int = Field(1000, ge=1)
    drop_labels: Texts = []

    @field_validator("drop_labels")
    @classmethod
    def _check_labels(cls, labels: list[str]) -> list[str]:
        if METRIC in labels:
            raise ValueError(f"{METRIC} is the metric's name, which cannot be dropped")
        return labels


class Publish(Schema):
    bind: Texts = ["tcp://127.0.0.1:5556"]
    queue: int = Field(100_000, ge=1)


class Control(Schema):
    bind: Texts = ["tcp://127.0.0.1:5557"]


class Http(Schema):
    bind: str = "127.0.0.1:8555"  # empty for no HTTP
    token: Token | None = None
    token_file: str | None = None
    hosts: list[str] = []
    url: str | None = Field(None, pattern=r"^https?://[!-\"$-~]+$")  # at which people reach the dashboard

    @field_validator("bind")
    @classmethod
    def _check_bind(cls, bind: str) -> str:
        if bind and not (re.fullmatch(r"[^/]+:\d+", bind) and int(bind.rpartition(":")[2]) < 65536):
            raise ValueError('an HTTP address is a host and a port, such as "127.0.0.1:8555"')
        return bind

    def read_token(self) -> str | None:
        token = read_secret(self.token, self.token_file, "http.token")
        if not token and not is_loopback(self.bind.rpartition(":")[0]):
            raise UserError(f"http.bind {self.bind} is beyond loopback: set http.token or http.token_file")
        return token


class Endpoint(Schema):
    """Another party's HTTP server, and how to be let in."""

    whose: ClassVar[str] = "Prometheus'"  # in the text of errors
    url: SecretStr
    token: Token | None = None
    token_file: str | None = None
    username: str | None = Field(None, pattern="^[^:]+$")
    password: SecretStr | None = None
    password_file: str | None = None
    headers: dict[str, SecretStr] = {}
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.token or self.token_file) and self.username:
            raise ValueError(f"give {self.whose} token or a username, and not both")
        if (self.password or self.password_file) and not self.username:
            raise ValueError(f"{self.whose} password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError(f"{self.whose} key_file needs a cert_file")
        if (self.ca_file or self.cert_file) and not self.url.get_secret_value().startswith("https:"):
            raise ValueError(f"{self.whose} ca_file and cert_file need an https:// url")
        for name, value in self.headers.items():
            if not re.fullmatch(r"[\w-]+:[ -~]*", f"{name}:{value.get_secret_value()}", re.ASCII):
                raise ValueError(
                    f"the header {name[:40]!r} needs a plain name, and a value of printable ASCII"
                )
        return self

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        if not re.fullmatch(r"https?://[^/@\s]+(/[!-~]*)?", url.get_secret_value()):
            raise ValueError(
                f"{cls.whose} url starts with http:// or https://, and holds no user or password"
            )
        return url


class Push(Endpoint):
    whose = "metrics.push's"
    series: Texts = Field(["*"], min_length=1)
    every: Duration = Field(60.0, ge=0.1)
    legacy_names: bool = False  # of labels, for a receiver that takes only letters, digits and underscores


class Metrics(Schema):
    series: Texts = []
    leads: list[Annotated[int, Field(ge=1)]] = Field([], max_length=16)
    most_series: int = Field(1000, ge=1)
    push: Push | None = None


class Receiver(Endpoint):
    whose = "a receiver's"
    kind: Literal["alertmanager", "slack", "teams", "webhook"]
    match: Texts = Field(["*"], min_length=1)
    kinds: Kinds = []  # none means all
    flood: int = Field(20, ge=0)  # 0 for no bound
    problems: bool = False  # it is told of problems, and not of their alerts


class ProblemSettings(Schema):
    by: Texts = Field([], max_length=16)  # labels; with none, `host` or else `instance`
    wait: Annotated[
        float,
        BeforeValidator(
            lambda wait: 0.0 if wait in (0, "0", "0s") else seconds(wait), json_schema_input_type=float | str
        ),
    ] = 30.0


class Mqtt(Schema):
    host: str = Field("127.0.0.1", min_length=1)
    port: int | None = Field(None, ge=1, le=65535)
    version: Literal["auto", "3.1.1", "5"] = "auto"
    client_id: str = Field("streamfc", min_length=1)
    topics: Texts = []
    publish: bool = True
    prefix: str = Field("streamfc", pattern=r"^[^+#$\x00][^+#\x00]*$")
    username: str | None = None
    password: SecretStr | None = None
    password_file: str | None = None
    tls: bool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @property
    def uses_tls(self) -> bool:
        return self.tls or bool(self.ca_file or self.cert_file)

    @field_validator("topics")
    @classmethod
    def _check_filters(cls, topics: list[str]) -> list[str]:
        for topic in topics:
            if not topic or not re.fullmatch(r"(([^+#/]*|\+)/)*([^+#/]*|\+|#)", topic):
                raise ValueError(f"{topic!r} is no topic filter: + is one whole level, and # only the last")
        return topics


class Kafka(Schema):
    brokers: str = "127.0.0.1:9092"
    prefix: str = Field("streamfc", pattern=r"^[\w.-]{1,200}$")
    partitions: int = Field(32, ge=1)
    replicas: int = Field(-1, ge=-1)  # -1 is the broker's default
    checkpoint: Duration = 60.0
    sources: Texts = []
    transactions: StrictBool | Literal["auto", "true", "false"] = "auto"
    properties: dict[str, SecretStr | bool | int | float] = {}

    @property
    def wants_transactions(self) -> bool | None:
        return None if self.transactions == "auto" else self.transactions in (True, "true")

    def client_properties(self) -> dict[str, Any]:
        """An environment variable cannot hold a dot, so an underscore stands for one."""
        plain = {
            key: v.get_secret_value() if isinstance(v, SecretStr) else v for key, v in self.properties.items()
        }
        return {key.replace("_", "."): value for key, value in plain.items()}


class StoreSettings(Schema):
    path: str = "streamfc.db"


class Fitting(Schema):
    workers: int = Field(default_factory=fitting_workers, ge=1, le=256)
    timeout: float = Field(300.0, gt=0)


class ClientKey(Schema):
    name: str = ""
    key: str
    role: Role


class Security(Schema):
    secret_key_file: str | None = None
    clients: list[ClientKey] = []
    allow_insecure: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.secret_key_file) != bool(self.clients):
            raise ValueError("secret_key_file and [[security.clients]] go together")
        return self


def read_secret(given: SecretStr | None, file: str | None, key: str) -> str | None:
    """Return a secret that is given in place, or in the file that `key`_file names."""
    if file is None:
        return given.get_secret_value() if given else None
    try:
        secret = read_text(Path(file)).strip()
    except (OSError, ValueError) as error:
        raise UserError(f"cannot read {key}_file: {getattr(error, 'strerror', 'it is not text')}") from None
    if not secret:
        raise UserError(f"{key}_file is empty")
    return secret


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo", "lo0")


class Config(Schema):
    ingest: Ingest = Ingest()
    publish: Publish = Publish()
    control: Control = Control()
    http: Http = Http()
    store: StoreSettings = StoreSettings()
    fitting: Fitting = Field(default_factory=Fitting)
    mqtt: Mqtt | None = None
    kafka: Kafka | None = None
    json_paths: AllPaths | None = None
    metrics: Metrics = Metrics()
    receivers: list[Receiver] = []
    problems: ProblemSettings = ProblemSettings()
    limits: Quotas = Field(default_factory=Quotas)  # The code knows this section as `quotas`.
    security: Security = Security()
    defaults: Rule = Rule()
    series: list[Annotated[Rule, Field(json_schema_extra={"required": ["match"]})]] = []
    group: list[Group] = []
    derived: list[Derived] = Field([], max_length=MOST_DERIVED)

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        for number, rule in enumerate(self.series):
            if "match" not in rule.model_fields_set:
                raise ValueError(f"series[{number}]: match is missing")
        if any(rule.group for rule in [*self.series, self.defaults]):
            raise ValueError("a group is a [[group]] table of its own, not a key of a rule")
        if any(rule.derived for rule in [*self.series, self.defaults]):
            raise ValueError("a derived series is a [[derived]] table of its own, not a key of a rule")
        if self.defaults.continues:
            raise ValueError("defaults: continue belongs in a [[series]] rule")
        if "match" in self.defaults.model_fields_set:
            raise ValueError("defaults: match belongs in a [[series]] rule")
        for rule in self.rules:
            self.quotas.check(rule)
        return self

    @property
    def quotas(self) -> Quotas:
        return self.limits

    @property
    def fitting_workers(self) -> int:
        is_stated = "workers" in self.fitting.model_fields_set
        return self.fitting.workers if is_stated else fitting_workers(self.limits.memory)

    def require_safe_binding(self) -> None:
        """Refuse to let strangers in by accident, and an address that ZeroMQ would."""
        self._check_addresses()
        if self.security.secret_key_file or self.security.allow_insecure:
            return
        for address in self.ingest.bind + self.publish.bind + self.control.bind:
            scheme, _, place = address.partition("://")
            if place and scheme not in ("ipc", "inproc") and not is_loopback(place.rpartition(":")[0]):
                raise UserError(
                    f"{address} is beyond loopback: give [security] keys, or set security.allow_insecure"
                )

    def _check_addresses(self) -> None:
        bound = self.ingest.bind + self.publish.bind + self.control.bind
        for address in bound + self.ingest.connect:
            form = re.fullmatch(r"tcp://.+:(?:\*|(\d+))|(?!tcp:)[a-z]+://.+", address)
            if not form or int(form[1] or 0) > 65535:
                raise UserError(
                    f"cannot use {address}: an address is like tcp://127.0.0.1:5555 or ipc://path"
                )
        bound += [f"tcp://{self.http.bind}"] * bool(self.http.bind)
        for address in bound:
            if bound.count(address) > 1 and not address.endswith(("*", ":0")):
                raise UserError(f"cannot use {address} for two sockets")
            if (
                address.startswith("ipc://")
                and not (folder := Path(address[6:]).parent).is_dir()
                and address[6] != "@"
            ):
                raise UserError(f"cannot use {address}: there is no folder {folder}")

    def fixed_sections_changed(self, new: "Config") -> list[str]:
        """Return what differs that a reload cannot change."""
        fixed = [
            name
            for name in Config.model_fields
            if name not in ("defaults", "series", "group", "derived", "security")
        ]
        changed = [name for name in fixed if getattr(self, name) != getattr(new, name)]
        return changed + ["security"] * (self.security.secret_key_file != new.security.secret_key_file)

    @property
    def rules(self) -> list[Rule]:
        """Those of `[[derived]]`; of `[[series]]`, over the defaults unless they `continue`; the defaults."""
        rules = [
            *(rule if rule.continues else rule.over(self.defaults) for rule in self.series),
            self.defaults,
        ]
        if self.derived:
            from streamfc.derived.definitions import rules_for

            rules[:0] = rules_for(self.derived, self.series)
        book = RuleBook([self.quotas.capped(rule) for rule in rules])
        book.refuse_conflicts()
        book.refuse_cycles()
        return book.with_groups(self.group)


def load_config(path: Path | None) -> Config:
    try:
        document = tomllib.loads(read_text(path)) if path else {}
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
    for variable, value in os.environ.items():
        if _OF_A_SERVICE.fullmatch(f"{variable}={value}"):
            continue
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
