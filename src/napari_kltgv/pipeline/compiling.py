"""Announce the wait for a solver's kernels, each time that a run comes to one that is not loaded."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import numpy as np

from ..model.channel import Channel
from ..results import Progress
from ..solver import FastSolver, Kernels, PaperSolver, compile_kernels, kernels_are_ready
from .job import Plan
from .tiles import Block
from .windows import time_axis


def load_kernels(
    image: Any, plan: Plan, channel: Channel, shown: Block | None = None
) -> Generator[Progress, None, None]:
    """Meanwhile, a block of the input is `shown`: by default, the channel's first."""
    missing = [each for each in _kernels_of(plan, channel) if not kernels_are_ready(each)]
    if not missing:
        return
    index = (shown or next(each for each in plan.blocks if each.channel == channel.number)).write
    pixels = np.array(image[index], np.float32)
    yield Progress("compiling", pixels, index, 1.0, channel=channel.number, total=len(plan.blocks))
    for each in missing:
        compile_kernels(each)


def _kernels_of(plan: Plan, channel: Channel) -> list[Kernels]:
    solver, ndim = channel.regime.solver, channel.blur.kernel.ndim
    if channel.is_unchanged or solver is PaperSolver:
        return []
    if solver is not FastSolver:
        return [Kernels(gradient=True)]
    over_time = time_axis(plan.layout, plan.settings) is not None
    return [Kernels(gradient=False, ndim=each) for each in {ndim, ndim + over_time}]
