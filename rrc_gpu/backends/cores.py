"""How many cores this process may really use, and a way to use them."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")
_MOST_IN_PYTHON = 4  # more threads would wait for the interpreter


def usable_cores() -> int:
    """The cores allowed by the process's affinity and by a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_own_quotas()])


@cache
def _own_quotas() -> tuple[int, ...]:
    return tuple(map(math.ceil, cpu_quotas(Path("/sys/fs/cgroup"), Path("/proc/self/cgroup"))))


def cpu_quotas(root: Path, membership: Path) -> Iterator[float]:
    """The quota, in cores, of each control group that the process is in or under."""
    folders = {root, root / "cpu"}
    for line in _read(membership).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            relative = Path(group.lstrip("/"))
            base = root / "cpu" if controllers else root
            folders.update(base / folder for folder in (relative, *relative.parents))
    for folder in folders:
        fields = _read(folder / "cpu.max").split() or [
            _read(folder / name).strip() for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        ]
        if len(fields) == 2 and all(field.isdigit() and int(field) for field in fields):
            yield int(fields[0]) / int(fields[1])


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def side_by_side(work: Callable[[A], B], items: Sequence[A], threads: int) -> list[B]:
    """As `map`, for NumPy's work on the host."""
    if min(threads, len(items)) < 2:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(threads, _MOST_IN_PYTHON)) as pool:
        return list(pool.map(work, items))
