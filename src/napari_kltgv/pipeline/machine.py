"""The cores and memory that this process may use, in a container, a cluster job or a Dask worker too."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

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
_CONTROLLERS = {"", "memory", "cpu"}  # version 2 of control groups has one tree, with no name


def threads(settings: Settings) -> int:
    """How many threads a run may keep busy."""
    if settings.threads != "auto":
        return min(cores(), int(settings.threads))
    return 1 if _dask_worker() else cores()  # a worker already runs a task on each of its cores


def budget(settings: Settings) -> int:
    """How many bytes a run may work with."""
    if settings.memory != "auto":
        return int(settings.memory)
    if worker := _dask_worker():
        limit = min(worker.memory_manager.memory_limit or math.inf, total_memory())
        return int(limit) // worker.state.nthreads // 2
    return total_memory() // 2


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for text in [*_limits("cpu.max"), *_limits("cpu.cfs_quota_us cpu.cfs_period_us")]:
        quota, _, period = text.partition(" ")
        if quota.isdigit() and period.isdigit():
            count = min(count, -(-int(quota) // int(period)))
    return min([count, *filter(None, map(_number_in, _ALLOCATIONS))])


def total_memory() -> int:
    limits = [int(text) for text in _limits("memory.max", "memory.limit_in_bytes") if text.isdigit()]
    # SLURM states a job's memory in MiB, and not every cluster enforces it with a control group.
    job_cores = _number_in("SLURM_CPUS_PER_TASK") or _number_in("SLURM_CPUS_ON_NODE") or 1
    allocated = _number_in("SLURM_MEM_PER_NODE"), _number_in("SLURM_MEM_PER_CPU") * job_cores
    return min([psutil.virtual_memory().total, *limits, *(size * 2**20 for size in allocated if size)])


def _number_in(variable: str) -> int:
    """0 where the environment has none."""
    text = os.environ.get(variable, "").strip()
    return int(text) if text.isdecimal() else 0


def _dask_worker() -> Any:
    """The worker whose task this thread is running, if any."""
    with suppress(KeyError, ValueError, AttributeError):
        return sys.modules["distributed"].get_worker()
    return None


def _limits(*names: str) -> Iterator[str]:
    """The named limits of this process's control groups and of their parents. Only Linux has any.

    A name with a space stands for two files, which are read as one line.
    """
    for paths in _limit_files(CGROUPS, OWN_CGROUPS, names):
        with suppress(OSError):
            yield " ".join(each.read_text(encoding="utf-8").strip() for each in paths)


@cache
def _limit_files(root: Path, own_groups: Path, names: tuple[str, ...]) -> list[list[Path]]:
    """Those that exist. Looking for them anew would add a few percent to the time for a plane."""
    folders = {root / controller for controller in _CONTROLLERS}
    with suppress(OSError):
        for line in own_groups.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if _CONTROLLERS & set(controllers.split(",")):
                own = Path(controllers, path.lstrip("/"))
                folders.update(root / folder for folder in (own, *own.parents))
    candidates = ([folder / each for each in name.split()] for folder in folders for name in names)
    return [paths for paths in candidates if all(map(os.path.exists, paths))]
