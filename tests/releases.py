"""The commits that have been released."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

RELEASES = ["8102aa5", "b89a8a2"]
ROOT = Path(__file__).parents[1]


class Release:
    """A released commit from git's history, run by this Python. It stays in build/, with its kernels."""

    def __init__(self, commit):
        self.commit, self.folder = commit, ROOT / "build" / "released" / commit
        if not self.folder.exists():
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
            if archive.returncode:
                (pytest.fail if os.environ.get("STREAMFC_TEST_ALL") else pytest.skip)(
                    f"git has no commit {commit}"
                )
            partial = self.folder.with_suffix(f".{os.getpid()}")
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(partial, filter="data")
            partial.rename(self.folder)
            compileall.compile_dir(self.folder / "streamfc", quiet=1)
        assert Path(self.python("import streamfc; print(streamfc.__file__)").strip()).is_relative_to(
            self.folder
        )

    def python(self, code, *arguments):
        """Python imports from its working folder first."""
        done = subprocess.run(
            [sys.executable, "-c", code, *arguments], cwd=self.folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout
