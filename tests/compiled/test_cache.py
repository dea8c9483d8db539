import ast
from pathlib import Path

import pytest

import streamfc
from streamfc._compiled.cache import _imports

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
from streamfc.cli.options import prepare_engine
from streamfc.outer import answer
prepare_engine()
print(answer())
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
def test_an_upgrade_of_any_file_that_a_kernel_draws_on_takes_effect(installed, elsewhere):
    variables = {"NUMBA_CACHE_DIR": str(installed.folder / "cache")} if elsewhere else {}
    assert start(installed, **variables) == (1, True)
    installed.write("unrelated", "NUMBER = 5")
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
    done = installed.run(RUN)
    assert done.stdout == "1\n"
    assert "set NUMBA_CACHE_DIR" in done.stderr


def test_kernels_that_were_compiled_at_installation_are_used_from_where_they_are(installed):
    start(installed)
    assert start(installed, NUMBA_CACHE_DIR="/dev/null/cache") == (1, False)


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
        assert all(lends_nothing(file, path) for file in files - set(_imports(path))), path


def lends_nothing(file, importer):
    """Whether all that is imported from a package is its modules."""
    package = ".".join(file.parent.relative_to(Path(streamfc.__file__).parents[1]).parts)
    imports = [node for node in ast.walk(ast.parse(importer.read_text())) if isinstance(node, ast.ImportFrom)]
    names = [alias.name for node in imports if node.module == package for alias in node.names]
    return file.name == "__init__.py" and all(
        list(file.parent.glob(f"{name}.py")) or (file.parent / name).is_dir() for name in names
    )
