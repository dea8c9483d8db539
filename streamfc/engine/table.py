"""The series as rows: their names, their memory, and the plan that each follows."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import orjson

from streamfc._types import Floats, Records
from streamfc.engine import arrival, block, context, history, predictor, timeline, watchdog
from streamfc.engine.compiling import compile_rules
from streamfc.engine.coupling import Coupling
from streamfc.engine.heap import Heap, grow
from streamfc.engine.layout import MEAN, ROW, Forecasts, Output, Tables
from streamfc.engine.plan import Plan
from streamfc.engine.rules import Rule, RuleBook

# What a series holds until a fit asks for more.
FIRST_HISTORY = 1024
# Limits that have seen this many errors keep their multiples when the model changes.
SEASONED = 200
_UNKNOWN = ("time", "value", "residual", "arrived", "held_time", "expected", "next", "reading")


class SeriesTable:
    """A row that is free has an empty name, and a `seq` of zero."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.names: list[str] = []
        self.labels: list[str] = []
        self.plans: list[bytes] = []  # as JSON, the smallest form; empty for the rule's first plan
        self.index: dict[str, int] = {}
        self.rules: list[Rule] = []  # those of the book, and earlier ones that series may still follow
        self.heap = Heap()
        self.reserved = 0  # steps of history that all the series together may hold
        self.removed: list[int] = []  # numbers in the store of series that are gone
        self.last_stored = self.removals = 0
        self._free: list[int] = []
        self._births = 0
        self._newborn: dict[int, tuple[bytes, Floats, str]] = {}
        pages, spare, empty = np.full(history.PAGE, np.nan), np.zeros(1, np.int64), np.zeros(0)
        self.arrays = Tables(
            np.zeros(1, ROW), empty, self.heap.array, pages, spare, empty, np.zeros(1), np.zeros(64)
        )
        self.coupling = Coupling(self)
        self.set_book(rules)

    def set_book(self, rules: Sequence[Rule]) -> None:
        """Use these rules for new series."""
        self.book = RuleBook(rules)
        self._numbers = self.register(rules)

    def register(self, rules: Sequence[Rule]) -> list[int]:
        """Return the numbers by which rows can refer to these rules."""
        known = {rule.key: number for number, rule in enumerate(self.rules)}
        numbers = [known.setdefault(rule.key, len(known)) for rule in rules]
        self.rules += {
            n: rule for n, rule in zip(numbers, rules, strict=True) if n >= len(self.rules)
        }.values()
        self.width = max(rule.width for rule in self.rules)
        compiled, zones = compile_rules(self.rules)
        self.arrays = self.arrays._replace(rules=compiled, zones=zones)
        self.coupling.read_rules()
        return numbers

    def number_for(self, name: str) -> int:
        return self._numbers[self.book.index_of(name)]

    @property
    def rows(self) -> Records:
        """A view, which must not be kept while a series is added."""
        return self.arrays.rows[: len(self.names)]

    def add(self, name: str) -> int:
        index = self.claim(name)
        self._start(index, self.number_for(name))
        self._births += 1
        self.arrays.rows["epoch"][index] = self._births << 20  # A fit of an earlier namesake is void.
        return index

    def claim(self, name: str) -> int:
        """Give a name a row, which the caller must fill."""
        if not self._free:
            self._free.append(len(self.names))
            self.names.append("")
            self.labels.append("")
            self.plans.append(b"")
            grow(self.arrays.rows, len(self.names))
        self.index[name] = index = self._free.pop()
        self.names[index] = name
        self.coupling.forget()
        return index

    def remove(self, index: int) -> None:
        row = self.arrays.rows[index]
        self.reserved -= self.capacity(index)
        self.heap.release(int(row["table"]), int(row["table_size"]))
        history.move(self.arrays, index, 0, 0)
        self.heap.release(int(row["block"]), int(row["block_size"]))
        if row["stored"]:
            self.removed.append(int(row["stored"]))
        self.arrays.rows[index] = np.zeros((), ROW)
        del self.index[self.names[index]]
        self.names[index], self.plans[index] = "", b""
        self._free.append(index)
        self.removals += 1
        self.coupling.forget()

    def rule_of(self, index: int) -> Rule:
        return self.rules[int(self.arrays.rows["rule"][index])]

    def plan_of(self, index: int) -> Plan:
        has_members = self.heap.array[self.arrays.rows["block"][index] + block.MEMBERS]
        if self.plans[index] and has_members:
            return Plan.from_data(orjson.loads(self.plans[index]))
        return Plan.first(self.rule_of(index))

    def values(self, index: int, most: float = math.inf) -> Floats:
        """Return the history, oldest first, with NaN for missing steps."""
        row = self.arrays.rows[index]
        out = np.empty(int(min(row["n"] - row["first"] + 1, self.capacity(index), most)))
        history.gather(self.arrays, index, np.arange(1 - len(out), 1) + int(row["n"]), out)
        return out

    def capacity(self, index: int) -> int:
        return (int(self.arrays.rows["table_size"][index]) - 1) * history.PAGE

    def set_capacity(self, index: int, steps: int) -> None:
        row, rule = self.arrays.rows[index], self.rule_of(index)
        old = int(row["table"]), int(row["table_size"])
        size = history.table_size(max(min(steps, rule.history), rule.lateness + 2 * timeline.STRIDE))
        if size != old[1]:
            history.move(self.arrays, index, self.heap.allocate(size), size)
            self.heap.release(*old)
            self.reserved += (size - max(old[1], 1)) * history.PAGE

    def load(self, index: int, values: Floats) -> None:
        """Write the values of the last steps into the history. `install` then makes the state."""
        history.add_pages(self.arrays, len(values) // history.PAGE + 2)
        history.copy_in(self.arrays, index, values[-self.capacity(index) :])

    def install(self, index: int, plan: Plan, keep_limits: bool = True) -> None:
        """Follow another plan, with its state made from the history."""
        row, heap = self.arrays.rows[index], self.heap.array
        rule = self.arrays.rules[row["rule"]]
        horizon, at, size = int(rule["horizon"]), int(row["block"]), int(row["block_size"])
        constants, state_size = block.build(plan, rule)
        multiples, state = np.zeros(0), at + int(row["constants_size"])
        if keep_limits and size and rule["learns"] and heap[state + block.COUNT] >= SEASONED:
            multiples = block.multiples_in(heap[state : state + int(row["state_size"])], rule)
        tallies = np.zeros(int(rule["lateness"]) + 1 if rule["same_step"] == MEAN else 0)
        if keep_limits and size:
            tallies = heap[at + size - len(tallies) : at + size].copy()
        self.heap.release(at, size)
        self.set_block(index, np.concatenate([constants, np.zeros(2 * state_size), tallies]))
        row["constants_size"], row["state_size"], row["changed"] = len(constants), state_size, True
        self.reserve_work(horizon, state_size)
        with self.linked(index, math.inf, plan):
            timeline.install(self.arrays, index, multiples)
        self.labels[index] = sys.intern(plan.label)
        text = b"" if plan == Plan.first(self.rule_of(index)) else orjson.dumps(plan.to_data())
        self.plans[index] = memoryview(text).tobytes()  # orjson's own bytes keep a buffer of 4 KB.

    def set_block(self, index: int, numbers: Floats) -> None:
        rows, at = self.arrays.rows, self.heap.allocate(len(numbers))
        self.heap.array[at : at + len(numbers)] = numbers
        rows["block"][index], rows["block_size"][index] = at, len(numbers)

    def reserve_work(self, horizon: int, state_size: int) -> None:
        grow(self.arrays.work, predictor.work_size(horizon, state_size))

    def retrace(self, index: int, steps: int) -> Floats:
        """Return what the present plan would have published after each of the last steps held."""
        size = int(self.arrays.rows["state_size"][index])
        out, state = (
            np.empty((len(self.values(index, steps)), self.rule_of(index).width)),
            self.heap.allocate(size),
        )
        with self.linked(index, math.inf):
            timeline.retrace(self.arrays, index, state, out)
        self.heap.release(state, size)
        return out

    @contextmanager
    def linked(self, index: int, steps: float, plan: Plan | None = None) -> Iterator[None]:
        """Let kernels run a series over its last steps, with what other series add to it."""
        rule, n = self.rule_of(index), int(self.rows["n"][index])
        if rule.linked_names:
            link = (
                self.coupling.link_of(index) if plan is None else next((m.link for m in plan.members), None)
            )
            origins = int(min(steps, self.capacity(index), n)) + rule.horizon + 1
            context.put(
                self.arrays,
                n,
                link.context(self.coupling.reader(index), origins, rule.horizon) if link else None,
            )
        try:
            yield
        finally:
            context.clear(self.arrays)

    def current(self, rows: Sequence[int]) -> Forecasts:
        out = Output.with_room(len(rows), self.width)
        for some in [[row] for row in rows] if self.coupling.users else [rows] * bool(rows):
            with self.linked(some[0], 0):
                arrival.report_all(self.arrays, np.array(some, np.int64), out)
        return Forecasts(out.heads, out.numbers)

    def outlook(self, index: int) -> tuple[Floats, float]:
        """Return a series' forecasts, and the standard error of the first."""
        forecast = self.current([index]).numbers[0, : self.rule_of(index).horizon]
        power = self.heap.array[self.rows["block"][index] + block.POWER]
        return forecast, arrival.next_sigma(self.arrays, index) * float(abs(forecast[0]) ** (1 - power))

    def _start(self, index: int, number: int) -> None:
        """Make row `index` a series of rule `number` that has seen nothing: a copy of the first such."""
        rows = self.arrays.rows
        if number not in self._newborn:
            self._newborn[number] = self._first_of_rule(index, number)
            return
        record, numbers, self.labels[index] = self._newborn[number]
        rows[index : index + 1].view(np.uint8).data[:] = record
        self.set_block(index, numbers)
        size = int(rows["table_size"][index])
        rows["table"][index] = at = self.heap.allocate(size)
        self.heap.array[at : at + size] = 0
        self.reserved += (size - 1) * history.PAGE

    def _first_of_rule(self, index: int, number: int) -> tuple[bytes, Floats, str]:
        self.arrays.rows[index] = np.zeros((), ROW)
        row, rule = self.arrays.rows[index], self.arrays.rules[number]
        for name in _UNKNOWN:
            row[name] = math.nan
        row["rule"], row["version"], row["first"], row["settled"] = number, 1, 1, -1
        row["step"], row["unit"], row["before_jump"] = rule["step"], rule["unit"], -math.inf
        row["until_fit"], row["patience"] = watchdog.FIRST_FIT, watchdog.WINDOW
        self.set_capacity(index, FIRST_HISTORY)
        self.install(index, Plan.first(self.rules[number]))
        numbers = self.heap.array[row["block"] : row["block"] + row["block_size"]].copy()
        return row.tobytes(), numbers, self.labels[index]
