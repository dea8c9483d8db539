"""Settings for a process that is streamfc's own. A program that imports streamfc keeps its own."""

import atexit
import gc
import os

# Loading numba makes many lasting objects, which the collector would walk again and again. That is a
# fifth of a short command's time.
OBJECTS_BETWEEN_COLLECTIONS = 20_000


def prepare_process() -> None:
    # The matrices are tiny, and the parallel work is in processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
