import json
import math
import sys
import time
from collections.abc import Container
from contextlib import closing, suppress
from dataclasses import dataclass
from glob import escape
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamfc.cli.flags import ClientFlags, FileFlags
from streamfc.cli.send import send_file
from streamfc.errors import UserError

if TYPE_CHECKING:
    from streamfc.client import Client
    from streamfc.config import Endpoint
    from streamfc.prometheus.spool import SampleSpool

SERIES_A_REQUEST = 100
# Prometheus gives up on a query after two minutes, by default.
QUERY_TIMEOUT = 130.0
# The most that a sample takes in a request, as JSON.
SAMPLE_BYTES = 48
# This many live series of a metric are compared with a loaded one that matches none.
MOST_COMPARED = 10_000
NO_FILE = Path()


@dataclass
class OptionalFileFlags(FileFlags):
    file: Annotated[Path, Argument(help="Of times and values; - is standard input.", show_default=False)] = (
        NO_FILE
    )


@dataclass
class PrometheusFlags:
    prometheus: Annotated[str | None, Option(help="Read from this server, not from a file: its address.")] = (
        None
    )
    query: Annotated[list[str] | None, Option(help="A selector, or other PromQL; may be repeated.")] = None
    last: Annotated[str, Option(help="How far back to read.")] = "21d"
    step: Annotated[str | None, Option(help="Of the range queries; by default, the scrape interval.")] = None
    label: Annotated[
        list[str] | None, Option(help="KEY=VALUE, added where it is missing; may be repeated.")
    ] = None
    allow_partial: Annotated[
        bool, Option("--allow-partial", help="Take an answer to which some storage did not contribute.")
    ] = False
    token_file: Annotated[str | None, Option(help="Holds a bearer token for Prometheus.")] = None
    token: Annotated[str | None, Option(envvar="STREAMFC_PROMETHEUS_TOKEN", hidden=True)] = None
    username: Annotated[str | None, Option(help="For Prometheus' basic authentication.")] = None
    password_file: Annotated[str | None, Option(help="Holds that user's password.")] = None
    password: Annotated[str | None, Option(envvar="STREAMFC_PROMETHEUS_PASSWORD", hidden=True)] = None
    header: Annotated[list[str] | None, Option(help="Such as 'X-Scope-OrgID: team'; may be repeated.")] = None
    ca_file: Annotated[str | None, Option(help="Trust this authority for Prometheus' certificate.")] = None
    cert_file: Annotated[str | None, Option(help="A client certificate for Prometheus.")] = None
    key_file: Annotated[str | None, Option(help="That certificate's key.")] = None

    def endpoint(self) -> "Endpoint":
        from streamfc.config import Endpoint

        keys = (
            "token",
            "token_file",
            "username",
            "password",
            "password_file",
            "ca_file",
            "cert_file",
            "key_file",
        )
        given = {key: getattr(self, key) for key in keys}
        return Endpoint.parse(
            {"url": self.prometheus, "headers": _pairs("--header", self.header, ":"), **given}
        )


def load(file: OptionalFileFlags, source: PrometheusFlags, daemon: ClientFlags) -> None:
    """Give a running daemon past data, from a file or Prometheus, and wait until its series are fitted."""
    from streamfc.cli.derived_past import DaemonRules
    from streamfc.cli.progress import with_progress

    if (file.file == NO_FILE) == (source.prometheus is None):
        raise UserError("load takes either a FILE or --prometheus")
    if bool(source.prometheus) != bool(source.query):
        raise UserError("--prometheus and --query go together")
    with daemon.connect() as client:
        if source.prometheus:
            names = _load_prometheus(client, source, file.name, daemon.config)
        else:
            rules = DaemonRules(client)
            sent = send_file(client, file, daemon.config, None, history=True, is_interleaved=rules.derives)
            names = rules.series_from(sent)
        groups = [names[start : start + SERIES_A_REQUEST] for start in range(0, len(names), SERIES_A_REQUEST)]
        for group in () if source.prometheus else groups:
            client.request("loaded", series=group, fit=True)
        ready = with_progress((_wait_for_fits(client, group) for group in groups), len(groups), "fitting")
    print(f"{sum(ready):,} of {len(names):,} series are ready", file=sys.stderr)


def _wait_for_fits(client: "Client", names: list[str]) -> int:
    while (reply := client.request("loaded", series=names))["pending"]:
        time.sleep(0.05)
    return int(reply["ready"])


def _load_prometheus(
    client: "Client", flags: PrometheusFlags, metric: str | None, config: Path | None
) -> list[str]:
    """Return the names of the series that the daemon took."""
    from streamfc.prometheus.spool import SampleSpool

    client.request("loaded", series=[])  # Better to find that the daemon is away now than after a long read.
    with closing(SampleSpool()) as spool:
        _read(flags, metric, spool)
        if not len(spool):
            raise UserError(f"Prometheus has no samples for that query in the last {flags.last}")
        return _merge(client, spool, config)


