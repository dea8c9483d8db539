"""The engine that the daemon, `replay` and `Forecaster` all drive."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamfc._types import Floats
from streamfc.arima.forecasts import normal_quantile
from streamfc.arima.model import Arima
from streamfc.engine import arrival, history, predictor, smoother
from streamfc.engine.batch import Batch
from streamfc.engine.heap import Heap, grow
from streamfc.engine.layout import HEAD, READY, ROW, RULE, WARMING, Forecasts, Tables
from streamfc.engine.rules import Rule, RuleBook

# The most numbers in one piece of output, whatever the length of the batch.
OUTPUT_SIZE = 1 << 16


class Engine:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.book = RuleBook(rules)
        self.names: list[str] = []
        self.labels: list[str] = []
        self.index: dict[str, int] = {}
        self._heap = Heap()
        self._blocks = [predictor.first_block(rule) for rule in rules]
        self._width = max(rule.width for rule in rules)
        compiled = np.zeros(len(rules), RULE)
        for record, rule in zip(compiled, rules, strict=True):
            record["horizon"], record["levels"] = rule.horizon, len(rule.levels)
            record["quantiles"][: len(rule.levels)] = [normal_quantile(level) for level in rule.levels]
        work = np.zeros(2 * max(len(state) for _, state in self._blocks) + self._width)
        pages, spare = np.full(history.PAGE, np.nan), np.zeros(1, np.int64)
        self.tables = Tables(np.zeros(1, ROW), compiled, self._heap.array, pages, spare, work)

    def process(self, batch: Batch) -> Iterator[Forecasts]:
        """Apply a batch, yielding one forecast an observation, in pieces."""
        rows = np.array([self.index[n] if n in self.index else self._add(n) for n in batch.names], np.int64)
        waiting = batch.observations
        while len(waiting):
            history.add_pages(self.tables, history.RESERVE)
            out = self._output(min(len(waiting), OUTPUT_SIZE // self._width + 1))
            done = arrival.take(self.tables, rows, waiting, out)
            waiting = waiting[done:]
            yield Forecasts(out.heads[:done], out.numbers[:done])

    def current(self, rows: Sequence[int]) -> Forecasts:
        out = self._output(len(rows))
        for at, row in enumerate(rows):
            arrival.report(self.tables, row, out, at)
        return out

    def rule_of(self, row: int) -> Rule:
        return self.book.rules[int(self.tables.rows["rule"][row])]

    def values(self, row: int) -> Floats:
        """Return the history, oldest first, with NaN for missing steps."""
        record = self.tables.rows[row]
        out = np.empty(min(record["n"], (record["table_size"] - 1) * history.PAGE))
        history.copy_out(self.tables, row, int(record["n"]) - len(out) + 1, out)
        return out

    def _output(self, count: int) -> Forecasts:
        return Forecasts(np.empty(count, HEAD), np.empty((count, self._width)))

    def _add(self, name: str) -> int:
        index, number = len(self.names), self.book.index_of(name)
        rule, (constants, state) = self.book.rules[number], self._blocks[number]
        grow(self.tables.rows, index + 1)
        row = self.tables.rows[index]
        given = isinstance(rule.model, Arima)
        row["rule"], row["version"], row["members"], row["status"] = (
            number,
            1,
            given,
            READY if given else WARMING,
        )
        row["time"] = row["step"] = row["residuals"] = np.nan
        row["constants_size"], row["state_size"] = len(constants), len(state)
        row["block"] = at = self._heap.allocate(len(constants) + len(state))
        self._heap.array[at : at + len(constants) + len(state)] = np.append(constants, state)
        row["table_size"] = size = history.table_size(rule.history)
        row["table"] = self._heap.allocate(size)
        self.names.append(name)
        self.labels.append(rule.model.label if isinstance(rule.model, Arima) else smoother.LABEL)
        self.index[name] = index
        return index
