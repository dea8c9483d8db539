"""From PromQL to terms. What lies outside the subset is refused, with its place."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
import promql_parser as promql

from streamfc.derived import terms
from streamfc.derived.terms import SERIES, Aggregate, Arithmetic, Filter, Matcher, Quantile, Selector, Term
from streamfc.errors import UserError
from streamfc.labels import METRIC

# An expression, with those that it builds on, has no more terms than this, and they lie no deeper.
MOST_TERMS, DEEPEST = 100, 20
AGGREGATES = {"sum": terms.SUM, "avg": terms.AVG, "min": terms.MIN, "max": terms.MAX, "count": terms.COUNT}
OPERATORS = {
    "+": (terms.ADD, np.add),
    "-": (terms.SUBTRACT, np.subtract),
    "*": (terms.MULTIPLY, np.multiply),
    "/": (terms.DIVIDE, np.divide),
    "%": (terms.MODULO, np.fmod),
    "^": (terms.POWER, np.power),
}
SUBSET = "selectors, sum, avg, min, max, count, arithmetic, rate and histogram_quantile"
_TEXTS = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`|#.*""")
_TOKEN = re.compile(rf"{_TEXTS.pattern}|[\w:.]+|[=!<>]=|[=!]~|\S")
# With its brackets closed, any sound start of an expression is complete with one of these.
_ENDINGS = "", " x", "(x)", " (a) (x)", '="a"', '"a"', "1m", "[1m]", " 1m", "(x[1m])", ", x", "(1, x)", ") (x"


