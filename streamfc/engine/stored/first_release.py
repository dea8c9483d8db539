"""Series as store format 1 and the state topic's first form hold them. Those never change.

Their rows have one flat list of fields, and one block holds both the forecasting state and the tallies.
"""

from importlib.resources import files
from typing import Any

import numpy as np
import orjson

from streamfc._types import Records

# Today's name for each field, or for each element of one that has since been split.
NAMES: dict[str, str | tuple[str, ...]] = {
    **{name: name for name in ("seq", "arrived", "rule", "changed", "stored")},
    **{name: f"history.{name}" for name in ("n", "first", "unsaved")},
    "table_size": "history.ring.size",
    **{name: f"clock.{name}" for name in ("time", "step", "unit", "grid_start", "phase", "alone", "young")},
    **{name: f"clock.{name}" for name in ("held_time", "held_value", "before_jump", "since_jump", "strays")},
    **{name: f"clock.{name}" for name in ("doubts", "other_step", "arrivals", "times", "values")},
    "reading": ("counter.time", "counter.reading"),
    **{name: f"forecast.{name}" for name in ("value", "residual", "status", "unfit", "version", "settled")},
    **{name: f"forecast.{name}" for name in ("constants_size", "state_size")},
    "expected": ("forecast.expected.forecast", "forecast.expected.lower", "forecast.expected.upper"),
    "next": ("forecast.next.forecast", "forecast.next.lower", "forecast.next.upper"),
    **{name: f"alerts.{name}" for name in ("firing", "streaks", "since", "judged", "covered", "breach_lead")},
    "oddity": ("alerts.anomaly.value", "alerts.anomaly.expected"),
    **{name: f"refit.{name}" for name in ("epoch", "patience", "watched", "products", "lagged")},
    "fit_asked": "refit.asked",
    "until_fit": "refit.until",
    "since_fit": "refit.since",
    "fit_scale": "refit.scale",
    # These two only lend their space: `upgrade` fills it.
    "block": "forecast.block.size",
    "block_size": "clock.tallies.size",
}


def shape(plain: dict[str, Any]) -> dict[str, Any]:
    """Return the first release's shape in today's terms."""
    fields = {}
    for old, (kind, dimensions), offset in zip(
        plain["names"], plain["formats"], plain["offsets"], strict=True
    ):
        if isinstance(new := NAMES.get(old, ()), str):
            fields[new] = [kind, dimensions, offset]
        else:
            fields |= {name: [kind, [], offset + k * np.dtype(kind).itemsize] for k, name in enumerate(new)}
    return {
        "fields": fields,
        "itemsize": plain["itemsize"],
        "blocks": ["forecast.block", "clock.tallies"],
        "forecast": orjson.loads(files("streamfc.engine.stored").joinpath("first_release.json").read_bytes()),
    }


def upgrade(rows: Records) -> None:
    """Split the block. A counter held a rate where it now holds a reading, so that becomes a missing one."""
    rows["clock.held_value"][rows["clock.held_time"] == rows["counter.time"]] = np.nan
    rows["forecast.block.size"] = rows["forecast.constants_size"] + 2 * rows["forecast.state_size"]
    rows["clock.tallies.size"] -= rows["forecast.block.size"].astype(np.int32)
