"""A series that is given weeks at once keeps them until a fit has seen them."""

import numpy as np
import pytest

from streamfc.fitting.refit import refit
from streamfc.quotas import Quotas
from streamfc.store import saving
from tests.daemons import wait_for
from tests.feeds import noise
from tests.processes import streamfc
from tests.services import collected, service_for, work

STEPS = np.arange(3 * 2016)
VALUES = 50 + 20 * (STEPS % 288 > 100) * (STEPS % 2016 < 1440) + noise(len(STEPS))
ROWS = [("s", 300 * k, value) for k, value in enumerate(VALUES.tolist())]


def test_three_weeks_from_a_file_are_all_held_and_show_their_season(daemons, tmp_path):
    (tmp_path / "s.csv").write_text("time,value\n" + "".join(f"{time},{value}\n" for _, time, value in ROWS))
    daemon = daemons()
    assert streamfc("send", tmp_path / "s.csv", "-c", daemon.config).returncode == 0
    wait_for(lambda: not daemon.ask({"op": "describe", "series": "s"})["fit_pending"], 300)
    daemon.kill()
    described = daemon.start().ask({"op": "describe", "series": "s"})
    periods = {expert["season"]["period"] for expert in (described, *described["others"]) if expert["season"]}
    assert 288 in periods
    assert saving.load(daemon.folder / "state.db").series("s").values().tolist() == VALUES.tolist()


@pytest.mark.parametrize("rows", [ROWS, ROWS[:60] + ROWS[60::3]], ids=["every step", "with gaps"])
def test_a_fit_of_the_first_few_values_cuts_off_none_that_came_meanwhile(rows):
    service = service_for(step="5m")
    service.observe(collected(rows[:50]))
    verdict = refit(service.engine.jobs.take_fit())
    service.observe(collected(rows[50:]))
    service.apply_result(verdict)
    assert len(service.engine.jobs.take_fit().values) == rows[-1][1] // 300 + 1


@pytest.mark.parametrize(
    ("limits", "rule", "most"), [(Quotas(total_history=3000), {}, 2048), (Quotas(), {"history": 1500}, 1536)]
)
def test_it_keeps_no_more_than_its_limits_allow(limits, rule, most):
    (service := service_for(limits, **rule)).observe(collected(ROWS[:1]))
    service.observe(collected(ROWS[1:]))
    assert 1024 < service.engine.series("s").steps_held <= most


def test_the_fit_gives_back_what_is_not_needed():
    (service := service_for(seasons=[])).observe(collected(ROWS))
    work(service)
    assert service.engine.history_reserved == 1024
