"""How kernels are compiled and cached."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

from numba import njit, typeof
from numba.core import codegen, compiler, event

F = TypeVar("F", bound=Callable[..., Any])
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (streamfc[\w.]*) import (.*)", re.MULTILINE)


class _UnfinishedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is only ever linked into a caller.

    numba optimises and assembles every function together with all that it calls. Down a chain of
    twelve calls that repeats the same work twelve times, and minutes pass. Here it is left to the entry.
    This reaches into numba, which is why pyproject.toml bounds its version.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: object) -> object:
        self.state.library = _UnfinishedLibrary(self.state.targetctx.codegen(), "inner")
        return super().compile_extra(function)


_INNER = {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}


def entry(function: F) -> F:
    """Compile a function that Python calls. It may allocate arrays."""
    return _compile(function, _nrt=True, cache=True)


def kernel_entry(function: F) -> F:
    """Compile a `kernel` that Python calls."""
    return _compile(function, _nrt=False, cache=True)


def routine(function: F) -> F:
    """Compile a function that may allocate arrays, and that only compiled code calls."""
    return _compile(function, _nrt=True, **_INNER)


def kernel(function: F) -> F:
    """Compile a `routine` that allocates nothing, so that its arrays need no reference counts."""
    return _compile(function, _nrt=False, **_INNER)


def inlined(function: F) -> F:
    """Compile a small `kernel` into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True, **_INNER)


def viewer(function: F) -> F:
    """Compile a function that returns views of arrays.

    It must count references exactly when its caller does, so numba copies it into each caller.
    A `kernel` or `inlined` function may return views only to another of its kind.
    """
    return _compile(function, inline="always")


def on_first_compilation(announce: Callable[[], None]) -> None:
    """Call `announce` once, if a kernel turns out not to be in the cache."""
    pending = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())


def _compile(function: F, **options: object) -> F:
    if options.get("cache"):
        _drop_stale_cache(function.__module__)
    common = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False}
    return cast(F, njit(**common | options)(function))


@cache
def _drop_stale_cache(module: str) -> None:
    """Forget compiled code that is older than any module it draws on.

    numba looks only at the kernel's own file, so after a `git pull` a caller would otherwise keep
    running the old code of a kernel in another file.
    """
    source = _source(module)
    with suppress(OSError):  # A read-only install is only ever replaced whole.
        for index in (source.parent / "__pycache__").glob(f"{source.stem}.*.nbi"):
            if index.stat().st_mtime < _last_change(module):
                index.unlink()


@cache
def _last_change(module: str) -> float:
    source = _source(module)
    if not source.is_file():
        return 0.0
    imported = []
    for parent, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        imported += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return max([source.stat().st_mtime, *map(_last_change, imported)])


def _source(module: str) -> Path:
    return _ROOT.joinpath(*module.split(".")).with_suffix(".py")


def direct(function: F) -> F:
    """Skip numba's dispatch, several microseconds, for an entry that is always given the same types."""
    target: Any = None

    def call(*arguments: object) -> object:
        nonlocal target
        if target is None:
            target = cast(Any, function).compile(tuple(map(typeof, arguments)))
        return target(*arguments)

    return cast(F, call)
