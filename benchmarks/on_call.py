"""The dashboard's routes, a push of gauges and a loaded history, with many series. Run it alone."""

import statistics
import sys
import time

import numpy as np
import pyarrow as pa

from benchmarks.durability import daemon_with
from tests.daemons import AR1
from tests.prometheuses import serving

ROUTES = {
    "the list": "/api/series",
    "what is firing": "/api/series?state=firing&limit=6&recent=40",
    "a search": "/api/series?q=node-42",
    "a label": "/api/series?label=job%3Dshop",
    "the last page": "/api/series?offset={last}",
    "the timeline": "/api/incidents",
    "three weeks of a series": "/api/history?series=long&start=0",
    "an hour of it, a week ago": "/api/history?series=long&start={then}&end={later}",
    "/metrics with 1,000 series' gauges": "/metrics",
}


def milliseconds(action):
    def once():
        began = time.perf_counter()
        action()
        return 1000 * (time.perf_counter() - began)

    return statistics.median(once() for _ in range(5))


def main(count):
    now = time.time() // 60 * 60
    names = [f'queue{{instance="node-{k}",job="{"mail" if k % 2 else "shop"}"}}' for k in range(count)]
    spiked = 9.0 + 50 * (np.arange(count) % 100 == 0) * np.random.default_rng(0).random(count)
    times = now - 15.0 * np.arange(21 * 5760)[::-1]
    past = {"times": times.tolist(), "values": np.random.default_rng(0).normal(9, 0.2, len(times)).tolist()}
    with (
        serving(lambda *_: (204, b"")) as url,
        daemon_with(f"{AR1}stale = false\n[metrics]\nseries = '*'\n") as daemon,
    ):
        with daemon.start().client(timeout=120) as client:
            for k, values in enumerate((np.full(count, 9.0), np.full(count, 9.0), spiked)):
                for start in range(0, count, 100_000):
                    table = pa.table({"series": names, "time": np.full(count, now + 60 * k), "value": values})
                    client.observe_arrow(table.slice(start, 100_000))
            merging = milliseconds(lambda: client.request("merge", series="long", **past))
        print(f"merging three weeks at 15 s: {merging:.0f} ms")
        for what, route in ROUTES.items():
            path = route.format(last=count - 100, then=now - 7 * 86400, later=now - 7 * 86400 + 3600)
            assert daemon.http(path)[0] == 200
            print(f"{what}: {milliseconds(lambda path=path: daemon.http(path)):.0f} ms")
        daemon.stop()
        daemon.config.write_text(f'{daemon.config.read_text()}[metrics.push]\nurl = "{url}"\nevery = "1h"\n')
        daemon.start()
        while not (push := daemon.stats()["push"])["seconds"]:
            time.sleep(1)
        print(f"a push: {push['samples']:,} samples in {push['seconds']:.1f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
