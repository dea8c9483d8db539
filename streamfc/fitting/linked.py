"""The expert of a group's member."""

import numpy as np

from streamfc.arima.model import Arima
from streamfc.arima.var import estimate_var
from streamfc.engine import Expert, FitJob, Joint
from streamfc.errors import UserError


def joint_expert(job: FitJob, window: int) -> Expert | None:
    """None while the members have too few steps in common."""
    group = job.rule.group
    assert group
    try:
        var = estimate_var(
            np.column_stack([job.others[name][-window:] for name in group.series]), group.lags, group.d
        )
    except UserError:
        if job.plan.link:
            raise
        return None
    return Expert(Arima(variance=0.0), 0.0, link=Joint(group.series, var, group.series.index(job.series)))
