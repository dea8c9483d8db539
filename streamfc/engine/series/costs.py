"""What series cost in memory, in bytes, with what they are sure to need later."""

import math
from collections.abc import Iterable

import numpy as np

from streamfc._types import Floats
from streamfc.arima.model import Arima
from streamfc.engine.alerts.state import Scoring
from streamfc.engine.forecast import block, input_blocks, regression_block
from streamfc.engine.forecast.far import Far, knots_for
from streamfc.engine.forecast.state import ForecastState, HeldOutlook
from streamfc.engine.memory.history import PAGE
from streamfc.engine.memory.layouts import size_of, view
from streamfc.engine.plans.plan import Expert, Plan
from streamfc.engine.scorecard import state as scorecard
from streamfc.engine.series.registry import Registry
from streamfc.engine.series.rows import Row, Settings, compile_rules
from streamfc.method import FIRST_HISTORY
from streamfc.rules import Rule

# A series' name and plan, and their places in lists, besides its row.
SERIES_OVERHEAD = 600 + Row.dtype.itemsize
# The stash, and freed blocks that the heap has yet to give back, add up to about this much.
SLACK = 1.2
# A series that has yet to be fitted is expected to get a plan of about this size.
_USUAL_PLAN = Plan((Expert(Arima(ar=[0.1, 0.1], d=1, ma=[0.1]), 1.0),) * 3)
# An outlook's path is this many steps longer than the horizon.
SPARE_PATH = 512
# The sizes of up to this many rules, and forms of plan, are remembered.
MOST_FORMS = 4096


class MemoryCosts:
    def __init__(self, registry: Registry) -> None:
        self._registry, self._table = registry, registry.table
        self._blocks: dict[str, int] = {}  # by the rule's key
        self._plans: dict[object, int] = {}  # the sizes of their blocks, by all that those depend on

    @property
    def of_row(self) -> int:
        """What any series takes besides its blocks and pages."""
        return SERIES_OVERHEAD

    def of_new(self, rule: Rule) -> int:
        """Return what a new series is charged."""
        steps = rule.history if rule.ahead else min(FIRST_HISTORY, rule.history)
        return SERIES_OVERHEAD + self._expected_blocks(rule) + 8 * (steps + PAGE)

    def of_next(self, rule: Rule, before: int) -> int:
        """Return what a new series adds after so many others. The first take rows that have been left."""
        free = len(self._table.names) - len(self._table.index)
        return self.of_new(rule) - Row.dtype.itemsize * (before < free)

    def of_plan(self, name: str, plan: Plan) -> int:
        """Return how much more than now a series would take with this plan."""
        index = self._table.index[name]
        row, experts = self._table.row(index), [(x.label, x.season and x.season[:3]) for x in plan.experts]
        if (form := (self._table.rule_of(index).key, plan.rhythms, *experts)) not in self._plans:
            self._plans = self._plans if len(self._plans) < MOST_FORMS else {}
            self._plans[form] = _block_size(plan, self._table.settings_of(index))
        f, rule = row.forecast, self._table.rule_of(index)
        size, held = self._plans[form], f.block.size + f.effects.size + f.regression.size
        if input_blocks.has_effects(plan, rule):
            size += _size_for_inputs(
                plan, rule, self._table.settings_of(index), size, self._table.capacity(index)
            )
        return int(8 * SLACK * (size - held))

    def of_outlook(self, name: str, far: Iterable[Floats]) -> int:
        """Return how much more than now a series would take with these far leads of an outlook."""
        held = self._table.row(self._table.index[name]).forecast.far.block.size
        return 0 if held else sum(piece.nbytes for piece in far)

    def of_retuning(self, names: list[str], rules: list[Rule]) -> int:
        """Return how much more than now these series would be charged, each under its rule here."""
        old = map(self._table.rule_of, map(self._table.index.__getitem__, names))
        pairs = ((own, new) for own, new in zip(old, rules, strict=True) if self._differ(own, new))
        return sum(self._expected_blocks(new) - self._expected_blocks(own) for own, new in pairs)

    def total(self) -> int:
        """Return what all the series are charged. This looks at every row."""
        table, columns = self._table, self._table.columns
        counts = np.bincount(columns["rule"][columns["in_use"]]).tolist()
        expected = sum(
            count * self._expected_blocks(table.rules[k]) for k, count in enumerate(counts) if count
        )
        pages = len(table.index) + int(columns["rollups.taken"].sum(dtype=np.int64))
        blocks = max(expected, int(8 * SLACK * table.heap.in_use))
        rows = SERIES_OVERHEAD * len(table.index) + Row.dtype.itemsize * (len(table.names) - len(table.index))
        return rows + blocks + 8 * (table.reserved + PAGE * pages) + self._registry.forest.size

    @staticmethod
    def _differ(own: Rule, stated: Rule) -> bool:
        return (own.with_leads(None) if own.horizon_seconds else own).key != stated.key

    def _expected_blocks(self, rule: Rule) -> int:
        if rule.key not in self._blocks:
            self._blocks = self._blocks if len(self._blocks) < MOST_FORMS else {}
            self._blocks[rule.key] = int(8 * SLACK * _expected_numbers(rule))
        return self._blocks[rule.key]


def _expected_numbers(rule: Rule) -> int:
    """Until its step is known, a horizon that is a duration may come to as many leads as it is allowed."""
    is_unknown = bool(rule.horizon_seconds) and "horizon" not in rule.model_fields_set
    if is_unknown:
        rule = rule.with_leads(math.ceil((rule.horizon_seconds or 0) / rule.shortest_step))
    settings = Settings(compile_rules([rule])[0][0])
    plan = (
        _USUAL_PLAN
        if settings.blended
        else Plan(_USUAL_PLAN.experts[:1])
        if rule.is_fitted
        else Plan.first(rule)
    )
    size = (
        _block_size(plan, settings) + (rule.lateness + 1) * (rule.same_step == "mean") + FIRST_HISTORY // PAGE
    )
    size += size_of(Scoring) * settings.has_windows + scorecard.size_for(settings)
    if input_blocks.has_effects(Plan.first(rule), rule):  # A fitted regression is charged with its plan.
        size += _size_for_inputs(Plan.first(rule), rule, settings, size, FIRST_HISTORY)
    if rule.horizon > settings.leads and not is_unknown:
        knots, lines = len(knots_for(rule.horizon)), 2 * len(rule.levels)
        size += size_of(Far, HeldOutlook.new(steps=rule.horizon + SPARE_PATH, knots=knots, lines=lines))
    return size


def _block_size(plan: Plan, settings: Settings) -> int:
    block.build(plan, settings, sizes := ForecastState.new())
    return size_of(block.Whole, sizes)


def _size_for_inputs(plan: Plan, rule: Rule, settings: Settings, block_size: int, capacity: int) -> int:
    """A state is less than half of its block."""
    regression = regression_block.constants_for(plan.inputs, rule, settings, block_size // 2)
    sizes = view(regression_block.Sizes, regression)
    return input_blocks.size_of_effects(rule, capacity) + size_of(regression_block.Regression, sizes)
