"""The example feeds and consumers, across a kill of their daemon."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.daemons import AR1, program, wait_for

EXAMPLES, COUNT = Path(__file__).parents[1] / "examples", 30


def in_python(daemon, _):
    feed, consumer = ([sys.executable, EXAMPLES / "python" / name] for name in ("feed.py", "consumer.py"))
    return [*feed, str(COUNT), daemon.control], [*consumer, daemon.control, daemon.publish]


def in_typescript(daemon, folder):
    npm, node, url = program("npm"), program("node"), f"http://127.0.0.1:{daemon.http_port}"
    own = shutil.copytree(
        EXAMPLES / "typescript", folder / "own", ignore=shutil.ignore_patterns("node_modules")
    )
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for step in (["install", "--no-audit", "--no-fund"], ["run", "build"]):
        subprocess.run([npm, *step], cwd=own, env=environment, check=True)
    assert "sigma: number | null" in (own / "types/forecast.d.ts").read_text()
    return [node, own / "out/feed.js", str(COUNT), url], [node, own / "out/consumer.js", url]


@pytest.mark.parametrize("commands", [in_python, in_typescript])
def test_each_value_is_taken_once_and_the_consumer_misses_no_alert(daemons, tmp_path, commands):
    daemon, printed = daemons(f"{AR1}anomaly = false\nbreach_above = 500\n"), tmp_path / "printed"
    feeding, consuming = commands(daemon, tmp_path)
    with (
        printed.open("w") as out,
        subprocess.Popen(consuming, stdout=out) as consumer,
        subprocess.Popen(feeding) as feed,
    ):
        try:
            wait_for(lambda: "boiler/temp" in printed.read_text())
            daemon.kill()
            daemon.start().observe([("boiler/other", None, 1e4)])
            assert feed.wait(120) == 0
            wait_for(
                lambda: all(
                    x in printed.read_text() for x in (f"boiler/temp {COUNT}:", "alert: the value is")
                )
            )
        finally:
            consumer.kill()
            feed.kill()
    assert [daemon.get("boiler/temp")[key] for key in ("n", "seq")] == [COUNT, COUNT]
