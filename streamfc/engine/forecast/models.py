"""The plan that each series follows, and the calls from Python that run it."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from streamfc._compiled import in_python
from streamfc._types import Floats
from streamfc.engine.forecast import block, publishing, scratch, timeline
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings
from streamfc.engine.memory import layouts
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.table import Table
from streamfc.engine.plans.plan import Plan

# Limits that have seen this many errors keep their multiples when the plan changes.
SEASONED = 200
NO_MULTIPLES: Floats = np.zeros(0, "f4")


class Models:
    """For a linked series, `Tables.outside` must be set while it is installed, retraced or read."""

    def __init__(self, table: Table[ForecastRow, ForecastSettings]) -> None:
        self._table = table
        self.labels: list[str] = []
        self.texts: list[bytes] = []  # each plan as JSON, the smallest form; empty for the rule's first plan

    def note(self, index: int, label: str, text: bytes) -> None:
        if index == len(self.labels):
            self.labels.append("")
            self.texts.append(b"")
        self.labels[index], self.texts[index] = sys.intern(label), text

    def plan_of(self, index: int) -> Plan:
        return self._plan(index, view(block.PlanHead, self._whole(index).constants).experts)

    def multiples_of(self, index: int) -> Floats:
        """Return the multiples of seasoned limits, to be kept under another plan."""
        rule, whole = self._table.settings_of(index), self._whole(index)
        if rule.learns:
            planned = int(view(block.PlanHead, whole.constants).experts)
            learned = view(block.Learned, whole.live, in_python(block.learned_sizes)(rule, planned))
            if learned.errors.count >= SEASONED:
                return learned.limits.multiples.copy()
        return NO_MULTIPLES

    def salvage(self, index: int, description: dict[str, Any]) -> tuple[Plan, Floats]:
        """Return the plan and the multiples from a block that another release laid out as described."""
        f, rule = self._table.row(index).forecast, self._table.settings_of(index)
        whole = layouts.read(description["Whole"], self._table.numbers_of(f.block), f)
        (head,) = layouts.read(description["PlanHead"], whole["constants"], None).values()
        experts, multiples = int(head["experts"][0]), NO_MULTIPLES
        if rule.learns:
            sizes = in_python(block.learned_sizes)(rule, experts)
            learned = layouts.read(description["Learned"], whole["live"], sizes)
            if learned["errors"]["count"][0] >= SEASONED:
                multiples = learned["limits.multiples"].copy()
        return self._plan(index, experts), multiples

    def lay_out(self, index: int, plan: Plan) -> None:
        """Give a series the block for a plan, with a state of zeros."""
        table = self._table
        f, rule = table.row(index).forecast, table.settings_of(index)
        constants, f.state_size = block.build(plan, rule)
        f.constants_size = len(constants)
        table.set_block(f.block, np.zeros(size_of(block.Whole, f)))
        self._whole(index).constants[:] = constants
        table.reserve_work(scratch.size_for(rule.horizon, f.state_size))
        text = b"" if plan == Plan.first(table.rule_of(index)) else orjson.dumps(plan.to_data())
        self.note(index, plan.label, memoryview(text).tobytes())  # orjson's own bytes keep a buffer of 4 KB.

    def install(self, index: int, plan: Plan, multiples: Floats = NO_MULTIPLES) -> float:
        """Follow a plan, with its state made from the history. Return the size of its errors there."""
        self.lay_out(index, plan)
        return timeline.install(self._table.arrays, index, multiples)

    def forget_steps(self, index: int) -> None:
        """The history's steps have been renumbered."""
        row = self._table.row(index)
        in_python(publishing.expect_nothing)(row.forecast)
        in_python(publishing.foresee_nothing)(row.forecast)

    def count_version(self, index: int) -> None:
        self._table.row(index).forecast.version += 1

    def go_on_from(self, index: int, version: int) -> None:
        self._table.row(index).forecast.version = version + 1

    def mark_unfit(self, index: int, unfit: bool) -> None:
        self._table.row(index).forecast.unfit = unfit

    def reserve_work(self, state_size: int) -> None:
        """Make room for series whose blocks have been filled from elsewhere."""
        self._table.reserve_work(scratch.size_for(int(self._table.arrays.rules["horizon"].max()), state_size))

    def retrace(self, index: int, steps: int) -> Floats:
        """Return what the present plan would have published after each of the last steps held."""
        table = self._table
        out = np.empty((min(table.steps_held(index), steps), table.rule_of(index).width))
        timeline.retrace(table.arrays, index, np.empty(table.row(index).forecast.state_size), out)
        return out

    def write_current(self, rows: Sequence[int], out: Floats) -> None:
        publishing.write_all(self._table.arrays, np.array(rows, np.int64), True, out)

    def forecast_and_error(self, index: int) -> tuple[Floats, float]:
        """Return a series' forecasts, and the standard error of the first."""
        rule = self._table.rule_of(index)
        numbers = np.empty((1, rule.width))
        publishing.write_all(self._table.arrays, np.array([index]), False, numbers)
        sigma, power = publishing.next_sigma(self._table.arrays, index)
        return numbers[0, : rule.horizon], sigma * float(abs(numbers[0, 0]) ** (1 - power))

    def _whole(self, index: int) -> block.Whole:
        f = self._table.row(index).forecast
        return view(block.Whole, self._table.numbers_of(f.block), f)

    def _plan(self, index: int, experts: float) -> Plan:
        """The first release could drop a plan from the block alone, which then counts no experts."""
        text = self.texts[index]
        return (
            Plan.from_data(orjson.loads(text)) if text and experts else Plan.first(self._table.rule_of(index))
        )
