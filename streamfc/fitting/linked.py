"""Experts that draw on other series."""

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.arima.order import Order
from streamfc.arima.transfer_estimation import Shape, TransferFit, estimate_transfer
from streamfc.arima.var import estimate_var
from streamfc.engine import Expert, FitJob, Inputs, Joint
from streamfc.errors import UserError

# An input with fewer values than this, or than half the output's, is left out until the next fit.
LEAST_VALUES = 8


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


def transfer_expert(job: FitJob, z: Floats, period: int) -> tuple[Inputs, TransferFit] | None:
    known = {i.series: ~np.isnan(job.others[i.series][-len(z) :]) for i in job.rule.inputs}
    usable = [
        i for i in job.rule.inputs if known[i.series].sum() >= max(LEAST_VALUES, np.sum(~np.isnan(z)) / 2)
    ]
    if not usable:
        return None
    output = np.where(np.all([known[i.series] for i in usable], axis=0), z, np.nan)
    fit = estimate_transfer(
        output,
        [job.others[i.series][-len(z) :] for i in usable],
        [Shape(i.delay, i.numerator, i.denominator) for i in usable],
        job.rule.model if isinstance(job.rule.model, Order) else None,
        period,
    )
    return Inputs(tuple(i.series for i in usable), fit.transfers), fit
