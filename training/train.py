"""Trains the network, and writes its weights into the package. It needs the `train` extra.

Usage: python -m training.train FOLDER [--go-on] [--seed N]

The folder has `wide/` and `feeds/`, as `sources` describes them. Everything is seeded.
`--go-on` starts from the weights in hand, and so changes far less of how the network behaves.
"""

import argparse
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

from streamfc import weights
from streamfc._types import Floats
from streamfc.engine.forecast.kinds import LAST_VALUE, MEDIAN, UNUSED
from streamfc.engine.forecast.knots import MOST_KNOTS, NEAR_KNOTS
from streamfc.engine.forecast.network import FIRST, INPUTS, OUTPUTS, SECOND, Layers
from training import curriculum
from training.curriculum import Examples
from training.examples import COLUMNS, EXAMPLE
from training.model import PLACES, SIDES, Array, Arrays, predict

STEPS, RATE, DECAY, SOFTNESS = 120_000, 3e-3, 0.05, 0.1
# Going on from trained weights takes so many steps, at this rate.
FURTHER_STEPS, FURTHER_RATE = 20_000, 3e-4
# A step takes so many near examples and so many far ones. Steps are drawn so many at a time.
NEAR_BATCH, FAR_BATCH, CHUNK = 384, 96, 100
# What each level's pinball loss counts, beside the forecast's.
LEVELS = {80.0: 0.3, 95.0: 4.0, 99.0: 2.0}
# The forecast's loss is half its absolute error, and a share of one that is squared up to so many usual ones.
# That share is small for made-up series, where it would only teach hedging between a jump and none.
SQUARED, SQUARED_IF_REAL, HUBER = 0.04, 0.3, 12.0
# The most that the choice to follow a jump counts.
JUMP_WEIGHT = 6.0
# Training starts from weights that go as an expert's errors to the power of -4, and from Gaussian limits.
FIRST_OUTPUTS = {"by_recent_error": -1.0, "by_usual_error": -3.0, "widths": 0.9, "spreads": -2.0}
FIRST_OUTPUTS |= {"against_large": 1.0, "of_recent_size": 0.5, "of_path": 0.5}


def loss(layers: Arrays, x: Arrays, knots: slice) -> Array:
    forecast, limits, logits = predict(jnp, layers, x, knots, list(LEVELS), SOFTNESS, jax.lax.stop_gradient)
    # Whether to follow a large jump is all or nothing, which has no gradient. So it is learned as a chance.
    column = jnp.where(x["kinds"] == UNUSED, jnp.inf, x["usual"][0]).argmin(0)
    is_watched = np.arange(COLUMNS)[:, None] == jnp.where(column == MEDIAN, LAST_VALUE, column)
    excess, left = (x["excesses"] * is_watched).sum(0), x["outcomes"] - (x["forecasts"] * is_watched).sum(1)
    has_lasted = jnp.abs(left - excess) < jnp.abs(left)
    jumps = optax.sigmoid_binary_cross_entropy(logits, has_lasted) * jnp.minimum(
        jnp.abs(excess) * x["weights"] / 4, JUMP_WEIGHT
    )
    errors = (x["outcomes"] - forecast) * x["weights"]
    tails, counts = (
        (100 - np.reshape(list(LEVELS), (-1, 1, 1, 1))) / 200,
        np.reshape([*LEVELS.values()], (-1, 1, 1, 1)),
    )
    misses = (x["outcomes"][:, None] - limits) * SIDES * x["weights"][:, None]
    pinball = (counts * jnp.maximum((1 - tails) * misses, -tails * misses)).sum((0, 2))
    squared = jnp.where(x["is_real"], SQUARED_IF_REAL, SQUARED) * optax.huber_loss(errors, delta=HUBER)
    return (0.5 * jnp.abs(errors) + squared + pinball + jumps).mean()


