"""Starting `streamfc` commands, each in a process of its own.

A new interpreter takes two seconds to load streamfc and its kernels, and the tests start hundreds. So most
are forked from one that has done so, as are their fitting processes. A benchmark, a release, and a test that
sets up its process in any other way than by its folder get a new interpreter. So does one that asks for it
with `afresh`, as it must if it is about Python's own way out or the order of sets: forks skip the first, and
share the second.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from multiprocessing import forkserver
from pathlib import Path
from types import SimpleNamespace

COMMAND = [sys.executable, "-m", "streamfc"]
_SERVER = multiprocessing.get_context("forkserver")


def launch(arguments, log, afresh=False, **options):
    """Start a command that adds its standard error to the file `log`. Options are those of `Popen`."""
    if not afresh and _can_fork(**options):
        return _Forked(arguments, os.devnull, log, **options)
    with log.open("a") as sink:
        return subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=sink, **options)


def streamfc(*arguments, **options):
    """Run a command to its end."""
    if not _can_fork(**options):
        return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = _Forked(arguments, out, err, **options)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(), out.read_text(), err.read_text())
        finally:
            process.kill()


def environment_running(code, folder):
    """Return an environment in which each new interpreter first runs this code, which is put in a folder."""
    (folder / "sitecustomize.py").write_text(code)
    return os.environ | {"PYTHONPATH": f"{folder}:{Path(__file__).parents[1]}"}


def kill_forks():
    """multiprocessing would wait for ever for one that a test has left running."""
    for process in multiprocessing.active_children():
        process.kill()


def _can_fork(cwd=None, **others):
    has_own_copy = (
        cwd is not None and Path(cwd, "streamfc").exists() and Path(cwd) != Path(__file__).parents[1]
    )
    return "PYTEST_CURRENT_TEST" in os.environ and not (others or has_own_copy)


class _Forked(_SERVER.Process):
    """It has the methods of `Popen` that tests use."""

    def __init__(self, arguments, out, err, cwd=None):
        super().__init__()
        self._arguments, self._files = list(map(str, arguments)), {1: out, 2: err}
        self._folder, self._environment = cwd or Path.cwd(), dict(os.environ)
        for path in (out, err):
            Path(path).open("a").close()
        _SERVER.set_forkserver_preload(["tests.preloaded"])
        forkserver.ensure_running()
        self._server_address = forkserver._forkserver._forkserver_address
        self.start()

    def run(self):
        from streamfc.cli.main import main

        for descriptor, path in self._files.items():
            os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
        os.chdir(self._folder)
        os.environ.clear()
        os.environ.update(self._environment)
        sys.argv[1:] = self._arguments
        self._fork_fitting_processes_too()
        main()

    def _fork_fitting_processes_too(self):
        """They come from the same server, and so hold nothing of the daemon's, just as spawned ones."""
        from streamfc.daemon import workers

        forkserver._forkserver._forkserver_address = self._server_address
        forkserver._forkserver.ensure_running = lambda: None
        workers.multiprocessing = SimpleNamespace(get_context=lambda _: _SERVER)

    def poll(self):
        return self.exitcode

    def wait(self):
        self.join()
        return self.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)
