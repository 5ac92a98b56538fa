"""The cores and memory that this process may use, in a container or a cluster job too."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ..settings import Settings

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
# Where SLURM, Grid Engine, Torque, PBS and LSF state a job's cores. Not every cluster enforces them.
_ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "PBS_NUM_PPN",
    "NCPUS",
    "LSB_DJOB_NUMPROC",
)


def threads(settings: Settings) -> int:
    """How many threads a run may keep busy."""
    return cores() if settings.threads == "auto" else min(cores(), int(settings.threads))


def budget(settings: Settings) -> int:
    """How many bytes a run may work with."""
    return total_memory() // 2 if settings.memory == "auto" else int(settings.memory)


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for text in _limits("cpu.max"):
        quota, _, period = text.partition(" ")
        if quota.isdigit() and period.isdigit():
            count = min(count, -(-int(quota) // int(period)))
    allocated = (os.environ.get(name, "").strip() for name in _ALLOCATIONS)
    return min([count, *(int(text) for text in allocated if text.isdecimal() and int(text))])


def total_memory() -> int:
    limits = [int(text) for text in _limits("memory.max", "memory.limit_in_bytes") if text.isdigit()]
    return min([psutil.virtual_memory().total, *limits])


def _limits(*names: str) -> Iterator[str]:
    """The named limits of this process's control groups and of their parents. Only Linux has any."""
    folders = {CGROUPS, CGROUPS / "memory"}
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text(encoding="utf-8").splitlines():
            _, controller, path = line.split(":", 2)
            if controller in ("", "memory"):
                own = Path(controller, path.lstrip("/"))
                folders.update(CGROUPS / folder for folder in (own, *own.parents))
    for folder in folders:
        for name in names:
            with suppress(OSError):
                yield (folder / name).read_text(encoding="utf-8").strip()
