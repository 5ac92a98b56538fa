"""How long a planned run will take on this machine, and how much memory, before any pixel is read."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import ndimage

from ..search.coupling import CLIP_FRAMES, CLIP_SHAPE
from . import machine
from .job import Plan
from .request import ChannelRequest
from .windows import time_axis

LONG_SECONDS = 20
OVERHEAD_NS = 170  # per pixel, outside the iterations: bad pixels, weights, the check
MEASURING_NS = 2e8  # per channel: its camera, blur and spots
# What `_slowness` times takes this long on the machine that the other times are from.
YARDSTICK_SECONDS = 0.00022
USUAL_TRIALS, USUAL_PROBES = 4, 2
FURTHER_THREAD = 0.7  # what each thread after the first adds to the speed
THREADS_PER_BLOCK = 4  # more wait for the memory


@dataclass(frozen=True)
class Cost:
    """Good to about a factor of two. `peak_bytes` is working memory, without the input and the result."""

    seconds: float
    peak_bytes: int

    @property
    def is_long(self) -> bool:
        return self.seconds > LONG_SECONDS

    def __str__(self) -> str:
        seconds, size = max(self.seconds, 1), self.peak_bytes
        if seconds < 90:
            duration = f"{round(seconds)} s"
        else:
            duration = f"{round(seconds / 60)} min" if seconds < 5400 else f"{_rounded(seconds / 3600)} h"
        memory = f"{_rounded(size / 1e9)} GB" if size >= 1e9 else f"{_rounded(size / 1e6)} MB"
        return f"about {duration} and {memory} of memory"


def cost(plan: Plan) -> Cost:
    """Points and haze that are yet to be found are not allowed for."""
    settings = plan.settings
    if time_axis(plan.layout, settings) is not None:
        plan = plan.cut_again(plan.requests, in_windows=True)
    shape, blocks_each = plan.blocks.largest, len(plan.blocks) / len(plan.requests)
    total_ns = 0.0
    for request in plan.requests:
        if not request.is_unchanged:
            solving = request.regime_for(shape).solving_ns(shape, plan.blocks.kept, request.blur, settings)
            total_ns += blocks_each * (solving + OVERHEAD_NS * math.prod(shape)) + _search_ns(plan, request)
    threads = min(machine.threads(settings), plan.threads * THREADS_PER_BLOCK)
    speed = 1 + FURTHER_THREAD * (threads - 1)
    return Cost(1e-9 * total_ns * _slowness() / speed, plan.threads * plan.block_bytes)


def _search_ns(plan: Plan, request: ChannelRequest) -> float:
    regime = replace(request, is_on_trial=True).regime
    crop = tuple(map(min, plan.layout.slice_shape, regime.trial_shape))
    trial = regime.trial_ns(crop, request.blur, plan.settings)
    searches = 2 if request.chooses_slice_smoothing(regime) else 0  # a first λ, and then the strength
    if isinstance(request.lam, str):
        searches += plan.layout.slices if plan.settings.lam_per_slice else 1
    total = trial * USUAL_TRIALS * USUAL_PROBES * searches + MEASURING_NS * request.needs_sample
    if request.time_smoothing == "auto":
        clip = (CLIP_FRAMES, *map(min, plan.layout.slice_shape, CLIP_SHAPE))
        trial = request.regime_for(clip).trial_ns(clip, request.blur, plan.settings)
        total += trial * USUAL_TRIALS * USUAL_PROBES
    return total


@cache
def _slowness() -> float:
    """Of this machine, from the best of a few small filters. The solver would first have to be compiled."""
    (plane, out), times = np.ones((2, 256, 256), np.float32), []
    for _ in range(12):
        started = time.perf_counter()
        ndimage.correlate1d(plane, np.ones(9), output=out)
        times.append(time.perf_counter() - started)
    return min(times) / YARDSTICK_SECONDS


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
