import pytest

from streamfc.errors import UserError
from streamfc.labels import encode_labels
from streamfc.wire.selectors import Selector

NAMES = [
    'cpu{dc="eu",host="web-1",path="a,b=c"}',
    "mem/dc=us,host=db-1/used",
    "prod/web-2/load",
    "a=b",
    "x[1]*",
]
SLIPS = ["dc!=eu host=a", "dc!='eu'", "dc!=eu,host", "dc!=eu|us", "dc!="]


@pytest.mark.parametrize(
    ("search", "found"),
    [
        (" WEB ", [0, 2]),
        ("web-*", [0, 2]),
        ("eb-*", []),
        ("*-1", [0, 1]),
        ("prod/*", [2]),
        ("host=db-1,dc=us", [1]),
        ("host=db-1, dc=eu", []),
        ('cpu{host="web-*"}', [0]),
        ('mem{dc!="us"}', []),
        ('cpu{dc="eu"', [0]),
        ("a=b", [3]),
        ("x[1]*", [4]),
        ("job=~x", []),
    ],
)
def test_a_search(search, found):
    assert [k for k, name in enumerate(NAMES) if Selector(search)(name)] == found


@pytest.mark.parametrize(
    ("label", "found"),
    [
        ("dc", [0, 1]),
        ("dc!=eu", [1, 2, 3, 4]),
        ("dc!=*", [2, 3, 4]),
        ('{dc="eu", host="web-?"}', [0]),
        ('path="a,b=c"', [0]),
        ("dc=eu,", [0]),
        ("dc=", []),
        ('dc=""', [2, 3, 4]),
        ('dc!="eu us"', [0, 1, 2, 3, 4]),
        ("metric=mem_used", [1]),
    ],
)
def test_a_filter_by_labels(label, found):
    assert [k for k, name in enumerate(NAMES) if Selector(labels=[label])(name)] == found


@pytest.mark.parametrize("label", ["job=~x", "job!~x", "=x", " ", "a=b,=c", *SLIPS])
def test_a_filter_that_cannot_be_read_is_refused(label):
    with pytest.raises(UserError, match="is not key=value"):
        Selector(labels=[label])


def test_labels_that_a_name_cannot_show_count():
    assert Selector(labels=["pod=a,zone!=b"])("cut…short", encode_labels({"__name__": "m", "pod": "a"}))
