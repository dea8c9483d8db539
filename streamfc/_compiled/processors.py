"""Compiling for a level of processor, and not for this very one, so that kernels run on other machines."""

import platform
from functools import cache
from typing import Any

from llvmlite import binding
from numba import config
from numba.core import codegen

# What each level of x86-64 adds to the one before, in LLVM's names. The kernels have no use for the fourth.
_X86_LEVELS = {
    "x86-64-v2": ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"),
    "x86-64-v3": ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
}


@cache
def level() -> str:
    """Return the highest that this processor has, unless NUMBA_CPU_NAME names one."""
    if config.CPU_NAME:
        return str(config.CPU_NAME)
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return "generic"
    features, found = codegen.get_host_cpu_features().split(","), "x86-64"
    for name, needed in _X86_LEVELS.items():
        if not all(f"+{feature}" in features for feature in needed):
            break
        found = name
    return found


def target() -> str:
    """Return all that says on which machines a compiled kernel can run."""
    return f"{binding.get_process_triple()} {level()}"


class _LevelCodegen(codegen.JITCPUCodegen):  # type: ignore[misc]
    def _get_host_cpu_name(self) -> str:
        return level()

    def _get_host_cpu_features(self) -> str:
        return ""


@cache
def level_codegen() -> Any:
    """It is ours alone, so a program's other uses of numba are compiled as they would be."""
    return _LevelCodegen("streamfc")