def trained(
    near: Examples, far: Examples, steps: int, seed: int = 0, start: dict[str, Floats] | None = None
) -> dict[str, Floats]:
    rng = np.random.default_rng(seed)
    sample = near.records["inputs"][rng.integers(len(near.records), size=50_000)]
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 0.1
    schedule = optax.cosine_onecycle_schedule(
        steps, FURTHER_RATE if start else RATE, pct_start=0.1, final_div_factor=100
    )
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(schedule, weight_decay=DECAY))
    first = np.zeros((MOST_KNOTS, 1 + SECOND, OUTPUTS), np.float32)
    for name, value in FIRST_OUTPUTS.items():
        first[:, 0, PLACES[name]] = value

    def as_layers(own: Arrays) -> Arrays:
        """The inputs are standardised. Knots share what they can, so that far ones learn from near ones."""
        rows = own["first"][1:] / spread[:, None]
        return {
            "first": jnp.vstack([own["first"][0] - mean @ rows, rows]),
            "second": own["second"],
            "outputs": first + own["shared"] + own["outputs"],
        }

    def total(own: Arrays, near_batch: Array, far_batch: Array) -> Array:
        layers = as_layers(own)
        near_loss = loss(layers, _fields(near_batch), slice(NEAR_KNOTS))
        return near_loss + FAR_BATCH / NEAR_BATCH * loss(
            layers, _fields(far_batch), slice(NEAR_KNOTS - 1, None)
        )

    def step(
        carried: tuple[Arrays, Array], batches: tuple[Array, Array]
    ) -> tuple[tuple[Arrays, Array], Array]:
        own, state = carried
        value, gradients = jax.value_and_grad(total)(own, *batches)
        changes, state = optimiser.update(gradients, state, own)
        return (optax.apply_updates(own, changes), state), value

    own = {
        "first": rng.normal(0, INPUTS**-0.5, (1 + INPUTS, FIRST)).astype(np.float32),
        "second": rng.normal(0, FIRST**-0.5, (1 + FIRST, SECOND)).astype(np.float32),
        "shared": np.zeros_like(first[0]),
        "outputs": np.zeros_like(first),
    }
    if start:
        rows, outputs = start["first"][1:], start["outputs"] - first
        own["first"] = np.vstack([start["first"][0] + mean @ rows, rows * spread[:, None]])
        own |= {"second": start["second"], "shared": outputs.mean(0), "outputs": outputs - outputs.mean(0)}
    carried, run = (
        (own, optimiser.init(own)),
        jax.jit(lambda carried, batches: jax.lax.scan(step, carried, batches)),
    )
    drawn = [
        (
            np.frombuffer(x.records.data, np.float32).reshape(len(x.records), -1),
            rng.permutation(
                np.repeat(np.arange(len(x.chances), dtype=np.int32), rng.multinomial(steps * size, x.chances))
            ).reshape(-1, CHUNK, size),
        )
        for x, size in ((near, NEAR_BATCH), (far, FAR_BATCH))
    ]
    for chunk in range(steps // CHUNK):
        batches = tuple(rows.take(numbers[chunk], axis=0) for rows, numbers in drawn)
        jax.block_until_ready(carried)  # Or all the batches would wait in memory.
        carried, _ = run(carried, batches)
        if (chunk + 1) % (steps // CHUNK // 10) == 0:
            print(f"step {(chunk + 1) * CHUNK:,} of {steps:,}", flush=True)
    return {name: np.asarray(matrix) for name, matrix in as_layers(carried[0]).items()}


def _fields(rows: Array) -> Arrays:
    """Return the fields of examples that are held as rows of singles."""
    columns = jax.lax.optimization_barrier(rows.T)
    return {
        name: columns[at // 4 :][: kind.itemsize // 4].reshape(*kind.shape, -1)
        for name, (kind, at, *_) in (EXAMPLE.fields or {}).items()
        if kind.base == np.float32
    }


def shipped_layers() -> dict[str, Floats]:
    shapes = (1 + INPUTS, FIRST), (1 + FIRST, SECOND), (MOST_KNOTS, 1 + SECOND, OUTPUTS)
    pieces = np.split(np.frombuffer(weights.content(), "<f4"), np.cumsum([np.prod(x) for x in shapes])[:-1])
    return {name: x.reshape(shape) for name, x, shape in zip(Layers._fields, pieces, shapes, strict=True)}


def save(layers: dict[str, Floats], about: dict[str, object]) -> None:
    if not all(np.isfinite(matrix).all() for matrix in layers.values()):
        raise ArithmeticError("training gave weights that are not finite")
    path = Path(weights.__file__).with_name(weights.FILE)
    path.write_bytes(b"".join(layers[name].astype("<f4").tobytes() for name in Layers._fields))
    path.with_suffix(".json").write_text(json.dumps(about, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--go-on", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    start, steps = (shipped_layers(), FURTHER_STEPS) if arguments.go_on else (None, STEPS)
    near, far, sources = curriculum.gathered(arguments.folder)
    about = {"real sources": sources, "shares of training": curriculum.SHARES, "steps": steps}
    about |= {"seed": arguments.seed}
    about |= {"went on from": weights.digest()} if start else {}
    save(
        trained(near, far, steps, arguments.seed, start),
        about | {"examples": len(near.records) + len(far.records)},
    )


if __name__ == "__main__":
    main()
