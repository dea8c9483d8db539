"""All that reaches into numba. Parts of it go below numba's public interface, so its version is bounded."""

from streamfc._compiled.bytes import copy_bytes, find_byte
from streamfc._compiled.cache import on_first_miss
from streamfc._compiled.decorators import (
    count_declared,
    direct,
    entry,
    in_python,
    inlined,
    kernel,
    kernel_entry,
    long_entry,
    on_each_compilation,
    routine,
    shared,
    shared_routine,
    viewer,
)
from streamfc._compiled.folders import writable_folder
from streamfc._compiled.loops import lanes
from streamfc._compiled.simd import dense_layer, quick_exp, quick_log
from streamfc._compiled.spans import part, prefetch, span
from streamfc._compiled.views import compile_views

__all__ = [
    "compile_views",
    "copy_bytes",
    "count_declared",
    "dense_layer",
    "direct",
    "entry",
    "find_byte",
    "in_python",
    "inlined",
    "kernel",
    "kernel_entry",
    "lanes",
    "long_entry",
    "on_each_compilation",
    "on_first_miss",
    "part",
    "prefetch",
    "quick_exp",
    "quick_log",
    "routine",
    "shared",
    "shared_routine",
    "span",
    "viewer",
    "writable_folder",
]
