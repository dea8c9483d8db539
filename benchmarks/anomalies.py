"""The default `anomaly` alert against the Numenta Anomaly Benchmark's windows.

Usage: python benchmarks/anomalies.py FOLDER

FOLDER holds the benchmark's CSV files, which are replayed as they are, and anomaly_windows.json. A
window is caught if an alert fires within it; an alert that fires outside every window is false.
"""

import json
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path


def main():
    folder = Path(sys.argv[1])
    labels = {
        Path(name).name: spans
        for name, spans in json.loads((folder / "anomaly_windows.json").read_text()).items()
    }
    windows = caught = false = observations = 0
    for path in sorted(folder.glob("*.csv")):
        spans = [
            [datetime.fromisoformat(t).replace(tzinfo=UTC).timestamp() for t in span]
            for span in labels[path.name]
        ]
        output = subprocess.check_output([sys.executable, "-m", "streamfc", "replay", path, "--alerts"])
        alerts = map(json.loads, output.splitlines())
        times = [
            alert["time"] for alert in alerts if (alert["kind"], alert["state"]) == ("anomaly", "firing")
        ]
        windows += len(spans)
        caught += sum(any(start <= time <= end for time in times) for start, end in spans)
        false += sum(not any(start <= time <= end for start, end in spans) for time in times)
        observations += len(path.read_text().splitlines()) - 1
    print(f"{caught} of {windows} windows caught ({caught / windows:.0%})")
    print(
        f"{false} false alerts in {observations:,} observations: {2000 * false / observations:.2f} per 2,000"
    )


if __name__ == "__main__":
    main()
