"""Examples for training: what the engine's own kernels work out at an origin, and what came afterwards."""

from typing import Annotated, NamedTuple

import numpy as np

from streamfc._compiled import kernel_entry, span
from streamfc._types import Floats, Ints, Records
from streamfc.engine import OBSERVATION, Batch, Engine, FitJob, FitResult
from streamfc.engine.forecast import blend, block, forecasting
from streamfc.engine.forecast.errors import in_units
from streamfc.engine.forecast.features import logged
from streamfc.engine.forecast.kinds import UNUSED
from streamfc.engine.forecast.knots import MOST_KNOTS
from streamfc.engine.forecast.network import INPUTS
from streamfc.engine.memory.layouts import layout_of, size_of, view
from streamfc.engine.memory.state import Tables, spans
from streamfc.engine.memory.structs import doubles, singles
from streamfc.engine.memory.vectors import clip, copy, fill
from streamfc.engine.series.rows import Row
from streamfc.fitting.planning import make_plan
from streamfc.fitting.refit import refit
from streamfc.method import JUDGED_LEAD, NEAR_LEADS
from streamfc.outlook.tracks import for_far_leads
from streamfc.rules import Rule
from training.sources import Series

# An example has room for this many experts, and has a lead from each of four ranges: near ones, or far ones.
COLUMNS, LEADS = 16, 4
NEAR, FAR = ((1, 1), (2, 3), (4, 11), (12, 12)), ((13, 20), (21, 48), (49, 96), (97, NEAR_LEADS))
# Origins within this many steps of a change of so many times the median one are all taken.
AFTER_JUMP, JUMP = 20, 12.0
# An example's weight times its usual error is at most the first, and times its experts' range the second.
HEAVIEST, WIDEST = 10.0, 40.0


class Example(NamedTuple):
    """Distances are from the last value, and in units of the usual change. See `scratch.Traits`."""

    last: Annotated[Floats, doubles(1)]
    unit: Annotated[Floats, doubles(1)]
    inputs: Annotated[Floats, singles(INPUTS)]
    kinds: Annotated[Floats, singles(COLUMNS)]
    excesses: Annotated[Floats, singles(COLUMNS)]
    recent: Annotated[Floats, singles(MOST_KNOTS, COLUMNS)]
    usual: Annotated[Floats, singles(MOST_KNOTS, COLUMNS)]
    distances: Annotated[Floats, singles(MOST_KNOTS, COLUMNS)]
    last_cycle: Annotated[Floats, singles(COLUMNS)]
    sizes: Annotated[Floats, singles(MOST_KNOTS)]  # these three, and the seasons and paths, as their logs
    recent_sizes: Annotated[Floats, singles(MOST_KNOTS)]
    growths: Annotated[Floats, singles(MOST_KNOTS)]
    is_real: Annotated[Floats, singles(1)]  # and not made up
    sharpness: Annotated[Floats, singles(1)]
    floor: Annotated[Floats, singles(1)]
    level: Annotated[Floats, singles(2)]  # the last value and the unit, over the series' mean size
    leads: Annotated[Floats, singles(LEADS)]
    forecasts: Annotated[Floats, singles(LEADS, COLUMNS)]
    seasons: Annotated[Floats, singles(LEADS)]
    paths: Annotated[Floats, singles(LEADS)]
    factors: Annotated[Floats, singles(LEADS)]
    outcomes: Annotated[Floats, singles(LEADS)]
    weights: Annotated[Floats, singles(LEADS)]  # 0 where there is no outcome


def _record_type() -> np.dtype[np.void]:
    layout = layout_of(Example)
    fields = {
        piece.name: ((piece.dtype, piece.factors), at)
        for piece, (at, _) in zip(layout.pieces, layout.known_places(None)[0], strict=True)
    }
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": 8 * size_of(Example)}
    )


EXAMPLE = _record_type()


