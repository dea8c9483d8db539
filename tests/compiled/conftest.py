import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamfc


class Installation:
    """A copy of the package, to which a test adds small kernels of its own."""

    def __init__(self, folder):
        self.folder, self.package = folder, folder / "streamfc"
        shutil.copytree(
            Path(streamfc.__file__).parent, self.package, ignore=shutil.ignore_patterns("__pycache__")
        )

    def write(self, module, source):
        """Like an installer that keeps the archive's dates, this gives every file the same one."""
        path = self.package / f"{module}.py"
        path.write_text(source)
        os.utime(path, (1e9, 1e9))

    def run(self, code, **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "STREAMFC_", "XDG_"))}
        environment = (
            inherited | {"HOME": str(self.folder / "home"), "PYTHONDONTWRITEBYTECODE": "1"} | variables
        )
        done = subprocess.run(
            [sys.executable, "-c", code], cwd=self.folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)
