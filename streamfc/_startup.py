"""Settings for a process that is streamfc's own. A program that imports streamfc keeps its own."""

import atexit
import gc
import os
import sys

# Loading numba makes many lasting objects, which the collector would walk again and again. That is a
# fifth of a short command's time.
OBJECTS_BETWEEN_COLLECTIONS = 20_000


def prepare_process() -> None:
    # The matrices are tiny, and the parallel work is in processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


class _WithoutPandas:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("a server does without pandas", name=name)


def hide_pandas() -> None:
    """pyarrow loads it wherever it is installed, which costs a server memory and gives it nothing."""
    sys.meta_path.insert(0, _WithoutPandas())
