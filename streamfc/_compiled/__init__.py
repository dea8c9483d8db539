"""All that reaches into numba. Parts of it go below numba's public interface, so its version is bounded."""

from streamfc._compiled.cache import can_cache
from streamfc._compiled.decorators import (
    direct,
    entry,
    in_python,
    inlined,
    kernel,
    kernel_entry,
    long_entry,
    on_first_compilation,
    routine,
    viewer,
)
from streamfc._compiled.loops import lanes
from streamfc._compiled.spans import part, prefetch, span
from streamfc._compiled.views import compile_views

__all__ = [
    "can_cache",
    "compile_views",
    "direct",
    "entry",
    "in_python",
    "inlined",
    "kernel",
    "kernel_entry",
    "lanes",
    "long_entry",
    "on_first_compilation",
    "part",
    "prefetch",
    "routine",
    "span",
    "viewer",
]
