"""Which expressions are taken, and which series they make."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfc.config import Config
from streamfc.derived.routing import Routing
from streamfc.errors import UserError
from streamfc.rules import RuleBook
from tests.pods import derived
from tests.processes import streamfc


def routing(*expressions, **document):
    entries = [{"name": f"d{k}", "expr": expr} for k, expr in enumerate(expressions)]
    return Routing(RuleBook(Config.parse({"derived": entries, **document}).rules))


@pytest.mark.parametrize(
    ("expr", "place", "words"),
    [
        ("sum(topk(3, x))", "topk", "topk is not supported"),
        ('x{a="abs("} + abs(y)', "abs(y", "abs is not supported"),
        ('x{a!="b"} != 3', "!= 3", "!= is not supported"),
        ("x / on (a) y", "on (", "matching by some labels"),
        ("x and y", "and", "and is not supported"),
        ("sum(x offset 5m)", "offset", "another time"),
        ("rate(x[5m:1m])", "[5m:", "a subquery"),
        ("x[5m]", "[5m", "a range"),
        ("sum(x) +* y", "* y", "cannot be read"),
        ("sum by (a) x", "x", "cannot be read"),
        ("1 + nonesuch(x)", "nonesuch", "unknown function"),
        ("2 * histogram_quantile(99, x)", "histogram", "from 0 to 1"),
        ("x * (1 / 0)", "/ 0", "not finite"),
        ("1 + 2", "1 + 2", "selects no series"),
    ],
)
def test_what_is_outside_the_subset_is_refused_with_its_place(expr, place, words):
    with pytest.raises(
        UserError, match=rf"derived\[0\].expr of 'd0': at character {expr.index(place) + 1},"
    ) as error:
        routing(expr)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("expressions", "words"),
    [
        (["d1 + x", "sum(d2)", "d0"], "cycle: d0 → d1 → d2 → d0"),
        (["(" * 30 + "x" + ")" * 30], "over 20 deep"),
        (["(" * 990 + "x" + ")" * 990], "over 20 deep"),
        (["x + x", *(f"d{k} + d{k}" for k in range(7))], "over 100 terms"),
        (["rate(d1[5m])", "x"], "d1 is derived, and so no counter"),
        (["x" * 2001], "at most 2000"),
    ],
)
def test_cycles_and_sizes_are_refused(expressions, words):
    with pytest.raises(UserError, match=words):
        routing(*expressions)


@given(
    st.lists(st.sampled_from([*"(){}[],+-/^x1@\"'", "sum", "by", "rate", "5m", "a=", "=~", " "]), max_size=12)
)
def test_any_text_is_taken_or_refused_in_words(words):
    try:
        routing("".join(words)).route('x{a="1"}')
    except UserError as error:
        assert "expr" in str(error)  # noqa: PT017


@pytest.mark.parametrize(
    ("expr", "name", "outputs"),
    [
        ("sum by (a) (x)", 'x{a="1",b="2"}', ['d0{a="1"}']),
        ("max without (a) (x)", 'x{a="1",b="2"}', ['d0{b="2"}']),
        ('sum(x{a=~"1.", b!="2"})', 'x{a="12"}', ["d0"]),
        ('sum(x{a=~"1."})', 'x{a="123"}', []),
        ('sum({series=~"grid/.*/load"})', "grid/7/load", ["d0"]),
        ('{series=~"grid/.*"} * 2', "grid/7", ['d0{series="grid/7"}']),
        ('{series="in/a"} - {series="out/a"}', "out/a", ["d0"]),
        ("plain * 2", "plain", ["d0"]),
        ("avg by (host) (cpu_idle)", "cpu/core=1,host=a/idle", ['d0{host="a"}']),
        ("histogram_quantile(0.9, sum by (a, le) (x))", 'x{a="1",le="5"}', ['d0{a="1"}']),
        ("histogram_quantile(0.9, sum by (a) (x))", 'x_bucket{a="1",bucket_up_to="2"}', ['d0{a="1"}']),
        ("sum(x_bucket)", 'x_bucket{bucket_up_to="2"}', []),
        ('sum({series=~".+"})', "d0", []),
    ],
)
def test_the_series_that_a_member_feeds(expr, name, outputs):
    assert list(routing(expr).route(name).ways) == outputs


def test_one_that_builds_on_another_is_fed_by_that_ones_members():
    expressions = "sum by (a) (x)", 'max(d0{a!="2"})'
    assert list(routing(*expressions).route('x{a="1"}').ways) == ['d0{a="1"}', "d1"]
    assert list(routing(*expressions).route('x{a="2"}').ways) == ['d0{a="2"}']
    hidden = routing(*expressions, series=[{"match": "d0{*", "forecast": False}])
    assert list(hidden.route('x{a="1"}').ways) == ["d1"]


def test_check_refuses_it(tmp_path):
    (tmp_path / "c.toml").write_text(derived("worst", "topk(1, x)"))
    result = streamfc("check", "-c", tmp_path / "c.toml")
    assert (result.returncode, "at character 1, 'topk(1, x)'" in result.stderr) == (2, True)
