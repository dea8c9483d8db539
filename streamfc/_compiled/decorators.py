"""How kernels are compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from types import SimpleNamespace
from typing import Any, TypeVar, cast

from numba import njit, typeof, types
from numba.core import codegen, compiler, event, itanium_mangler

from streamfc._compiled.cache import KernelCache
from streamfc._compiled.checks import CHECKED
from streamfc._compiled.loops import with_short_loops

F = TypeVar("F", bound=Callable[..., Any])


class _UnfinishedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is only ever linked into a caller.

    numba optimises and assembles every function together with all that it calls. Down a chain of
    twelve calls that repeats the same work twelve times, and minutes pass. Here it is left to the entry.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.state.targetctx.mangler = _short_symbol  # This context is a copy, for this function alone.


def _short_symbol(name: str, kinds: Any, **tags: Any) -> Any:
    """numba spells out every field of a row in a function's symbol, which then has thousands of letters."""
    digest = sha256("\0".join(map(str, kinds)).encode()).hexdigest()[:32]
    return itanium_mangler.mangle(name, [digest], **tags)


class _InnerCompiler(_Compiler):
    def compile_extra(self, function: object) -> object:
        self.state.library = _UnfinishedLibrary(self.state.targetctx.codegen(), "inner")
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        """A `routine` runs over whole series, so its loops are left to LLVM."""
        pipelines: list[Any] = super().define_pipelines()
        return pipelines if self.state.flags.nrt else list(map(with_short_loops, pipelines))


def entry(function: F) -> F:
    """Compile a function that Python calls. It may allocate arrays."""
    return _cached(function, _nrt=True)


def kernel_entry(function: F) -> F:
    """Compile a `kernel` that Python calls."""
    return _cached(function, _nrt=False)


def long_entry(function: F) -> F:
    """Compile a `kernel_entry` during which other threads may run."""
    return _cached(function, _nrt=False, nogil=True)


def routine(function: F) -> F:
    """Compile a function that may allocate arrays, and that only compiled code calls."""
    return _inner(function, _nrt=True)


def kernel(function: F) -> F:
    """Compile a `routine` that allocates nothing, so that its arrays need no reference counts."""
    return _inner(function, _nrt=False)


def inlined(function: F) -> F:
    """Compile a small `kernel` into each of its callers."""
    return _inner(function, _nrt=False, forceinline=True)


def viewer(function: F) -> F:
    """Compile a function that returns views of arrays.

    It must count references exactly when its caller does, so numba copies it into each caller.
    A `kernel` or `inlined` function may return views only to another of its kind.
    """
    return _compile(function, inline="always")


def in_python(function: F) -> F:
    """Return a kernel as plain Python, for a rule that both must follow."""
    return cast(F, cast(Any, function).py_func)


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
    common = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False, "boundscheck": CHECKED}
    return cast(F, njit(**common | options)(function))


def _inner(function: F, **options: object) -> F:
    """numba would compile it again for each constant that it is called with. LLVM sees to those anyway."""
    dispatcher: Any = _compile(function, no_cpython_wrapper=True, pipeline_class=_InnerCompiler, **options)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(types.unliteral, arguments)), keywords
    )
    return cast(F, dispatcher)


def _cached(function: F, **options: object) -> F:
    dispatcher: Any = _compile(function, pipeline_class=_Compiler, **options)
    dispatcher._cache = KernelCache(function)
    dispatcher.compile = _collector_paused()(dispatcher.compile)
    return cast(F, dispatcher)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of lasting objects, which Python's collector would walk again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def direct(function: F) -> F:
    """Skip numba's dispatch, several microseconds, for an entry that is always given the same types."""
    target: Any = None

    def call(*arguments: object) -> object:
        nonlocal target
        if target is None:
            target = cast(Any, function).compile(tuple(map(typeof, arguments)))
        return target(*arguments)

    return cast(F, call)
