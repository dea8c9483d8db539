import sys
import time
import uuid
from typing import Annotated

import typer

from streamfc.cli.options import ConfigFile, File, Timeout, connect


def send(
    file: File,
    config: ConfigFile = None,
    rate: Annotated[float | None, typer.Option(min=0.001, help="Observations a second, at most.")] = None,
    timeout: Timeout = 30.0,
) -> None:
    """Send a file to a running daemon, which acknowledges every batch."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    from streamfc.cli.faults import FaultReport
    from streamfc.engine.rejections import Rejection
    from streamfc.wire.files import BATCH, read_file
    from streamfc.wire.messages import observation

    report, producer, number, started = FaultReport(file), uuid.uuid4().hex, 0, time.monotonic()
    size = BATCH if rate is None else max(1, min(BATCH, int(rate / 20)))
    columns = SpinnerColumn(), "{task.completed:,.0f} observations sent", TimeElapsedColumn()
    progress = Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    )
    with connect(config, timeout) as client, progress:
        task = progress.add_task("", total=None)
        for collected in read_file(file):
            report.add(len(collected.faults), collected.faults)
            names, observations = collected.batch()
            for start in range(0, len(observations), size):
                if rate:
                    time.sleep(max(0, started + report.seen / rate - time.monotonic()))
                rows = observations[start : start + size].tolist()
                messages = [observation(names[series], t, local, value) for t, value, series, local in rows]
                number += 1
                reply = client.request("observe", observations=messages, producer=producer, batch=number)
                lines = collected.positions[start : start + size]
                report.add(len(rows), [Rejection(lines[r["index"]], r["reason"]) for r in reply["rejected"]])
                progress.update(task, completed=report.seen)
    report.finish()
    print(f"sent {report.seen - report.rejected:,} observations", file=sys.stderr)
