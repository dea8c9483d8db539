import gc
import socket
import subprocess
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

from tests.daemons import AR1, Daemon, program, wait_for
from tests.depth import share_of
from tests.processes import kill_forks
from tests.releases import RELEASES, Release

collect_ignore = ["preloaded.py"]

settings.register_profile(
    "quick",
    max_examples=share_of(40),
    deadline=None,
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--fresh-seeds", type=int, metavar="COUNT", help="run properties on this many new seeds")


def pytest_configure(config):
    if count := config.getoption("--fresh-seeds"):
        settings.register_profile(
            "fresh", settings.get_profile("quick"), max_examples=count, derandomize=False
        )
        settings.load_profile("fresh")


def pytest_collection_finish():
    """The collector would otherwise walk all that has been imported, again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_unconfigure():
    kill_forks()


@pytest.fixture
def servers(tmp_path):
    """Starts other people's servers on loopback, waits for the port, and ends them after the test."""
    processes = []

    def start(port, name, *arguments):
        with (tmp_path / f"{name}.log").open("a") as log:
            process = subprocess.Popen(
                [program(name), *map(str, arguments)], stdout=log, stderr=log, cwd=tmp_path
            )
        processes.append(process)

        def listening():
            assert process.poll() is None, (tmp_path / f"{name}.log").read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_for(listening)
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def daemons(tmp_path_factory):
    """Makes daemons, started unless told otherwise, and ends them after the test."""
    made = []

    def make(rules="", start=True, **sections):
        made.append(Daemon(tmp_path_factory.mktemp("daemon"), rules, **sections))
        return made[-1].start() if start else made[-1]

    yield make
    for daemon in made:
        daemon.close()


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """One daemon with a given model, for tests that only add series of their own names."""
    with closing(Daemon(tmp_path_factory.mktemp("plain"), AR1)) as daemon:
        yield daemon.start()


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    return Release(request.param)
