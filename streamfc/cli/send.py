import sys
import time
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamfc.cli.flags import ClientFlags, FileFlags

if TYPE_CHECKING:
    from streamfc.client import Client


def send(
    file: FileFlags,
    daemon: ClientFlags,
    rate: Annotated[float | None, typer.Option(min=0.001, help="Observations a second, at most.")] = None,
) -> None:
    """Send a file to a running daemon, which acknowledges every batch."""
    with daemon.connect() as client:
        send_file(client, file, daemon.config, rate, history=False)


def send_file(
    client: "Client",
    file: FileFlags,
    config: Path | None,
    rate: float | None,
    history: bool,
    is_interleaved: bool = False,
) -> list[str]:
    """Return the names of the series that the daemon took."""
    from streamfc.cli.faults import FaultReport
    from streamfc.cli.progress import counter
    from streamfc.engine import Rejection
    from streamfc.files import BATCH
    from streamfc.wire.messages import observation

    report, started, taken = FaultReport(file.file), time.monotonic(), dict[str, None]()
    producer, number, size = (
        uuid.uuid4().hex,
        0,
        BATCH if rate is None else max(1, min(BATCH, int(rate / 20))),
    )
    with counter("observations sent") as show:
        for collected in file.read(config, is_interleaved):
            report.add(len(collected.faults), collected.faults)
            names, observations = collected.batch()
            for start in range(0, len(observations), size):
                if rate:
                    time.sleep(max(0, started + report.seen / rate - time.monotonic()))
                rows, number = observations[start : start + size].tolist(), number + 1
                messages = [observation(names[series], t, local, value) for t, value, series, local in rows]
                reply = client.request(
                    "observe", observations=messages, producer=producer, batch=number, history=history
                )
                refused = {rejection["index"]: rejection["reason"] for rejection in reply["rejected"]}
                report.add(
                    len(rows), [Rejection(collected.positions[start + k], why) for k, why in refused.items()]
                )
                taken.update((m["series"], None) for k, m in enumerate(messages) if k not in refused)
                show(report.seen)
    report.finish()
    print(f"sent {report.seen - report.rejected:,} observations", file=sys.stderr)
    return list(taken)
