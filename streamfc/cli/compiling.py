"""A first start: compiling all the kernels on every core, and saying how far that has got.

Other processes do the work, so the gigabyte that it takes is given back, and this one can answer meanwhile.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack

from streamfc._compiled import count_declared, on_each_compilation, on_first_miss, writable_folder
from streamfc._machine import available_cores, available_memory
from streamfc.cli.progress import share_done
from streamfc.logs import log

# More processes than this would wait for the two largest parts. Each takes up to so many bytes.
MOST_PROCESSES, BYTES_A_PROCESS = 3, 800_000_000
_CHILD = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); sys.path[:] = sys.argv[1:]; "
    "from streamfc._startup import prepare_process; "
    "prepare_process(); from streamfc.cli.compiling import compile_parts; compile_parts()"
)


def parts() -> list[Callable[[], None]]:
    """Together these reach every kernel. Only the last two need those of others, and would wait for them."""
    from streamfc import warming
    from streamfc.daemon.bursts import warm_sender
    from streamfc.wire.forecast_json import warm_encoder
    from streamfc.wire.plain_lines import warm_scanner

    large = [warming.warm_dispatch, warming.warm_forecasting, warming.warm_estimator]
    small = [warming.warm_derived, warming.warm_groups, warm_scanner, warm_encoder, warm_sender]
    return [*large, *small, warming.warm_serving, warming.warm_fitter]


def compile_when_needed(note_progress: Callable[[float], None] = lambda share: None) -> None:
    """Compile them all as soon as one is found to be missing. A start with a full cache pays nothing."""

    def start() -> None:
        if writable_folder():
            log.info("compiling the numerical kernels; later starts use the cache")
            _compile_apart(note_progress)
        else:
            log.warning(
                "compiling the numerical kernels, as at every start: set NUMBA_CACHE_DIR to a writable folder"
            )

    on_first_miss(start)


def _compile_apart(note_progress: Callable[[float], None]) -> None:
    """Whatever the others fail to compile, this process then does when it needs it."""
    count = max(min(available_cores(), MOST_PROCESSES, available_memory() // BYTES_A_PROCESS), 1)
    (to_do, listing), (compiled, telling), seen = os.pipe(), os.pipe(), set[bytes]()
    with ExitStack() as stack:
        lines = stack.enter_context(open(compiled, "rb"))  # noqa: PTH123
        with open(listing, "wb") as numbers:  # noqa: PTH123
            numbers.write(bytes(range(len(parts()))))
        for _ in range(count):
            child = subprocess.Popen([sys.executable, "-c", _CHILD, *sys.path], stdin=to_do, stdout=telling)
            stack.enter_context(child)
            stack.callback(child.kill)
        os.close(to_do)
        os.close(telling)
        note_progress(0.0)
        with share_done("compiling, which only the first start does", is_logged=False) as show:
            for line in lines:
                seen.add(line)
                show(share := min(len(seen) / count_declared(), 0.99))
                note_progress(share)
        note_progress(1.0)


def compile_parts() -> None:
    """Take parts' numbers from standard input, which other processes read too, and name what is compiled."""

    def tell(name: str) -> None:
        try:
            os.write(sys.stdout.fileno(), f"{name}\n".encode())
        except OSError:  # Nobody waits for it any more.
            os._exit(0)

    gc.disable()  # Nearly all that compiling makes lasts, and this process does nothing else.
    on_each_compilation(tell)
    while number := os.read(sys.stdin.fileno(), 1):
        parts()[number[0]]()
    os._exit(0)  # Freeing it all would take a second.
