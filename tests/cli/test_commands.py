import json
import re
import subprocess
import sys
import time

import pytest

from streamfc.cli.board import Board
from tests.daemons import AR1
from tests.processes import COMMAND, streamfc


def test_a_sent_file_comes_out_of_watch_as_replay_prints_it(daemons, tmp_path):
    daemon, file = daemons(AR1), tmp_path / "taxi.csv"
    file.write_text("timestamp,value\n" + "".join(f"{1_750_000_000 + 60 * i},{i % 7}\n" for i in range(5000)))
    command = [*COMMAND, "watch", "t*", "-c", daemon.config, "--count", "5000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as watch:
        assert "watching" in watch.stderr.readline()
        assert streamfc("send", file, "-c", daemon.config).stderr.endswith("\nsent 5,000 observations\n")
        assert watch.stdout.read() == streamfc("replay", file, "-c", daemon.config).stdout
    assert "5,000" in streamfc("status", "-c", daemon.config).stdout


def test_replay_reads_standard_input_and_explains_each_unused_line():
    done = streamfc("replay", "-", input="a,b\n1,2\nhot,3\n")
    assert [(m["series"], m["value"]) for m in map(json.loads, done.stdout.splitlines())] == [
        ("a", 1),
        ("b", 2),
        ("b", 3),
    ]
    assert "line 3: value 'hot' is not a number" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["replay", "absent.csv"], "cannot read absent.csv"),
        (["run", "-c", "absent.toml"], "cannot read absent.toml"),
    ],
)
def test_a_mistake_is_a_short_message(arguments, message):
    done = streamfc(*arguments)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


def test_status_without_a_daemon_says_where_it_looked(daemons):
    daemon = daemons(start=False)
    done = streamfc("status", "-c", daemon.config, "--timeout", 0.2)
    assert done.returncode == 2
    assert daemon.control in done.stderr


def test_help_loads_no_numerical_library():
    code = "import sys, streamfc.cli.main; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_demo_shows_forecasts_and_leaves_nothing_behind(tmp_path):
    done = streamfc("demo", "--seconds", 3, cwd=tmp_path)
    assert done.returncode == 0
    assert "mauna-loa/co2" in done.stdout
    assert "of 95%" in done.stdout
    assert "Dashboard: http://127.0.0.1:" in done.stdout
    assert not list(tmp_path.iterdir())


def test_watch_puts_the_worst_first(daemons, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    daemon, names = daemons(AR1), [f"s{k:03}" for k in range(300)]
    daemon.observe(
        [(name, t, 9) for name in names for t in (0, 300)] + [("s299", 600, 1e6), ("s250", 600, 20)]
    )
    with daemon.client() as client, Board(client, "s*") as board:
        board.follow(client.subscribe("s*"), time.monotonic() + 60, len(names))
    shown = capsys.readouterr().out
    assert re.findall(r"(?m)^ *(s\d+) ", shown)[:4] == ["s299", "s250", "s000", "s001"]
    assert re.search(r"s299 +anomaly +1,000,000 .*\n.* every 5 minutes", shown)
