"""What an arriving observation does to its series."""

from streamfc._jit import kernel
from streamfc._types import Ints, Records
from streamfc.engine import history, predictor
from streamfc.engine.layout import RECENT_RESIDUALS, Forecasts, Tables


@kernel
def take(t: Tables, rows: Ints, observations: Records, out: Forecasts) -> int:
    """Apply observations in order until they, the output or the spare pages run out; return how many."""
    done = 0
    while done < min(len(observations), len(out.heads)) and t.spare[0] >= history.RESERVE:
        observation = observations[done]
        index = rows[observation.series]
        row = t.rows[index]
        if observation.time > row.time:
            row.step = observation.time - row.time
        row.time = observation.time if observation.time == observation.time else row.time + row.step
        history.extend(t, row, row.n + 1)
        history.write(t, row, row.n, observation.value)
        row.value, row.residual = observation.value, predictor.advance(t, row, observation.value)
        row.residuals[row.n % RECENT_RESIDUALS] = row.residual
        row.seq += 1
        report(t, index, out, done)
        done += 1
    return done


@kernel
def report(t: Tables, index: int, out: Forecasts, at: int) -> None:
    """Write series `index`'s current forecast as row `at` of `out`."""
    row, head = t.rows[index], out.heads[at]
    head.row, head.seq, head.n, head.time, head.step = index, row.seq, row.n, row.time, row.step
    head.value, head.residual, head.status, head.version = row.value, row.residual, row.status, row.version
    predictor.publish(t, row, out.numbers[at])
