"""The plan that each series follows, and the calls from Python that run it."""

import sys
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import orjson

from streamfc._compiled import in_python
from streamfc._types import Floats
from streamfc.engine.forecast import block, input_blocks, network, publishing, restoring, scratch, timeline
from streamfc.engine.forecast.far import Far
from streamfc.engine.forecast.kinds import SMOOTHERS
from streamfc.engine.forecast.resizing import Form, carry_far, carry_state
from streamfc.engine.forecast.scratch import Scratch
from streamfc.engine.forecast.state import ForecastRow, ForecastSettings, ForecastState
from streamfc.engine.memory import layouts
from streamfc.engine.memory.heap import MAX_GROWTH, grow
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.memory.state import ENDLESS_STEP
from streamfc.engine.memory.table import Table
from streamfc.engine.plans.plan import Plan
from streamfc.method import NEAR_LEADS, RUN_IN

# A third of the heap is live states, and up to a quarter of those are in the stash at a time. So it has this
# share of the heap's size. Turns are less even among a few series, so up to so many numbers it has the whole.
STASH_SHARE, SMALL_STASH = 0.1, 1 << 16
NO_LESSONS: Floats = np.zeros(0)


class Models:
    """A series that draws on others is installed, retraced or read only within `InputProvider.to`."""

    def __init__(self, table: Table[ForecastRow, ForecastSettings]) -> None:
        self._table = table
        table.set_network(network.shipped())
        self.labels: list[str] = []
        self.texts: list[bytes] = []  # each plan as JSON, the smallest form; empty for the rule's first plan

    def note(self, index: int, label: str, text: bytes) -> None:
        if index == len(self.labels):
            self.labels.append("")
            self.texts.append(b"")
        self.labels[index], self.texts[index] = sys.intern(label), text

    def plan_of(self, index: int) -> Plan:
        has_text = bool(self.texts[index])
        return self._plan(index, has_text and view(block.PlanHead, self._whole(index).constants).experts)

    def lessons_for(self, index: int, plan: Plan) -> Floats:
        """Return as much of a series' `Lessons`, from their start, as holds under another plan."""
        rule, row = self._table.settings_of(index), self._table.row(index)
        if not rule.learns:
            return NO_LESSONS
        live = self._whole(index).live
        if row.history.n <= RUN_IN:  # The run-in will see all that they have seen.
            return live[: size_of(block.Sign) + rule.levels * rule.knots].copy()
        old = self.plan_of(index)
        sizes = in_python(block.learned_sizes)(rule, row.forecast, len(old.experts))
        same = takewhile(lambda pair: pair[0] == pair[1], zip(old.rhythms, plan.rhythms, strict=False))
        changed = sum(rhythm.parts for rhythm in old.rhythms[len(list(same)) :])
        kept = size_of(block.Lessons, sizes._replace(parts=sizes.parts - changed))
        return live[:kept].copy()

    def sign_of(self, index: int) -> Floats:
        """Return the first of a series' `Lessons`, which holds under any plan and on any grid."""
        learns = self._table.settings_of(index).learns
        return self._whole(index).live[: size_of(block.Sign) * learns].copy()

    def salvage(self, index: int, description: dict[str, Any]) -> tuple[Plan, Floats]:
        """Return the plan, and the `Lessons` that still hold, from a block of another layout or network."""
        f, rule = self._table.row(index).forecast, self._table.settings_of(index)
        whole = layouts.read(description["Whole"], self._table.numbers_of(f.block), f)
        (head,) = layouts.read(description["PlanHead"], whole["constants"], None).values()
        experts, today = int(head["experts"][0]), block.description()
        size = size_of(block.Sign)
        if all(description.get(part) == today[part] for part in ("Learned", "network")):
            size = size_of(block.Lessons, in_python(block.learned_sizes)(rule, f, experts))
        lessons = np.zeros(size * rule.learns)
        if rule.learns and description["Learned"][0][0].endswith(".sign"):  # The first release had none.
            lessons[:] = whole["live"][: len(lessons)]
        return self._plan(index, experts), lessons

    def lay_out(self, index: int, plan: Plan) -> None:
        """Give a series the block for a plan, with a state of zeros."""
        table = self._table
        f, rule = table.row(index).forecast, table.settings_of(index)
        constants = block.build(plan, rule, f)
        view(block.Whole, numbers := np.zeros(size_of(block.Whole, f)), f).constants[:] = constants
        table.set_block(f.block, numbers)
        table.reserve_work(scratch.size_for(rule.leads, f.state_size))
        input_blocks.lay_out(table, index, plan)
        self.reserve_stash()
        text = b"" if plan == Plan.first(table.rule_of(index)) else orjson.dumps(plan.to_data())
        self.note(index, plan.label, memoryview(text).tobytes())  # orjson's own bytes keep a buffer of 4 KB.

    def install(self, index: int, plan: Plan, lessons: Floats = NO_LESSONS, run_in: int = 0) -> float:
        """Follow a plan, with its state made from the history. Return the size of its errors there."""
        old, lessons = input_blocks.head_of(self._table, index), lessons.copy()
        sign = lessons[: size_of(block.Sign)].view(np.int64)
        if old:  # That of the adjusted series holds under no other plan.
            sign[:] = old.was_negative
        self.lay_out(index, plan)
        if new := input_blocks.head_of(self._table, index):
            new.was_negative, new.outdated_from = bool(sign.any()), ENDLESS_STEP
        if plan.stays_transformed:
            lessons = np.append(np.ones(1, np.int64).view(float), lessons[len(sign) :])
        lessons = lessons if self._table.settings_of(index).learns else NO_LESSONS
        return timeline.install(self._table.arrays, index, lessons, run_in)

    def resize(self, index: int, old_rule: int) -> None:
        """Give a series its rule's leads and levels, and keep the state that it had under `old_rule`."""
        table, plan, n = self._table, self.plan_of(index), self._table.row(index).history.n
        f, rule, own = table.row(index).forecast, table.settings_of(index), table.rule_of(index)
        was, levels = ForecastSettings(table.arrays.rules[old_rule]), table.rules[old_rule].levels
        input_blocks.lay_out(table, index, plan)
        timeline.carry_effects(table.arrays, index)
        if (was.leads, levels, was.openings) != (rule.leads, own.levels, rule.openings):
            sizes = ForecastState(f.record.copy())
            old = view(block.Whole, table.numbers_of(f.block).copy(), sizes)
            self.lay_out(index, plan)
            timeline.carry_effects(table.arrays, index)
            new, f.stashed.step = self._whole(index), 0
            forms = Form(was, levels, sizes, old.constants), Form(rule, own.levels, f, new.constants)
            for step, source, target in (
                (n, old.live, new.live),
                (f.settled - f.behind, old.settled, new.settled),
            ):
                if step >= 0 and rule.learns:
                    timeline.retrace(table.arrays, index, step, target, np.empty((0, own.width)))
                carry_state(forms[0], source, forms[1], target)
        if f.far.block.size:
            far = view(Far, table.numbers_of(f.far.block).copy(), f.far)
            self.set_far(index, 0, ())
            if rule.horizon > rule.leads:
                held = self.unwound(index).reshape(-1, rule.horizon)
                self.set_far(index, f.far.origin, carry_far(far, levels, own.levels, held))

    def forget_steps(self, index: int) -> None:
        """The history's steps have been renumbered."""
        row = self._table.row(index)
        in_python(publishing.expect_nothing)(row.forecast)
        in_python(publishing.foresee_nothing)(row.forecast)

    def forget_limits(self, index: int) -> None:
        """Those that were published for the next step are not of the level by which it will be judged."""
        in_python(publishing.foresee_nothing)(self._table.row(index).forecast)

    def note_shorter_history(self, index: int) -> None:
        """The settled copy may have lost steps that it had yet to run."""
        f = self._table.row(index).forecast
        f.backlog.too_old |= (
            0 <= f.settled - f.behind < self._table.row(index).history.n - self._table.capacity(index)
        )

    def set_far(self, index: int, origin: int, pieces: Sequence[Floats]) -> None:
        """Hold the pieces of a `Far`, from an outlook made at step `origin`; or with none, drop it."""
        held, numbers = self._table.row(index).forecast.far, np.zeros(0)
        if pieces:
            held.origin, held.steps, held.knots = origin, len(pieces[0]), len(pieces[1])
            held.lines = 2 * self._table.settings_of(index).levels
            numbers = np.zeros(size_of(Far, held))
            for target, piece in zip(view(Far, numbers, held), pieces, strict=True):
                target[:] = piece
        self._table.set_block(held.block, numbers)

    def count_version(self, index: int) -> None:
        self._table.row(index).forecast.version += 1

    def go_on_from(self, index: int, version: int) -> None:
        self._table.row(index).forecast.version = version + 1

    def mark_unfit(self, index: int, unfit: bool) -> None:
        self._table.row(index).forecast.unfit = unfit

    def reserve_work(self, state_size: int) -> None:
        """Make room for series whose blocks have been filled from elsewhere."""
        rules = self._table.arrays.rules
        self._table.reserve_work(scratch.size_for(int(rules["leads"].max()), state_size))
        self._table.reserve_work(restoring.work_size(rules["horizon"][rules["has_inputs"]].max(initial=0)))
        self.reserve_stash()

    def reserve_stash(self) -> None:
        """Keep the stash in proportion to the heap. It is emptied if it has to shrink."""
        heap, stash = self._table.heap.in_use, self._table.arrays.stash
        size = max(min(heap, SMALL_STASH), int(heap * STASH_SHARE))
        grow(stash, size)
        if len(stash) > size + size // 4 + 2 * MAX_GROWTH // stash.itemsize:
            stash.resize(max(size, SMALL_STASH), refcheck=False)
            stash[:], self._table.columns["forecast.stashed.step"] = 0, 0

    def retrace(self, index: int, steps: int) -> Floats:
        """Return what the present plan would have published after each of the last steps held."""
        table = self._table
        out = np.empty((min(table.steps_held(index), steps), table.rule_of(index).width))
        row = table.row(index)
        timeline.retrace(table.arrays, index, row.history.n, np.empty(row.forecast.state_size), out)
        return out

    def write_current(self, rows: Sequence[int], out: Floats) -> None:
        publishing.write_all(self._table.arrays, np.array(rows, np.int64), True, out)

    def unwound(self, index: int) -> Floats:
        """Return a series' present forecasts and limits, with an angle's as its history holds them."""
        numbers = np.empty((1, self._table.rule_of(index).width))
        publishing.write_all(self._table.arrays, np.array([index]), False, numbers)
        return np.asarray(numbers[0])

    def shares(self, index: int) -> Floats:
        """Return each expert's weight in the present forecast, by lead: the smoothers', then the plan's."""
        rule, f = self._table.settings_of(index), self._table.row(index).forecast
        self.unwound(index)
        work = view(Scratch, self._table.arrays.work, in_python(scratch.sizes_for)(rule.leads, f.state_size))
        count = SMOOTHERS + int(view(block.PlanHead, self._whole(index).constants).experts)
        has_weight = work.knot_weights[: count * rule.knots].reshape(count, -1).any(axis=1, keepdims=True)
        weights = work.weights[: count * rule.leads].reshape(count, -1)[:, : min(rule.horizon, NEAR_LEADS)]
        return np.where(has_weight, weights, 0.0)

    def floor(self, index: int) -> float:
        """Return the least that may be forecast."""
        rule = self._table.settings_of(index)
        sign = input_blocks.head_of(self._table, index) or view(block.Sign, self._whole(index).live)
        keeps_sign = rule.keeps_sign and not sign.was_negative
        return max(rule.minimum, 0.0) if keeps_sign else rule.minimum

    def forecast_and_error(self, index: int) -> tuple[Floats, float]:
        """Return a series' forecasts, and the standard error of the first."""
        forecast = self.unwound(index)[: self._table.rule_of(index).horizon]
        return forecast, publishing.next_sigma(self._table.arrays, index, float(forecast[0]))

    def _whole(self, index: int) -> block.Whole:
        f = self._table.row(index).forecast
        return view(block.Whole, self._table.numbers_of(f.block), f)

    def _plan(self, index: int, experts: float) -> Plan:
        """The first release could drop a plan from the block alone, which then counts no experts."""
        text = self.texts[index]
        return (
            Plan.from_data(orjson.loads(text)) if text and experts else Plan.first(self._table.rule_of(index))
        )
