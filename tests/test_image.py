"""The Containerfile's steps, run in a plain folder. No container engine is involved."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.daemons import Daemon, wait_for
from tests.feeds import noise

ROOT = Path(__file__).parents[1]


def build(root):
    """Return the settings that the steps leave, with each of the image's paths put under `root`."""
    image = {"ENV": {"PATH": f"{Path(sys.base_prefix, 'bin')}:/usr/bin:/bin", "HOME": str(root / "nowhere")}}
    text = re.sub(r"(?<![\w.])/(src|opt|etc|var)\b", rf"{root}/\1", (ROOT / "Containerfile").read_text())
    for step, _, rest in (line.partition(" ") for line in text.splitlines() if line and line[0] != "#"):
        if step == "RUN":
            if rest.endswith(" compile"):  # Only to save minutes. Whatever is missing is still compiled.
                (kernels,) = root.glob("opt/streamfc/lib/*/site-packages/streamfc/_compiled/__pycache__")
                for kernel in ROOT.glob("streamfc/_compiled/__pycache__/*.kernel"):
                    shutil.copy(kernel, kernels)
            rest = re.sub(r"^python ", f"{sys.executable} ", re.sub(r" -[og] \d+", "", rest))
            own = {
                key: value
                for key, value in os.environ.items()
                if key not in ("NUMBA_CACHE_DIR", "PYTHONPATH")
            }
            subprocess.run(shlex.split(rest), cwd=image["WORKDIR"], env=own, check=True)
        elif step == "COPY":
            *sources, target = rest.split()
            (image["WORKDIR"] / target).parent.mkdir(parents=True, exist_ok=True)
            for source in map(ROOT.joinpath, sources):
                copy = shutil.copy if source.is_file() else shutil.copytree
                options = {} if source.is_file() else {"ignore": shutil.ignore_patterns("__pycache__")}
                copy(source, image["WORKDIR"] / target, **options)
        elif step == "WORKDIR":
            image[step] = Path(rest)
            image[step].mkdir(parents=True, exist_ok=True)
        elif step == "ENV":
            image[step] |= dict([rest.split("=")])
        else:
            image[step] = json.loads(rest) if rest.startswith("[") else rest
    return image


@pytest.mark.image
@pytest.mark.timeout(900)
def test_the_image_serves_without_compiling_and_writes_only_to_its_volume(tmp_path):
    root = tmp_path / "root"
    image = build(root)
    volume, command = Path(image["VOLUME"]), [*image["ENTRYPOINT"], *image["CMD"]]
    assert int(image["USER"].partition(":")[0]) > 0

    def files():
        return {path: path.lstat().st_mtime_ns for path in root.rglob("*") if not path.is_relative_to(volume)}

    before = files()
    with closing(Daemon(tmp_path)) as daemon:
        own = {
            f"STREAMFC_{name.upper()}__BIND": json.dumps([getattr(daemon, name)])
            for name in ("ingest", "publish", "control")
        }
        own |= {"STREAMFC_HTTP__BIND": f"127.0.0.1:{daemon.http_port}", "STREAMFC_HTTP__TOKEN": "sesame"}
        with daemon.log.open("w") as log:
            daemon.process = subprocess.Popen(
                command, cwd=image["WORKDIR"], env=image["ENV"] | own, stderr=log
            )
        wait_for(lambda: '"running"' in daemon.log.read_text() or daemon.process.poll() is not None, 300)
        daemon.observe([("s", 3600 * k, 50 + 20 * (k % 24 > 12) + v) for k, v in enumerate(noise(400))])
        wait_for(lambda: daemon.get("s")["status"] == "ready")
        for route in ("history", "outlook"):
            assert (
                daemon.http(f"/api/{route}", headers={"Authorization": "Bearer sesame"}, series="s")[0] == 200
            )
        assert "<title>streamfc" in daemon.http("/")[1]
        daemon.stop()
    assert files() == before
    assert sorted(path.name for path in volume.iterdir()) == ["streamfc.db", "streamfc.db.lock"]
