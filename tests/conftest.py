import pytest
from hypothesis import HealthCheck, settings

from tests.daemons import Daemon

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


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
