"""Calls to shared kernels, which are compiled once and apart, and called by their addresses.

A caller needs only the types. So it can be compiled while another process compiles the shared kernel.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple, get_type_hints

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin

from streamfc._compiled.sources import digest

_RETURNS = {type(None): types.none, float: types.float64, int: types.int64}


class Call(NamedTuple):
    module: str
    name: str
    arguments: tuple[Any, ...]  # their types

    @property
    def symbol(self) -> str:
        return f"{self.module}.{self.name}.{digest(*map(str, self.arguments))}"


_dispatchers: dict[tuple[str, str], Any] = {}
_calls: dict[str, Call] = {}  # by symbol
_loaded: set[str] = set()


def declare(function: Callable[..., Any], dispatcher: Any) -> None:
    """Let kernels call a function that `dispatcher` compiles. Its annotation gives the type of its result."""
    returns, place = _RETURNS[get_type_hints(function)["return"]], (function.__module__, function.__name__)
    _dispatchers[place] = dispatcher

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            return returns(*map(types.unliteral, arguments))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        call, convention = Call(*place, tuple(signature.args)), context.call_conv
        _calls[call.symbol] = call
        kind = convention.get_function_type(returns, call.arguments)
        callee = cgutils.get_or_insert_function(builder.module, kind, call.symbol)
        status, result = convention.call_function(builder, callee, returns, call.arguments, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    templates.infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(emit)


def called_in(module: Any) -> list[Call]:
    return [_calls[function.name] for function in module.functions if function.name in _calls]


def load(calls: list[Call]) -> None:
    """Load or compile these, and tell LLVM where they are."""
    for call in (call for call in calls if call.symbol not in _loaded):
        import_module(call.module)
        dispatcher = _dispatchers[call.module, call.name]
        dispatcher.compile(call.arguments)
        result = dispatcher.overloads[call.arguments]
        assert result.signature.return_type == _RETURNS[get_type_hints(dispatcher.py_func)["return"]]
        binding.add_symbol(call.symbol, result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
        _loaded.add(call.symbol)
