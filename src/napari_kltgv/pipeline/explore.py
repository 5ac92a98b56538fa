"""Look behind a result: other λs, and what the model leaves unexplained."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from ..errors import InputError
from ..results import Progress
from ..settings import Settings
from ..tuning.camera import floor_of
from ..tuning.correlation import strides
from ..tuning.filters import bin_planes, fill_gaps
from .channels import ChannelModel
from .estimates import calibrated
from .job import Job, as_image, plan
from .run import only_progress
from .sampling import check_for_signal, take_sample
from .search import HoldOutSearch
from .threads import drain
from .tiles import Block

# Residuals are averaged over squares this wide, which lifts structure out of the noise.
SQUARE = 4
# Those averages may scatter this much more than pure noise would.
MOST_STRUCTURE = 1.2


def sweep(
    image: Any, psf: Any, settings: Settings | None, lams: Iterable[float]
) -> Generator[Progress, None, None]:
    """Try each of `lams` on each channel, as the automatic search would, and score it the same way."""
    image = as_image(image)
    job = plan(image, psf, settings, lam="auto")
    checked = Settings(lam=tuple(lams)).lam

    def events() -> Generator[Progress | None, None, None]:
        yield from check_for_signal(image, job)
        for channel in job.channels:
            sample = yield from take_sample(image, job, channel)
            search = HoldOutSearch(job, sample, calibrated(channel, sample)[0], None, frames=True)
            for lam in checked:
                yield from search.attempt(lam)

    return only_progress(events())


@dataclass(frozen=True, eq=False)
class Residuals:
    """(data − model) in units of the expected noise, 0 where there is no data, and one line about it."""

    image: np.ndarray
    verdict: str
    looks_like_noise: bool


def residuals(image: Any, restored: Any, psf: Any, settings: Settings | None) -> Residuals:
    """Blur `restored` again, and compare it with `image`. `settings` are those of the result."""
    image, restored = as_image(image), as_image(restored)
    job = plan(image, psf, settings)
    if restored.shape != image.shape:
        raise InputError(f"The restored image has shape {restored.shape}, but its input has {image.shape}.")
    out = np.empty(image.shape, np.float32)
    samples = [drain(take_sample(image, job, channel)) for channel in job.channels]
    channels = [calibrated(*pair)[0] for pair in zip(job.channels, samples, strict=True)]
    guard = max(sample.noise.guard for sample in samples)
    square = min(SQUARE * (1 + max(guard)), *job.blocks.tile[-2:])
    coarse = []
    for block in job.blocks:
        channel = channels[block.channel]
        scaled = _scaled_residual(
            image, restored, job, block, channel, samples[block.channel].gain(channel.camera)
        )
        out[block.write] = job.layout.from_spatial(scaled)
        means = bin_planes(scaled, square)
        coarse.append(np.mean(means[means != 0] ** 2) * square**2 if means.any() else 0.0)

    spread = float(np.sqrt(np.mean(np.square(out))))
    structure = float(np.sqrt(np.mean(coarse) / np.prod(strides(guard))))
    if structure <= MOST_STRUCTURE:
        return Residuals(
            out, f"The residuals look like noise (spread {spread:.2f}, where noise alone gives 1).", True
        )
    verdict = f"The residuals show structure, {structure:.1f}× the noise. Raise λ, or check the PSF."
    return Residuals(out, verdict, False)


def _scaled_residual(
    image: Any, restored: Any, job: Job, block: Block, channel: ChannelModel, gain: float
) -> np.ndarray:
    observation = job.observe(channel, block.read, image[block.read])
    model = job.layout.to_spatial(restored[block.read]).astype(float)
    border = observation.missing.border
    model = fill_gaps(model, np.isfinite(model) if border is None else np.isfinite(model) & ~border)
    if (psf := observation.blur.psf) is not None:
        mode: Any = "wrap" if job.settings.boundary == "periodic" else "edge"
        model = signal.fftconvolve(
            np.pad(model, [(size // 2,) * 2 for size in psf.shape], mode), psf, "valid"
        )
    model = model + observation.background
    # Below a tenth of a photon, one count would look like a gross error.
    variance = gain * np.maximum(model - floor_of(channel.camera), 0.1 * gain)
    scaled = (observation.known_pixels() - model) / np.sqrt(np.where(variance > 0, variance, np.inf))
    return np.nan_to_num(scaled)[block.core].astype(np.float32)