class Expression:
    """`others` has the expression of each derived series, by name."""

    def __init__(self, name: str, others: Mapping[str, str]) -> None:
        self.builds_on, self.selectors = dict[str, str](), list[Selector]()
        self._others, self._within, self._size = others, [name], 0
        self.term = self._read(name, 0)

    def _read(self, name: str, depth: int) -> Term:
        text = self._others[name]
        try:
            tree = promql.parse(text)
        except ValueError as error:
            reason = "this cannot be read" if str(error) == "invalid promql query" else str(error)
            self._fail(reason, _place_of_fault(text, reason))
        if not isinstance(term := self._term(tree, depth), Term):
            self._fail("it selects no series", 0)
        return term

    def _term(self, tree: Any, depth: int) -> Term | float:
        self._size += 1
        if self._size > MOST_TERMS or depth > DEEPEST:
            bound = f"{DEEPEST} deep" if depth > DEEPEST else f"{MOST_TERMS} terms"
            raise UserError(f"with the expressions that it builds on, it is over {bound}")
        match tree:
            case promql.ParenExpr():
                return self._term(tree.expr, depth + 1)
            case promql.NumberLiteral():
                return self._finite(tree.val, r"(?i)\b(inf|nan)\b")
            case promql.UnaryExpr():
                return self._arithmetic("*", -1.0, self._term(tree.expr, depth + 1))
            case promql.BinaryExpr():
                return self._binary(tree, depth)
            case promql.VectorSelector():
                return self._selector(tree, depth, is_rate=False)
            case promql.AggregateExpr():
                return self._aggregate(tree, depth)
            case promql.Call():
                return self._call(tree, depth)
            case promql.StringLiteral():
                self._fail("text is no value", 0)
        self._refuse("a range or a subquery, other than in rate,", r"\[")

    def _binary(self, tree: Any, depth: int) -> Term | float:
        if (sign := str(tree.op)) not in OPERATORS:
            self._refuse(sign, rf"(?i)\b{sign}\b" if sign.isalpha() else re.escape(sign))
        if tree.modifier and (tree.modifier.matching or tree.modifier.fill_values):
            self._refuse("matching by some labels only", r"(?i)\b(on|ignoring|fill\w*)\s*\(")
        return self._arithmetic(sign, self._term(tree.lhs, depth + 1), self._term(tree.rhs, depth + 1))

    def _arithmetic(self, sign: str, left: Term | float, right: Term | float) -> Term | float:
        kind, operate = OPERATORS[sign]
        if isinstance(left, Term) or isinstance(right, Term):
            return Arithmetic(kind, left, right)
        with np.errstate(all="ignore"):
            return self._finite(float(operate(left, right)), re.escape(sign))

    def _finite(self, number: float, pattern: str) -> float:
        if not math.isfinite(number):
            self._refuse("a number that is not finite", pattern)
        return number

    def _aggregate(self, tree: Any, depth: int) -> Term:
        if (word := str(tree.op)) not in AGGREGATES:
            self._refuse(word, rf"(?i)\b{word}\b")
        keys = frozenset(tree.modifier.labels if tree.modifier else ())
        is_without = bool(tree.modifier and tree.modifier.type == promql.AggModifierType.Without)
        return Aggregate(AGGREGATES[word], self._series(tree.expr, depth), keys, is_without)

    def _call(self, tree: Any, depth: int) -> Term:
        name, first = tree.func.name, next(iter(tree.args), None)
        if name == "rate":
            if not isinstance(first, promql.MatrixSelector):
                self._refuse("a subquery", r"\[[^\]]*:")
            return self._selector(first.vector_selector, depth, is_rate=True)
        if name != "histogram_quantile":
            self._refuse(name, rf"\b{name}\b")
        if isinstance(share := self._term(first, depth + 1), Term) or not 0 <= share <= 1:
            self._fail("a quantile is a number from 0 to 1", self._find(r"\bhistogram_quantile\b"))
        return Quantile(share, self._series(tree.args[1], depth))

    def _series(self, tree: Any, depth: int) -> Term:
        term = self._term(tree, depth + 1)
        assert isinstance(term, Term)  # The parser has checked the types.
        return term

    def _selector(self, tree: Any, depth: int, is_rate: bool) -> Term:
        if tree.offset is not None or tree.at:
            self._refuse("another time than the present", r"(?i)\boffset\b|@")
        if tree.matchers.or_matchers:
            self._refuse("or", r"(?i)\bor\b", in_braces=True)
        matchers = [Matcher(METRIC, tree.name, False)] if tree.name else []
        selector = Selector([*matchers, *map(self._matcher, tree.matchers.matchers)], is_rate)
        key = METRIC if selector.named(METRIC) else SERIES
        if (name := selector.named(key)) not in self._others or name is None:
            self.selectors.append(selector)
            return selector
        if is_rate:
            self._fail(f"{name} is derived, and so no counter", self._find(re.escape(name), True))
        if name in self._within:
            raise UserError(f"the derived series form a cycle: {' → '.join([*self._within, name])}")
        self._within.append(name)
        self.builds_on[name], operand = self._others[name], self._read(name, depth + 1)
        self._within.pop()
        return Filter(operand, [each for each in selector.matchers if each.key != key])

    def _matcher(self, tree: Any) -> Matcher:
        is_negated = tree.op in (promql.MatchOp.NotEqual, promql.MatchOp.NotRe)
        if tree.op in (promql.MatchOp.Equal, promql.MatchOp.NotEqual):
            return Matcher(tree.name, tree.value, is_negated)
        try:
            if "[[:" in tree.value:
                raise re.error("it has a POSIX class")
            return Matcher(tree.name, re.compile(tree.value, re.DOTALL), is_negated)
        except re.error as error:
            place = self._find(rf"{re.escape(tree.name)}\s*[=!]~", in_braces=True)
            self._fail(f"this regular expression cannot be used: {error.msg}", place)

    def _refuse(self, what: str, pattern: str, in_braces: bool = False) -> NoReturn:
        self._fail(f"{what} is not supported, but only {SUBSET}", self._find(pattern, in_braces))

    def _find(self, pattern: str, in_braces: bool = False) -> int:
        """The parser keeps no places."""
        text = _TEXTS.sub(lambda found: " " * len(found[0]), self._others[self._within[-1]])
        text = text if in_braces else re.sub(r"\{[^}]*\}", lambda found: " " * len(found[0]), text)
        return found.start() if (found := re.search(pattern, text)) else 0

    def _fail(self, reason: str, place: int) -> NoReturn:
        rest = self._others[self._within[-1]][place:].strip()
        whose = f"in {self._within[-1]}, which it builds on, " * (len(self._within) > 1)
        shown = f", {rest[:24] + '…' * (len(rest) > 24)!r}" if rest else ", its end"
        raise UserError(f"{whose}at character {place + 1}{shown}: {reason}") from None


def _place_of_fault(text: str, reason: str) -> int:
    """Return where the first word lies that no sound expression could have there."""
    if (named := re.search(r"function (?:with name )?'(\w+)'", reason)) and named[1] in text:
        return text.index(named[1])
    tokens = list(_TOKEN.finditer(text))
    for count in range(len(tokens), 0, -1):
        closers = ""
        for token in (found[0] for found in tokens[:count]):
            closers = {"(": ")", "{": "}", "[": "]"}.get(token, "") + closers[token in ")}]" :]
        for ending in _ENDINGS:
            with suppress(ValueError):
                promql.parse(text[: tokens[count - 1].end()] + ending + closers)
                return tokens[count].start() if count < len(tokens) else len(text)
    return 0
