"""Package exports that load on first use, so that `--help` and clients never wait for numba."""

from collections.abc import Callable
from importlib import import_module


def exports(package: str, names_by_module: dict[str, list[str]]) -> Callable[[str], object]:
    """Return a module `__getattr__` that finds each name in its submodule of `package`."""
    homes = {name: module for module, names in names_by_module.items() for name in names}

    def find(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return find
