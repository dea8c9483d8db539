"""`/metrics`, for Prometheus."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import accumulate, chain, islice
from typing import Any

from prometheus_client import PROCESS_COLLECTOR, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streamfc._globs import matcher
from streamfc.config import Metrics
from streamfc.daemon.engine_process import EngineProcess
from streamfc.daemon.latency import BOUNDS
from streamfc.prometheus.gauges import HELP, Readings, gauges_of, in_calls
from streamfc.web.loop_proxy import LoopProxy

# Prometheus 3 asks for this, and then takes any name of a label.
UTF8 = "allow-utf-8"


class _Families(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


async def metrics(request: Request) -> Response:
    proxy = LoopProxy.of(request)
    settings, engine = proxy.daemon.config.metrics, proxy.service.engine
    own = await proxy.call(lambda: list(_daemon_metrics(proxy.daemon)))
    has_utf8 = f"escaping={UTF8}" in request.headers.get("accept", "")
    gauges = {name: GaugeMetricFamily(name, text) for name, text in HELP.items()}
    if settings.series:
        names = await run_in_threadpool(_chosen, settings, (await proxy.call(engine.status_snapshot)).names)
        for some in in_calls(engine, names):
            readings = await proxy.call(partial(Readings.of, engine, some))
            await run_in_threadpool(_add_samples, gauges, readings, settings, has_utf8)
    registry, filled = CollectorRegistry(), (family for family in gauges.values() if family.samples)
    registry.register(_Families(chain(own, filled, PROCESS_COLLECTOR.collect())))
    text = await run_in_threadpool(generate_latest, registry, UTF8 if has_utf8 else "underscores")
    form = f"1.0.0; charset=utf-8; escaping={UTF8}" if has_utf8 else "0.0.4"
    return Response(text, media_type=f"text/plain; version={form}")


def exposition(figures: dict[str, int]) -> Response:
    """Return only these figures, and the process's own."""
    own, registry = (
        [_family(name, name.replace("_", " "), value) for name, value in figures.items()],
        CollectorRegistry(),
    )
    registry.register(_Families(chain(own, PROCESS_COLLECTOR.collect())))
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")


def _add_samples(
    families: dict[str, GaugeMetricFamily], readings: Readings, settings: Metrics, has_utf8: bool
) -> None:
    for labels, gauges in gauges_of(readings, settings.leads, with_ended=True, legacy_names=not has_utf8):
        for (name, more), value in gauges:
            families[name].add_sample(name, labels | dict(more), value)


def _chosen(settings: Metrics, names: list[str]) -> list[str]:
    return list(islice(filter(matcher(settings.series), filter(None, names)), settings.most_series))


def _family(name: str, text: str, values: Any, label: str = "") -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"streamfc_{name}", text, labels=[label] * bool(label))
    for key, value in values.items() if label else [("", values)]:
        family.add_metric([key] * bool(label), value)
    return family


def _daemon_metrics(daemon: EngineProcess) -> Iterator[Metric]:
    stats, service = daemon.health.stats(), daemon.service
    rejected = (
        dict.fromkeys(("malformed", "late", "time", "value", "invalid", "limit"), 0)
        | stats["rejected_by_kind"]
    )
    fits = dict.fromkeys(("swapped", "kept", "failed"), 0) | stats["fits"]
    skipped, memory = (
        {"infinite": 0, "native_histogram": 0, "own_gauge": 0, "duplicate": 0} | stats["skipped"],
        stats["memory"],
    )
    posts = {
        result: sum(getattr(each, result) for each in daemon.receivers.posters)
        for result in ("sent", "dropped")
    }
    yield _family("observations_total", "Observations accepted.", stats["accepted"])
    yield _family("rejections_total", "Input that was not used.", rejected, "reason")
    yield _family("lag_seconds", "Time since the ingest socket was last empty.", stats["lag"])
    yield _family("series", "Series held.", stats["series_by_status"], "status")
    yield _family("alerts_firing", "Alerts that are firing.", stats["alerts"], "kind")
    yield _family("alert_posts_total", "Alerts posted to receivers.", posts, "result")
    yield _family("fits_total", "Fits finished.", fits, "result")
    yield _family("fit_queue_length", "Series waiting for a fit.", stats["fit_queue"])
    yield _family("outlook_queue_length", "Series waiting for an outlook.", stats["outlook_queue"])
    yield _family("fit_workers", "Fitting processes running.", len(stats["fit_workers"]))
    yield _family("samples_skipped_total", "Samples of a kind that is not forecast.", skipped, "reason")
    yield _family("clock_events_total", "Events on clock/.", stats["clock_events"], "event")
    yield _family("memory_limit_bytes", "limits.memory.", memory["limit"])
    yield _family("memory_counted_bytes", "What is counted against limits.memory.", memory["counted"])
    yield _family("memory_refusals_total", "Plans and outlooks that did not fit.", memory["refusals"])
    yield _family("stalled_peers_total", "Peers disconnected for not reading.", stats["stalled_peers"])
    yield _family("config_reload_successful", "Whether the last reload worked.", not stats["reload_error"])
    yield _family("store_size_bytes", "Size of the store, with its log.", stats["store"]["bytes"])
    yield _family("store_writable", "Whether the store takes writes.", stats["health"] == "ok")
    yield _family("store_snapshots_total", "Snapshots completed.", stats["store"]["snapshots"])
    yield _family(
        "refused_connections_total", "Connections with a key not allowed.", stats["refused_connections"]
    )
    yield _family("values_judged_total", "Values compared with their lead-1 limits.", service.engine.judged)
    yield _family("values_covered_total", "Values within their widest lead-1 limits.", service.engine.covered)
    yield _family("pushed_samples_total", "Samples of gauges sent by remote write.", stats["push"]["samples"])
    yield _family("push_failures_total", "Remote writes that failed.", stats["push"]["failures"])
    yield _family("push_duration_seconds", "How long the last round of them took.", stats["push"]["seconds"])
    yield _family("connected", "Whether a broker is connected.", stats["connected"], "broker")
    if "kafka" in stats:
        yield _family(
            "kafka",
            "Partitions served and restoring, messages passed on, and the like.",
            stats["kafka"],
            "figure",
        )
    buckets = list(zip([*map(str, BOUNDS), "+Inf"], accumulate(service.latency.counts), strict=True))
    text = "Time from taking a batch to publishing its last forecast."
    yield HistogramMetricFamily("streamfc_latency_seconds", text, buckets, service.latency.total)


ROUTES = [Route("/metrics", metrics)]
