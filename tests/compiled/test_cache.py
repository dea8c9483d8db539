import ast
import subprocess
import sys
from pathlib import Path

import pytest

import streamfc
from streamfc._compiled.processors import level
from streamfc._compiled.sources import imports_of
from tests.depth import slow

ENTRY = """
from streamfc._compiled import kernel_entry
from streamfc.inner import (
    helper,
)

@kernel_entry
def answer():
    return helper()
"""
INNER = """
from streamfc._compiled import kernel
from streamfc.numbers import NUMBER

@kernel
def helper():
    return NUMBER
"""
RUN = """
import sys
from streamfc._compiled import on_first_miss
from streamfc.outer import answer
on_first_miss(lambda: print("compiling", file=sys.stderr))
print(answer())
"""
# Another machine, whose processor lacks the features that start so.
ELSEWHERE = """
from llvmlite import binding
features = binding.get_host_cpu_features()
features.update({{name: False for name in features if name.startswith("{}")}})
binding.get_host_cpu_features, binding.get_host_cpu_name = lambda: features, lambda: "{}"
"""


@pytest.fixture
def installed(installation):
    for module, source in {"outer": ENTRY, "inner": INNER, "numbers": "NUMBER = 1"}.items():
        installation.write(module, source)
    return installation


def start(installed, **variables):
    """Return the kernel's answer, and whether it had to be compiled."""
    done = installed.run(RUN, **variables)
    return int(done.stdout), "compiling" in done.stderr


@pytest.mark.parametrize("elsewhere", [False, True])
@slow
def test_an_upgrade_of_any_file_that_a_kernel_draws_on_takes_effect(installed, elsewhere):
    variables = {"NUMBA_CACHE_DIR": str(installed.folder / "cache")} if elsewhere else {}
    assert start(installed, **variables) == (1, True)
    installed.write("unrelated", "NUMBER = 5")
    installed.write("numbers", '"""A docstring."""\n\nNUMBER = (1)  # and a comment')
    assert start(installed, **variables) == (1, False)
    installed.write("numbers", "NUMBER = 2")
    assert start(installed, **variables) == (2, True)
    (file,) = installed.folder.rglob("*.kernel")
    assert ("cache" in file.parts) == elsewhere
    file.write_bytes(file.read_bytes()[:-100])
    assert start(installed, **variables) == (2, True)


def test_with_nowhere_to_write_it_starts_anyway_and_says_so(installed):
    for blocked in (installed.package / "_compiled/__pycache__", installed.folder / "home"):
        blocked.touch()  # A file in a folder's place stops even root.
    done = installed.run(
        f"from streamfc.cli.options import prepare_engine\n{RUN}".replace(
            "print(answer", "prepare_engine()\nprint(answer"
        )
    )
    assert done.stdout == "1\n"
    assert "set NUMBA_CACHE_DIR" in done.stderr


def test_kernels_that_were_compiled_at_installation_are_used_from_where_they_are(installed):
    start(installed)
    assert start(installed, NUMBA_CACHE_DIR="/dev/null/cache") == (1, False)


@pytest.mark.skipif(
    level() != "x86-64-v3", reason="it takes a processor of this level to stand in for others"
)
def test_kernels_serve_every_processor_of_their_level_and_no_lower(installed):
    start(installed)
    assert "compiling" not in installed.run(ELSEWHERE.format("avx512", "haswell") + RUN).stderr
    assert "compiling" in installed.run(ELSEWHERE.format("avx", "nehalem") + RUN).stderr


@slow
def test_compile_leaves_no_kernel_for_later():
    code = """
import importlib, pkgutil, streamfc
from streamfc._compiled.decorators import entries
from streamfc.cli.check import compile_kernels
compile_kernels()
for module in pkgutil.walk_packages(streamfc.__path__, "streamfc."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print(len(entries) > 30, [entry.py_func.__name__ for entry in entries if not entry.overloads])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True []\n"


def test_every_import_in_the_package_is_followed():
    root = Path(streamfc.__file__).parent
    for path in root.rglob("*.py"):
        modules = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                modules |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
        places = [
            root.parent / module.replace(".", "/") for module in modules if module.startswith("streamfc")
        ]
        files = {
            file
            for place in places
            for file in (place / "__init__.py", Path(f"{place}.py"))
            if file.is_file()
        }
        assert all(lends_nothing(file, path) for file in files - set(imports_of(path))), path


def lends_nothing(file, importer):
    """Whether all that is imported from a package is its modules."""
    package = ".".join(file.parent.relative_to(Path(streamfc.__file__).parents[1]).parts)
    imports = [node for node in ast.walk(ast.parse(importer.read_text())) if isinstance(node, ast.ImportFrom)]
    names = [alias.name for node in imports if node.module == package for alias in node.names]
    return file.name == "__init__.py" and all(
        list(file.parent.glob(f"{name}.py")) or (file.parent / name).is_dir() for name in names
    )
