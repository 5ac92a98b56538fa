"""How long a planned run will take on this machine, and how much memory, before any pixel is read."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from . import machine
from .channels import ChannelModel
from .job import Job, laid_out
from .probes import CROP
from .search import TRIAL_ITERATIONS, TRIAL_MARGIN
from .tiles import grid_pixels
from .windows import time_axis

LONG_SECONDS = 20
# An iteration's time per pixel of its grid, in FFTs of that pixel; and how many iterations a block takes.
PLANE, VOLUME, GRADIENT, PAPER = (20, 30), (36, 50), (17, 140), (700, 300)
OVERHEAD = 120  # in the same FFTs, per pixel of a block: bad pixels, weights, the check
TRIALS, PROBES = 4, 2
FURTHER_THREAD = 0.6  # what each thread after the first adds to the speed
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


def cost(job: Job) -> Cost:
    """Of a `job` from `plan`. Spots that are yet to be found are not allowed for."""
    settings = job.settings
    if time_axis(job.layout, settings) is not None:
        along_time = settings.with_changes(time_smoothing=1.0)
        job = laid_out(along_time, job.layout, job.channels, job.memory, None, ())
    shape, blocks_each = job.blocks.largest, len(job.blocks) / len(job.channels)
    work = 0.0
    for channel in job.channels:
        if not channel.is_unchanged:
            per_pixel, iterations = _effort(channel, len(shape))
            iterations = min(iterations, settings.max_iter) if settings.tol else settings.max_iter
            solving = per_pixel * iterations * grid_pixels(shape, channel.blur, settings)
            work += blocks_each * (solving + OVERHEAD * math.prod(shape)) + _search_work(job, channel)
    threads = min(machine.threads(settings), job.threads * THREADS_PER_BLOCK)
    speed = 1 + FURTHER_THREAD * (threads - 1)
    return Cost(work * _fft_seconds() / speed, job.threads * job.block_bytes)


def _effort(channel: ChannelModel, ndim: int) -> tuple[int, int]:
    if channel.settings.solver == "paper":
        return PAPER
    if channel.blur.hazy or channel.blur.spots:
        return GRADIENT
    return VOLUME if ndim == 3 else PLANE


def _search_work(job: Job, channel: ChannelModel) -> float:
    if not isinstance(channel.lam, str):
        return 0.0
    shape, blur = job.layout.slice_shape, channel.blur
    crop = tuple(map(min, shape, CROP[len(shape)]))
    pixels = (
        math.prod(size + TRIAL_MARGIN for size in crop)
        if blur.hazy
        else grid_pixels(crop, blur, job.settings)
    )
    per_pixel, iterations = _effort(channel, len(shape))
    searches = job.layout.slices if job.settings.lam_per_slice else 1
    return searches * TRIALS * PROBES * pixels * per_pixel * min(iterations, TRIAL_ITERATIONS["gradient"])


@cache
def _fft_seconds() -> float:
    """Per pixel, of a real FFT in cache. The best of a few, which takes some milliseconds."""
    plane, times = np.ones((256, 256), np.float32), []
    for _ in range(12):
        started = time.perf_counter()
        fft.irfft2(fft.rfft2(plane))
        times.append(time.perf_counter() - started)
    return min(times) / 2 / plane.size


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
