import re
import shlex
import tomllib
from pathlib import Path

import pytest

from streamfc.config import Config
from streamfc.rules import Rule
from tests.processes import streamfc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        block
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


def test_every_configuration_in_the_docs_is_valid():
    ours = [block for block in blocks("toml") if "telegraf.conf" not in block]
    assert len([Config.parse(tomllib.loads(block)).rules for block in ours]) > 5


def test_every_key_of_a_rule_is_documented():
    text = (ROOT / "docs/configuration.md").read_text()
    assert [key for key in Rule.model_fields if f"`{key}`" not in text] == ["group"]


@pytest.mark.parametrize(
    "line", [line for block in blocks("sh") for line in block.splitlines() if "streamfc/data" in line]
)
def test_the_example_commands_run(line):
    done = streamfc(*shlex.split(line)[1:], cwd=ROOT)
    assert (done.returncode, done.stderr.count("\n"), "; 1 series: " in done.stderr) == (0, 1, True)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            assert not anchor or re.search(rf"(?im)^#+ {anchor.replace('-', ' ')}$", path.read_text()), (
                page,
                anchor,
            )
