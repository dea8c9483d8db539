"""The memory and the cores that this process may use, within its container."""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUPS, OWN = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def trim_heap(beyond: float) -> None:
    """Have the C library give back what has been freed, if more than so many bytes are resident.

    That takes some milliseconds. Python's objects cannot use that room, since they lie elsewhere.
    """
    with suppress(OSError, AttributeError):  # Only glibc has it.
        if int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") > beyond:
            ctypes.CDLL(None).malloc_trim(0)


def available_memory(cgroups: Path = CGROUPS, own: Path = OWN) -> int:
    """Return the machine's memory, or the least that this process's cgroup or one above it allows."""
    found = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder, is_version_2 in _cgroups("memory", cgroups, own):
        with suppress(OSError, ValueError):  # It may say "max".
            found.append(
                int((folder / ("memory.max" if is_version_2 else "memory.limit_in_bytes")).read_text())
            )
    return min(found)


def available_cores(cgroups: Path = CGROUPS, own: Path = OWN) -> int:
    """Return the cores that it may run on, or its cgroup's quota of them rounded up, if that is less."""
    found = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder, is_version_2 in _cgroups("cpu", cgroups, own):
        files = ["cpu.max"] if is_version_2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with suppress(OSError, ValueError):  # With no quota, it says "max" or -1.
            quota, period = (int(word) for name in files for word in (folder / name).read_text().split())
            found += [math.ceil(quota / period)] * (quota > 0)
    return min(found)


def _cgroups(controller: str, cgroups: Path, own: Path) -> Iterator[tuple[Path, bool]]:
    """Yield the folders of this process's cgroup and of those above it, and whether each is of version 2."""
    lines = list[str]()
    with suppress(OSError):
        lines = own.read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            root, inner = cgroups / controller if controllers else cgroups, Path(group.lstrip("/"))
            yield from ((root / folder, not controllers) for folder in (inner, *inner.parents))
