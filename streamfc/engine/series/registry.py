"""The series of an engine: how they come and go, and take another rule, plan or length of history."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamfc._types import Floats, Ints
from streamfc.engine.alerts.state import keep_windows
from streamfc.engine.batch import COUNTER
from streamfc.engine.clock import settings as clock
from streamfc.engine.clock.plain_grid import Grid
from streamfc.engine.derived.forest import Forest
from streamfc.engine.forecast import input_blocks
from streamfc.engine.forecast.models import NO_LESSONS, Models
from streamfc.engine.forecast.timeline import STRIDE
from streamfc.engine.linked.input_provider import InputProvider
from streamfc.engine.memory import history
from streamfc.engine.memory.table import Table, Template
from streamfc.engine.plans.plan import Plan
from streamfc.engine.rollups import access as rollups
from streamfc.engine.schedule import refits
from streamfc.engine.scorecard.state import keep_scorecard
from streamfc.engine.series.last_batch import LastBatch
from streamfc.engine.series.rows import Row, SeriesTable, Settings, compile_rules
from streamfc.method import FIRST_HISTORY
from streamfc.rules import Rule, RuleBook

# Beyond this many rules, horizons are rounded up by as much as a quarter, so that odd steps share them.
MOST_EXACT_RULES = 256


class Registry:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.table: SeriesTable = Table(Row, Settings)
        self.models = Models(self.table)
        self.inputs = InputProvider(self.table, self.models)
        self.last_batch, self.forest = LastBatch(self.table), Forest()
        self.removed: list[int] = []  # numbers in the store of series that are gone
        self._births = 0
        self._by_key: dict[str, int] = {}  # the rules' numbers
        self._newborn: dict[int, tuple[Template, str]] = {}  # by rule, with the label of its first plan
        self._followers = Counter[int]()  # how many series each rule has, if it has any
        self._unused: set[int] = set()  # the numbers of old rules that new ones may take
        self.width = self.least_width = 1  # of the forecasts of the rules that have series
        self.set_book(rules)

    def set_book(self, rules: Sequence[Rule]) -> None:
        """Use these rules for new series."""
        self.book, self._newborn, self._declared = RuleBook(rules), {}, dict[tuple[int, int], int]()
        self._unused = set(range(len(self.table.rules))) - self._followers.keys()
        self._numbers = self.register(rules)
        self._input_names = {link.series for rule in rules for link in rule.inputs}

    def register(self, rules: Sequence[Rule]) -> list[int]:
        """Return the numbers by which rows can refer to these rules."""
        self._unused.difference_update(self._by_key.get(rule.key) for rule in rules)
        if new := {rule.key: rule for rule in rules if rule.key not in self._by_key}:
            everything = list(self.table.rules)
            for rule in new.values():
                number = self._unused.pop() if self._unused else len(everything)
                everything[number : number + 1] = [rule]
            self._by_key = {rule.key: number for number, rule in enumerate(everything)}
            self.table.set_rules(everything, *compile_rules(everything))
            self._widths = np.array([rule.width for rule in everything])
            self.inputs.dependencies.forget()
        return [self._by_key[rule.key] for rule in rules]

    def count_followers(self, number: int, more: int) -> None:
        """Note that a rule has so many more series. One that has none costs the others nothing."""
        followers, was_in_use = self._followers, number in self._followers
        followers[number] += more
        if not followers[number]:
            del followers[number]
        if was_in_use != (number in followers):
            widths = [self.table.rules[each].width for each in followers] or [1]
            self.width, self.least_width = max(widths), min(widths)
            self.inputs.dependencies.read_rules(followers)
        self.inputs.forget()

    def set_rule(self, index: int, number: int) -> None:
        """The caller must see that the series' state suits it."""
        row = self.table.row(index)
        self.count_followers(number, 1)
        self.count_followers(row.rule, -1)
        row.rule, row.changed = number, True
        keep_windows(self.table, index)
        keep_scorecard(self.table, index)

    def widths_of(self, rows: Ints) -> Ints:
        """Return how many numbers each of these series' forecasts has."""
        return np.asarray(self._widths[self.table.arrays.rows["rule"][rows]])

    def number_for(self, name: str, declared: int = 0) -> int:
        """A series that exists goes by what its source declared it to be when it began."""
        if (index := self.book.index_of(name)) >= len(self._numbers):
            self._numbers += self.register(self.book.combined[len(self._numbers) :])
        if name in self.table.index:
            declared = self.table.arrays.rows["declared"].item(self.table.index[name])
        if declared and (index, declared) not in self._declared:
            rule = self.book.combined[index].as_declared(is_counter=declared == COUNTER)
            self._declared[index, declared] = self.register([rule])[0]
        return self._declared[index, declared] if declared else self._numbers[index]

    def as_stated(self, number: int) -> int:
        """Return a rule's number as it was before its horizon, if a duration, was worked out in steps."""
        rule = self.table.rules[number]
        return self.register([rule.with_leads(None)])[0] if rule.horizon_seconds else number

    def for_grid(self, number: int, grid: Grid) -> int:
        """Return the number of a rule with its horizon, if that is a duration, in the steps of this grid."""
        rule = self.table.rules[number]
        if not rule.horizon_seconds or not grid.step > 0:
            return number
        leads = grid.steps_in(rule.horizon_seconds) or round(rule.horizon_seconds / grid.step)
        if len(self.table.rules) > MOST_EXACT_RULES:
            leads += -leads % (1 << max(leads.bit_length() - 3, 0))
        return self.register([rule.with_leads(leads)])[0]

    def add(self, name: str, declared: int = 0) -> int:
        """Start a series that has seen nothing. All but the first of a rule are copies of that one."""
        table, number = self.table, self.number_for(name, declared)
        if number in self._newborn:
            index, (template, label) = table.claim(name), self._newborn[number]
            table.start_from(index, template)
            self.models.note(index, label, b"")
            self.models.reserve_stash()
            self.count_followers(number, 1)
        else:
            index = self.add_unplanned(name, FIRST_HISTORY, declared)
            self.install(index, Plan.first(table.rules[number]))
            self._newborn[number] = table.template(index), self.models.labels[index]
        if declared:
            table.row(index).declared = declared
        self._births += 1
        refits.begin_life(table.arrays.rows, index, self._births)
        if name in self._input_names:  # Now, so that it does not depend on when its first dependant comes.
            self.inputs.make_offer(index)
        return index

    def note_restored(self, indices: list[int]) -> None:
        """No later series may get one of these series' epochs, or it could be given that one's fit."""
        self._births = max(self._births, refits.latest_birth(self.table.columns, indices))

    def add_unplanned(self, name: str, capacity: int, declared: int = 0) -> int:
        """Start a series that has no state until a plan is installed."""
        number, index = self.number_for(name, declared), self.table.claim(name)
        self.table.start(index, number)
        self.count_followers(number, 1)
        self.models.note(index, "", b"")
        clock.start(self.table, index)
        keep_windows(self.table, index)
        keep_scorecard(self.table, index)
        self.set_capacity(index, capacity)
        return index

    def remove(self, index: int) -> None:
        if stored := self.table.row(index).stored:
            self.removed.append(stored)
        rollups.clear(self.table, index)
        self.forest.fell(index)
        self.inputs.withdraw_offer(index)
        self.count_followers(self.table.row(index).rule, -1)
        self.table.remove(index)
        self.models.note(index, "", b"")
        self.models.reserve_stash()
        self._give_back_pages()

    def _give_back_pages(self) -> None:
        if history.has_too_many_spare(self.table.arrays):
            rollups.renumber_pages(self.table, self.table.compact_pages())

    def set_capacity(self, index: int, steps: int) -> None:
        """Let a series hold this many steps, as far as its rule allows. The settled copy needs a few."""
        rule = self.table.rule_of(index)
        steps = rule.history if rule.ahead else max(steps, self.table.row(index).held_for_others)
        steps = max(min(steps, rule.history), rule.lateness + 2 * STRIDE)
        if steps < self.table.capacity(index):
            rollups.before_cutting(self.table, index, steps)
        self.table.set_capacity(index, steps)
        input_blocks.follow_capacity(self.table, index)
        self._give_back_pages()

    def hold_inputs(self, index: int) -> None:
        """Let a series' inputs hold as long a history as it does."""
        table, own = self.table, self.table.row(index).clock.step
        for link in table.rule_of(index).inputs:
            if (other := table.index.get(link.series)) is not None:
                row, steps = table.row(other), table.capacity(index) + table.rule_of(index).horizon
                steps = round(steps * own / row.clock.step) if own > 0 and row.clock.step > 0 else steps
                row.held_for_others = max(row.held_for_others, min(steps, table.rule_of(other).history))
                self.set_capacity(other, table.capacity(other))
                row.changed = True

    def install(self, index: int, plan: Plan, calibration: Floats = NO_LESSONS, run_in: int = 0) -> None:
        """Follow a plan, with this calibration, and its other state from at least `run_in` past steps."""
        with self.inputs.to(index, math.inf, plan):
            scale = self.models.install(index, plan, calibration, run_in)
        self.inputs.renew_offer(index)
        row = self.table.row(index)
        refits.note_plan(row.refit, scale)
        row.changed = True

    def retrace(self, index: int, steps: int) -> Floats:
        with self.inputs.to(index, math.inf):
            return self.models.retrace(index, steps)