@kernel_entry
def _write(tables: Tables, rows: Ints, out: Floats) -> None:
    """Fill in examples of zeros, which have their leads."""
    t = spans(tables)
    for k in range(len(rows)):
        row: Row = t.rows[rows[k]]
        rule, state, x = t.rules[row.rule], block.whole(t, row).live, view(Example, span(out[k]))
        forecasting.forecast(t, rule, row, state, row.history.n, False)
        b = block.open_blend(t, rule, row, state)
        s, work, traits = b.learned.summary, b.work, b.work.traits
        x.last[0], x.unit[0], x.sharpness[0] = s.last, s.unit, blend.sharpness_of(b)
        x.floor[0] = in_units(block.floor(rule, b.learned.lessons.sign) - s.last, s.unit)
        x.level[0], x.level[1] = clip(s.last / (s.level + s.unit), -1e9, 1e9), s.unit / (s.level + s.unit)
        copy(work.network.inputs, x.inputs)
        fill(x.kinds, UNUSED)
        for column in range(min(b.experts, COLUMNS)):
            x.kinds[column], x.last_cycle[column] = work.kinds[column], traits.last_cycle[column]
            x.excesses[column] = in_units(b.learned.jumps.excesses[column], s.unit)
            for knot in range(rule.knots):
                to, at = knot * COLUMNS + column, knot * b.columns + column
                x.recent[to], x.usual[to], x.distances[to] = (
                    traits.recent[at],
                    traits.usual[at],
                    traits.distances[at],
                )
            for i in range(LEADS):
                own = work.forecasts[column * rule.leads + int(x.leads[i]) - 1]
                x.forecasts[i * COLUMNS + column] = in_units(own - s.last, s.unit)
        for knot in range(rule.knots):
            x.sizes[knot], x.recent_sizes[knot] = (
                logged(traits.sizes[knot]),
                logged(traits.recent_sizes[knot]),
            )
            x.growths[knot] = logged(traits.growths[knot])
        for i in range(LEADS):
            lead = int(x.leads[i]) - 1
            x.factors[i] = work.factors[lead]
            if row.forecast.rhythms:
                x.seasons[i], x.paths[i] = logged(work.seasons[lead]), logged(work.paths[lead])


def at_origins(engine: Engine, names: list[str], leads: Ints) -> Records:
    """Return an example of each of these series as it now is, with its row of `leads` and no outcomes."""
    table, found = engine._table, np.zeros(len(names), EXAMPLE)  # noqa: SLF001
    found["leads"] = leads
    rows = np.array([table.index[name] for name in names], np.int64)
    _write(table.arrays, rows, np.frombuffer(found.data).reshape(len(names), -1))
    return found


def streamed(series: list[Series], share: float, is_far: bool, seed: int) -> list[tuple[Records, Records]]:
    """Stream series side by side, with their fits. Return each one's near and far examples.

    A `share` of the origins are taken. The first series keeps its outliers, and so does a thermostat, as
    their rules would ask.
    """
    rng, names = (
        np.random.default_rng(seed),
        [f"{k}" if k and each.source != "thermostat" else f"keep {k}" for k, each in enumerate(series)],
    )
    horizon = NEAR_LEADS if is_far else JUDGED_LEAD
    rules = [Rule(match="keep *", horizon=horizon, outliers="keep"), Rule(horizon=horizon)]
    engine = Engine(rules, _refit_for_outlook if is_far and seed % 2 else refit)
    observations = np.zeros((max(len(each.values) for each in series), len(series)), OBSERVATION)
    is_there, is_taken = np.zeros((2, *observations.shape), bool)
    for k, each in enumerate(series):
        own, count = observations[: len(each.values), k], len(each.values)
        own["series"], own["time"], own["value"] = k, each.times, each.values
        is_there[:count, k], is_taken[:count, k] = True, _origins(each.values, share, rng)
    near, far = [], []
    for step, row in enumerate(observations):
        for _ in engine.process(Batch(names, row[is_there[step]])):
            pass
        if taken := [names[k] for k in np.flatnonzero(is_taken[step])]:
            near.append(at_origins(engine, taken, _leads(NEAR, len(taken), rng)))
            far += [at_origins(engine, taken, _leads(FAR, len(taken), rng))] if is_far else []
    origins, owners = np.nonzero(is_taken)
    found = [joined(near), joined(far)]
    return [
        tuple(  # type: ignore[misc]
            _with_outcomes(examples[owners == k], each.values, origins[owners == k])
            if len(examples)
            else examples
            for examples in found
        )
        for k, each in enumerate(series)
    ]


def _refit_for_outlook(job: FitJob) -> FitResult:
    """An outlook runs the network on experts of its own choice."""
    result = refit(job)
    return result._replace(plan=result.plan and for_far_leads(result.plan, job.values))


