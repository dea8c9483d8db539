"""Speed, latency and memory beside the peers, in one run. Run it alone, on Linux.

Usage, from the project's folder: python -m benchmarks.speed [CHART.png]
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from benchmarks import end_to_end, in_process

THROUGHPUT = {
    "statsmodels extend": in_process.statsmodels,
    "statsforecast forward": in_process.statsforecast,
    "daemon, a JSON message an observation": end_to_end.json_rate,
    "Forecaster.update": in_process.forecaster,
    "daemon, line protocol": end_to_end.line_protocol_rate,
    "daemon, remote write": end_to_end.remote_write_rate,
    "daemon, Arrow batches": end_to_end.arrow_rate,
    "Fleet, 10,000 young automatic series": lambda: in_process.fleet_rate(10_000, in_process.YOUNG),
    "Fleet, 10,000 grown automatic series": lambda: in_process.fleet_rate(10_000, in_process.GROWN),
    "Fleet, 100,000 series, given model": lambda: in_process.fleet_rate(100_000),
    "Fleet, 10,000 series, given model": lambda: in_process.fleet_rate(10_000),
}


def chart(ratios, path):
    from matplotlib.figure import Figure

    names = sorted(ratios, key=ratios.get)
    figure = Figure((8.5, 4.2), layout="constrained")
    axes = figure.subplots()
    colours = ["#8a909a" if name.startswith(("stats", "river")) else "#2563c9" for name in names]
    bars = axes.barh(names, [ratios[name] for name in names], color=colours, log=True)
    axes.bar_label(bars, [f"{float(f'{ratios[name]:.2g}'):g}" for name in names], padding=4)
    axes.set(
        xlabel="updates a second, in multiples of river's (log scale)", xlim=(0.005, 4 * max(ratios.values()))
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def river():
    return np.median([in_process.river() for _ in range(3)])


def throughput():
    """A shared machine's speed drifts, so each rate is set against river's just before and after it."""
    ratios, rivers = {}, [river()]
    for name, measure in THROUGHPUT.items():
        rate = measure()
        rivers.append(river())
        ratios[name] = rate / np.mean(rivers[-2:])
        print(f"{name}: {rate:,.0f} a second, {ratios[name]:.3g} × river", flush=True)
    print(f"river: {np.median(rivers):,.0f} a second, from {min(rivers):,.0f} to {max(rivers):,.0f}")
    return ratios | {"river (no limits)": 1}


def main():
    ratios = throughput()
    if sys.argv[1:]:
        chart(ratios, sys.argv[1])
    delays = zip(
        ("bare relay", "daemon", "daemon, busy"),
        (end_to_end.relay_latency(), *end_to_end.daemon_latency()),
        strict=True,
    )
    for name, (median, tail) in delays:
        print(f"{name}: median {median:.3f} ms, p99 {tail:.3f} ms", flush=True)
    print(f"idle with 100,000 series: {end_to_end.idle_share():.1%} of a core")
    print(f"fits a second: {in_process.fits(48):.0f} of 48 steps, {in_process.fits(1024):.0f} of 1,024")
    print(f"fits a second, of three weeks of minutes: {in_process.weekly_fits():.1f}")
    for name, age in (("given", 0), ("young", in_process.YOUNG), ("grown", in_process.GROWN)):
        print(
            f"10,000 {name} series: {end_to_end.bytes_a_series(10_000, age):,.0f} bytes each besides history"
        )


if __name__ == "__main__":
    main()
