"""How the LLVM code of kernels is put together.

numba optimises and assembles every function together with all that it calls. Down a chain of twelve calls
that repeats the same work twelve times, and minutes pass. Here an inner kernel only lists what it calls, and
its entry links each of them once.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import codegen

from streamfc._compiled import linking


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The passes over an entry's whole module do all that these would."""
        module.data_layout = self._codegen._data_layout


class InnerLibrary(_Library):
    """LLVM code that is only ever linked into an entry."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def finalize(self) -> None:
        """Its functions may be defined in several libraries, and are dropped where nothing calls them."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = binding.Linkage.linkonce_odr
        self._shared_module, self._finalized = self._final_module, True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class EntryLibrary(_Library):
    """Machine code. `shared` lists the shared kernels that it calls, which must be loaded before it."""

    counts_references = True
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        self._linking_libraries = _with_all_below(self._linking_libraries)
        super().finalize()

    def _optimize_final_module(self) -> None:
        """numba's first round of passes only helps it to drop reference counts, which kernels do not have."""
        if self.counts_references:
            super()._optimize_final_module()
        else:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        self.shared = linking.called_in(self._final_module)
        linking.load(self.shared)
        super()._finalize_final_module()


def _with_all_below(libraries: list[Any]) -> list[Any]:
    """Callers come first, since LLVM links only what is called."""
    ordered, seen = list[Any](), set[Any]()

    def visit(library: Any) -> None:
        if library not in seen:
            seen.add(library)
            for callee in library._linking_libraries if isinstance(library, InnerLibrary) else ():
                visit(callee)
            ordered.append(library)

    for library in libraries:
        visit(library)
    return ordered[::-1]