def _read(flags: PrometheusFlags, metric: str | None, spool: "SampleSpool") -> None:
    from streamfc._schema import seconds
    from streamfc._words import in_words
    from streamfc.cli.progress import share_done
    from streamfc.labels import METRIC, OWN_GAUGES
    from streamfc.prometheus.ranges import DEFAULT_STEP, Prometheus

    if metric and len(flags.query or ()) > 1:
        raise UserError("--name takes one --query, or the series of several would be mixed")
    length, stated = seconds(flags.last), flags.step and max(round(seconds(flags.step), 3), 0.001)
    server, end = Prometheus(flags.endpoint(), QUERY_TIMEOUT, flags.allow_partial), math.floor(time.time())
    added = server.external_labels() | _pairs("--label", flags.label, "=")
    metrics = set[str | None]()
    for query in flags.query or ():
        step = stated or server.scrape_interval(query, end) or DEFAULT_STEP
        print(f"reading {in_words(length)} of {query}, at a step of {in_words(step)}", file=sys.stderr)
        with share_done("reading") as show:
            for page in server.read(query, end - length, end, step):
                for own, samples in page.series.items():
                    labels = added | dict(own)
                    metrics.add(labels.get(METRIC))
                    if metric and len(metrics) > 1:
                        raise UserError(f"{query} gives several metrics, which --name would mix")
                    if labels.get(METRIC) not in OWN_GAUGES:
                        spool.add(labels | {METRIC: metric or _metric_in(labels, query)}, samples)
                show(page.done)
    if server.partial_answers:
        print(
            f"{server.partial_answers:,} answers were partial, so the history may have gaps", file=sys.stderr
        )


def _metric_in(labels: dict[str, str], query: str) -> str:
    from streamfc.labels import METRIC

    if METRIC not in labels:
        raise UserError(f"what {query} gives has no metric name: give --name that of its recording rule")
    return labels[METRIC]


def _merge(client: "Client", spool: "SampleSpool", config: Path | None) -> list[str]:
    """A series with more samples than a request may hold is sent in parts, newest first."""
    from streamfc.cli.derived_past import DaemonRules
    from streamfc.cli.progress import share_done
    from streamfc.config import load_config

    limits, taken, count = load_config(config).limits, dict[str, bool](), 0
    total, series = DaemonRules(client).with_derived(spool)
    size = max(min(limits.batch, limits.frame_bytes // SAMPLE_BYTES), 2)
    with share_done("sending") as show:
        for done, (name, labels, (times, values)) in enumerate(series, 1):
            try:
                # A counter's parts overlap, so that no rate is lost between them.
                for stop in range(len(times), min(len(times) - 1, 1), 1 - size):
                    part = slice(max(stop - size, 0), stop)
                    samples = {"times": times[part].tolist(), "values": values[part].tolist()}
                    reply = client.request("merge", series=name, labels=labels, **samples)
                    taken.setdefault(reply.get("series", name), reply.get("new", False))
            except UserError as error:
                print(f"{name!r} was not loaded: {error}", file=sys.stderr)
            else:
                count += len(times)
            show(done / total)
    if not taken:
        raise UserError("the daemon took none of the series")
    if new := [name for name, is_new in taken.items() if is_new]:
        unmatched = f"{len(new):,} of {len(taken):,} loaded series match no live one, such as {new[0]!r}"
        print(unmatched + _likely_cause(client, new[0], taken), file=sys.stderr)
    print(f"sent {count:,} samples of {len(taken):,} series", file=sys.stderr)
    return list(taken)


def _likely_cause(client: "Client", name: str, loaded: Container[str]) -> str:
    """Look for a live series that differs only by labels which one of the two lacks."""
    from streamfc.labels import labels_of

    own = labels_of(name).labels.items()
    with suppress(UserError):  # A feed's key may not list series.
        for other in islice(client.series(f"{escape(name.partition('{')[0])}{{*"), MOST_COMPARED):
            theirs = labels_of(other["series"]).labels.items()
            if other["series"] not in loaded and (own < theirs or theirs < own):
                keys = json.dumps(sorted(key for key, _ in own ^ theirs), ensure_ascii=False)
                advice = f"set ingest.drop_labels = {keys}" + ", or give --label" * (own < theirs)
                return f". The daemon has {other['series']!r}: {advice}"
    return ""


def _pairs(flag: str, given: list[str] | None, mark: str) -> dict[str, str]:
    parts = [text.partition(mark) for text in given or ()]
    if not all(key.strip() and found for key, found, _ in parts):
        raise UserError(f"{flag} takes a name and a value, joined by {mark!r}")
    return {key.strip(): value.strip() for key, _, value in parts}