def fitted(values: Floats, period: int, known: int, seed: int) -> tuple[Records, Records]:
    """Fit the first values of a short series as `streamfc forecast` does, and return examples of its end."""
    rng, engine = np.random.default_rng(seed), Engine([Rule(horizon=48, seasons=(period,))])
    observations = np.zeros(known, OBSERVATION)
    observations["time"], observations["value"] = np.nan, values[:known]
    list(engine.process(Batch(["short"], observations)))
    engine.commands.adopt("short", make_plan(engine.jobs.fit_job("short"), is_thorough=True).plan)
    near, far = (
        _with_outcomes(
            at_origins(engine, ["short"] * 3, _leads(ranges, 3, rng)), values, np.full(3, known - 1)
        )
        for ranges in (NEAR, [(13, 24)] * LEADS)
    )
    # One origin's own errors are no fair measure of it.
    scale = np.abs(values[period:known] - values[: known - period]).mean()
    for examples in (near, far):
        examples["weights"] = (
            (examples["weights"] > 0) * examples["unit"] / scale / np.sqrt(1 + examples["leads"] / period)
        )
    return near, far[far["weights"].any(axis=1)]


def joined(parts: list[Records]) -> Records:
    """`np.concatenate` would close the gaps between the fields."""
    return np.concatenate([np.zeros(0, EXAMPLE), *parts], dtype=EXAMPLE)


def _leads(
    ranges: "tuple[tuple[int, int], ...] | list[tuple[int, int]]", count: int, rng: np.random.Generator
) -> Ints:
    first, last = np.transpose(ranges)
    return np.asarray(first + rng.random((count, LEADS)) * (last - first + 1), np.int64)


def _origins(values: Floats, share: float, rng: np.random.Generator) -> Ints:
    """What follows a jump is rare, and decides much."""
    changes = np.abs(np.diff(values, prepend=values[0]))
    is_jump = changes > JUMP * (np.median(changes[changes > 0]) if (changes > 0).any() else 0)
    is_after = np.convolve(is_jump, np.ones(AFTER_JUMP))[: len(values)] > 0
    chance = np.where(
        is_after & (is_after.mean() < max(2 * share, 0.3)), 1, np.where(np.isnan(values), share / 3, share)
    )
    chance[:48] = np.maximum(chance[:48], 2 * share)
    return np.asarray((rng.random(len(values)) < chance) & (np.cumsum(~np.isnan(values)) > 0))


def _with_outcomes(x: Records, values: Floats, origins: Ints) -> Records:
    """Each series counts alike: an error is weighed against its leading experts' mean at that lead."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    is_in_step = (
        x["last"][:, 0] == values[latest[origins]]
    )  # It may have held a value, or not yet know its step.
    x, origins = x[is_in_step], origins[is_in_step]
    coming = np.append(values, np.full(NEAR_LEADS, np.nan))[origins[:, None] + x["leads"].astype(int)]
    outcomes = np.clip((coming - x["last"]) / x["unit"], -1e9, 1e9)
    is_used, knot = x["kinds"] != UNUSED, 0 if x["leads"][:, 0].max(initial=0) == 1 else 3
    leaders = np.where(is_used, x["usual"][:, knot], np.inf).argmin(axis=1)
    errors = np.abs(outcomes - x["forecasts"][np.arange(len(x)), :, leaders]) * x["unit"]
    options = np.stack([x["forecasts"], x["forecasts"] + x["excesses"][:, None]])
    first = options[0, np.arange(len(x)), :, leaders][..., None]
    ranges = np.abs(options - first).max(axis=(0, 3), where=is_used[:, None], initial=1e-9)
    for i in range(LEADS):
        known = ~np.isnan(errors[:, i])
        if known.any() and (changes := np.abs(outcomes[known, i] * x["unit"][known, 0])).any():
            least = 0.02 * np.median(changes[changes > 0])
            most = 10 * np.quantile(np.maximum(errors[known, i], least), 0.9) + 100 * least
            weights = x["unit"][:, 0] / (np.minimum(errors[known, i], most).mean() + least)
            bound = np.minimum(HEAVIEST / np.exp(x["sizes"][:, knot or min(i, 2)]), WIDEST / ranges[:, i])
            x["weights"][:, i] = np.where(known, np.minimum(weights, bound), 0)
    x["outcomes"] = np.nan_to_num(outcomes)
    return np.asarray(x[x["weights"].any(axis=1)])
