import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from streamfc.config import Config
from streamfc.rules import Rule
from tests.daemons import wait_for
from tests.feeds import engine_for, feed, noise
from tests.processes import streamfc
from training.examples import at_origins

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
    assert [
        key for key in (x.alias or name for name, x in Rule.model_fields.items()) if f"`{key}`" not in text
    ] == ["group", "derived"]


@pytest.mark.parametrize(
    "line", [line for block in blocks("sh") for line in block.splitlines() if "streamfc/data" in line]
)
def test_the_example_commands_run(line):
    done = streamfc(*shlex.split(line)[1:], cwd=ROOT)
    assert (done.returncode, done.stderr.count("\n"), "; 1 series: " in done.stderr) == (0, 1, True)


def test_the_readmes_first_output_is_the_commands():
    done = streamfc("forecast", "streamfc/data/seattle-temperature.csv", "--horizon", "3", cwd=ROOT)
    printed, shown = (
        np.array(re.findall(r" (\d+\.\d+)", text), float) for text in (done.stdout, blocks("text")[0])
    )
    assert (len(shown), shown) == (9, pytest.approx(printed, abs=0.002))


def test_a_lasting_departure_is_set_against_the_same_hours():
    done = streamfc(
        *("replay", "streamfc/data/seattle-temperature.csv", "--alerts", "--set", "anomaly=0.01"), cwd=ROOT
    )
    pairs = re.findall(r"has averaged ([\d.]+) for \d+ hours, where about ([\d.]+)", done.stdout)
    assert 0 < np.abs(np.diff(np.array(pairs, float))).max() < 1  # It swings by 12° a day.


def test_the_readmes_feed_reaches_its_consumer(daemons, tmp_path):
    daemon, printed = daemons(), tmp_path / "printed"

    def command(name):
        (code,) = [block for block in blocks("python") if block.startswith(f"# {name}\n")]
        addresses = {"tcp://127.0.0.1:5555": daemon.ingest, "tcp://127.0.0.1:5556": daemon.publish}
        return [sys.executable, "-uc", re.sub(r"tcp://[^\"]+", lambda found: addresses[found[0]], code)]

    def has_joined():
        daemon.observe([("boiler/probe", None, 1.0)])
        return printed.read_text()

    def values():
        return re.findall(r"boiler/temp (\S+) [\d.]+\n", printed.read_text())

    with printed.open("w") as output, subprocess.Popen(command("consumer.py"), stdout=output) as consumer:
        try:
            wait_for(has_joined)
            subprocess.run(command("feed.py"), check=True, timeout=60)
            wait_for(lambda: len(values()) >= 3)
        finally:
            consumer.kill()
    assert values() == ["71.3", "70.8", "71.9"]


def test_links_lead_somewhere():
    def exists(path, anchor):
        heading = rf"(?im)^#+ {anchor.replace('-', ' ')}$"
        return path.exists() and (not anchor or re.search(heading, path.read_text()))

    broken = [
        (page.name, target, anchor)
        for page in PAGES
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text())
        if not exists(page.parent / target if target else page, anchor)
    ]
    assert broken == []


def test_the_methods_worked_forecast_is_the_engines():
    values = np.round(50 + lfilter([1], [1, -0.6], np.r_[0, noise(599)]), 1)
    message = feed(engine := engine_for(), [("s", 60 * k, value) for k, value in enumerate(values)])[-1]
    text = (ROOT / "docs/method.md").read_text().split("## One forecast")[1].split("##")[0]
    table = np.array([row.split("|") for row in re.findall(r"(?m)^\|[^|]+\|([\d. |]+)\|$", text)], float).T
    (x,), shares = at_origins(engine, ["s"], np.array([[1, 1, 1, 1]])), engine._registry.models.shares(0)
    usual, forecasts = np.exp(x["sizes"][0] + x["usual"][0, :7]), x["forecasts"][0, :7]
    own = [x["unit"] * usual, x["last"] + x["unit"] * forecasts, shares[:, 0], shares[:, 11]]
    assert table == pytest.approx(np.array(own), abs=0.011)
    limits, stated = message["limits"]["95"], [float(x) for x in re.findall(r"\d\d\.\d\d", text)[-4:]]
    published = [message["forecast"][0], limits["lower"][0], limits["upper"][0], message["forecast"][11]]
    assert stated == pytest.approx(published, abs=0.011)
