"""How kernels are compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from typing import Any, TypeVar, cast

from numba import njit, typeof, types
from numba.core import compiler, event, itanium_mangler, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock

from streamfc._compiled import linking
from streamfc._compiled.cache import KernelCache
from streamfc._compiled.checks import CHECKED
from streamfc._compiled.libraries import EntryLibrary, InnerLibrary
from streamfc._compiled.loops import with_short_loops
from streamfc._compiled.processors import level_codegen

F = TypeVar("F", bound=Callable[..., Any])
# These passes are for closures, comprehensions and expressions of whole arrays, which no kernel has.
_NOT_FOR_KERNELS = (
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    typed_passes.NopythonRewrites,
)
_declared: set[Callable[..., Any]] = set()
entries: list[Any] = []  # numba's dispatchers, of all that is kept in the cache


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        context = self.state.targetctx  # This is a copy, for this function alone.
        context.mangler, context._internal_codegen = _short_symbol, level_codegen()

    def compile_extra(self, function: object) -> object:
        self.state.library = self._new_library()
        return super().compile_extra(function)

    def _new_library(self) -> Any:
        (library := EntryLibrary(level_codegen(), "entry")).enable_object_caching()
        library.counts_references = self.state.flags.nrt
        return library


def _short_symbol(name: str, kinds: Any, **tags: Any) -> Any:
    """numba spells out every field of a row in a function's symbol, which then has thousands of letters."""
    digest = sha256("\0".join(map(str, kinds)).encode()).hexdigest()[:32]
    return itanium_mangler.mangle(name, [digest], **tags)


class _SharedCompiler(_Compiler):
    def define_pipelines(self) -> list[Any]:
        """A `routine` runs over whole series, so its loops are left to LLVM."""
        pipelines: list[Any] = super().define_pipelines()
        for pipeline in () if self.state.flags.nrt else map(with_short_loops, pipelines):
            pipeline.passes = [each for each in pipeline.passes if each[0] not in _NOT_FOR_KERNELS]
        return pipelines


class _InnerCompiler(_SharedCompiler):
    def _new_library(self) -> Any:
        return InnerLibrary(level_codegen(), "inner")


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


def shared(function: F) -> F:
    """Compile a large `kernel` once, and not into each entry that calls it. It returns a number, or None."""
    linking.declare(function, _cached(function, _SharedCompiler, _nrt=False, no_cpython_wrapper=True))
    return function


def shared_routine(function: F) -> F:
    """Compile a `routine` as `shared` does a kernel."""
    linking.declare(function, _cached(function, _SharedCompiler, _nrt=True, no_cpython_wrapper=True))
    return function


def inlined(function: F) -> F:
    """Compile a small `kernel` into each of its callers."""
    return _inner(function, _nrt=False, forceinline=True)


def viewer(function: F) -> F:
    """Compile a function that returns views of arrays.

    It must count references exactly when its caller does, so numba copies it into each caller.
    A `kernel` or `inlined` function may return views only to another of its kind.
    """
    return cast(F, njit(inline="always", error_model="numpy", boundscheck=CHECKED)(function))


def in_python(function: F) -> F:
    """Return a kernel as plain Python, for a rule that both must follow."""
    return cast(F, cast(Any, function).py_func)


def on_each_compilation(note: Callable[[str], None]) -> None:
    """Call `note` with the name of each of our functions, once it has been compiled."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            pass

        def on_end(self, ended: Any) -> None:
            if (function := ended.data["dispatcher"].py_func) in _declared:
                note(f"{function.__module__}.{function.__name__}")

    event.register("numba:compile", Listener())


def count_declared() -> int:
    """Return how many functions the modules that have been imported declare for compiling."""
    return len(_declared)


def _compile(function: F, **options: object) -> F:
    common = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False, "boundscheck": CHECKED}
    dispatcher = njit(**common | options)(function)
    template = dispatcher.get_call_template
    # numba would compile it again for each constant that it is called with. LLVM sees to those anyway.
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(types.unliteral, arguments)), keywords
    )
    _declared.add(function)
    return cast(F, dispatcher)


def _inner(function: F, **options: object) -> F:
    return _compile(function, no_cpython_wrapper=True, pipeline_class=_InnerCompiler, **options)


def _cached(function: F, pipeline: type = _Compiler, **options: object) -> F:
    dispatcher: Any = _compile(function, pipeline_class=pipeline, **options)
    dispatcher._cache, load_or_compile = KernelCache(function), dispatcher.compile

    def compile_once(signature: Any) -> Any:
        if signature in dispatcher.overloads:
            return load_or_compile(signature)
        with global_compiler_lock, _without_waste(), dispatcher._cache.compiling(signature):
            return load_or_compile(signature)

    dispatcher.compile = compile_once
    entries.append(dispatcher)
    return cast(F, dispatcher)


@contextmanager
def _without_waste() -> Iterator[None]:
    """Compiling makes millions of lasting objects, which Python's collector would walk again and again.

    And for each of its passes, numba spells out the fields of every row among a function's arguments.
    """
    was_on, spell = gc.isenabled(), types.Record.__repr__
    gc.disable()
    types.Record.__repr__ = lambda record: record.name
    try:
        yield
    finally:
        types.Record.__repr__ = spell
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
