"""The one way through: `iterate`, and `restore`, which drains it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import InputError
from ..results import Progress, Result, Trial
from ..search.lam import first_lam
from ..settings import Settings
from ..threads import check_stop, drain, interleave
from . import machine
from .blocks import BlockResult, WarmStart, solve_block
from .chunk_cache import cached
from .compiling import load_kernels
from .estimates import SplitChannel, calibrated, estimate
from .facts import channel_facts
from .job import Job, Plan, as_image, plan
from .sampling import check_for_signal, take_sample
from .seams import Stitcher
from .tiles import Block
from .verdict import merge_notes

GLIMPSE_ITERATIONS = 6


def restore(image: Any, psf: Any = None, settings: Settings | None = None, **changes: Any) -> Result:
    """Remove blur and photon noise from a fluorescence image.

    Parameters
    ----------
    image : array
        A plane or a stack, in grey levels. It may be lazy, or an xarray, and is never written to.
    psf : array, str, None, or a list with one per channel
        The point-spread function at the image's pixel size, such as ``psf.gaussian(1.5)``. "estimate" finds
        the blur from the image. None only denoises, and "unchanged" copies a channel.
    settings : Settings, optional
        By default, everything is automatic.
    **changes
        Override fields of `settings`. ``lam=`` sets the balance: smaller is smoother.

    Returns
    -------
    Result
        The image, what was estimated, and what you should know.

    Raises
    ------
    InputError
        If the image, the PSF or a setting cannot be used.

    Examples
    --------
    >>> from napari_kltgv import psf, restore
    >>> from napari_kltgv.sample import make_sample
    >>> image = make_sample((1, 64, 64)).image[0]
    >>> result = restore(image, psf.gaussian(1.6))
    >>> result.image.shape, result.image.dtype.name
    ((64, 64), 'float32')
    """
    image = as_image(image)
    asked = plan(image, psf, settings, **changes)
    return drain(_run(image, asked, _output(asked, None), frames=False))


def iterate(
    image: Any,
    psf: Any = None,
    settings: Settings | None = None,
    *,
    first: tuple[int, ...] | None = None,
    out: np.ndarray | None = None,
    warm: WarmStart | None = None,
    split: SplitChannel | None = None,
    **changes: Any,
) -> Generator[Progress, None, None]:
    """`restore`, one iteration at a time. Leave the loop to stop.

    Parameters
    ----------
    image, psf, settings, **changes
        As for `restore`.
    first : tuple of int, optional
        The position of a pixel whose slice is wanted soonest. It does not change the result.
    out : array, optional
        A float32 array of the image's shape, which receives the finished slices.
    warm : optional
        For the widget's preview: it carries the solver's state from one run on a plane to the next.
    split : optional
        For the widget: it lets channels that are restored one by one share their estimate of the lens.

    Returns
    -------
    generator of Progress
        The last one has the `result`.

    Examples
    --------
    >>> from napari_kltgv import iterate
    >>> from napari_kltgv.sample import make_sample
    >>> image = make_sample((1, 64, 64)).image[0]
    >>> for progress in iterate(image, lam=10):
    ...     brightest = progress.image.max()
    >>> progress.stage, progress.result.lam
    ('done', 10.0)
    """
    image = as_image(image)
    asked = plan(image, psf, settings, **changes)
    shape = asked.layout.shape
    if first is not None and (
        len(first) != len(shape)
        or not all(
            isinstance(at, Integral) and 0 <= int(at) < size for at, size in zip(first, shape, strict=True)
        )
    ):
        raise InputError(f"first must be the position of a pixel in an image of shape {shape}, not {first}.")
    if out is not None and isinstance(image, np.ndarray) and np.may_share_memory(out, image):
        raise InputError(
            "out shares memory with the image, which is never written to. Give a separate array."
        )
    return only_progress(_run(image, asked, _output(asked, out), True, first, warm, split))


def only_progress(events: Generator[Progress | None, None, Any]) -> Generator[Progress, None, None]:
    with closing(events):
        for event in events:
            if event:
                yield event
            check_stop()


def _output(asked: Plan, out: np.ndarray | None) -> np.ndarray:
    shape = asked.layout.shape
    if out is not None:
        if out.shape != shape or out.dtype != np.float32:
            raise InputError(
                f"out must be float32 with shape {shape}, not {out.dtype} with shape {out.shape}."
            )
        return out
    if (size := 4 * math.prod(shape)) > machine.total_memory():
        raise InputError(
            f"The result would take {size / 1e9:,.1f} GB, which is more than this machine's memory. "
            "Restore it straight to disk, or restore a part of it."
        )
    return np.empty(shape, np.float32)


def _run(
    image: Any,
    asked: Plan,
    out: np.ndarray,
    frames: bool,
    first: tuple[int, ...] | None = None,
    warm: WarmStart | None = None,
    split: SplitChannel | None = None,
) -> Generator[Progress | None, None, Result]:
    image = cached(image, asked.memory)
    wanted = asked.blocks[0 if first is None else asked.blocks.number_at(first)]
    yield from load_kernels(image, asked, asked.requests[wanted.channel], wanted)
    yield from check_for_signal(image, asked)
    if first is not None and isinstance(asked.settings.lam, str):
        yield from _glimpse(image, asked, wanted)
    job = yield from estimate(image, asked, frames, split=split)
    total, start = len(job.blocks), 0 if first is None else job.blocks.number_at(first)

    results: dict[int, BlockResult] = {}
    stitcher = Stitcher(job.blocks.seams, out)

    def restore_one(number: int) -> Generator[Progress | tuple[int, BlockResult] | None, None, None]:
        block = job.blocks[number]
        result = yield from solve_block(
            job, job.channels[block.channel], block, image[block.read], frames, warm if total == 1 else None
        )
        yield number, result

    def progress_of(number: int, finished: bool) -> Progress:
        block, result = job.blocks[number], results[number]
        return Progress(
            "restore",
            result.image.copy(),
            block.write,
            job.lam_of(block),
            iteration=result.iterations,
            residual=result.residual,
            channel=block.channel,
            done=len(results),
            total=total,
            finished=finished,
            share=None if finished else 0.0,
        )

    order = itertools.chain(range(start, total), range(start))
    with closing(interleave(map(restore_one, order), job.threads)) as events:
        for event in events:
            if not isinstance(event, tuple):
                yield event and replace(event, done=len(results), total=total)
                continue
            number, write = event[0], job.blocks[event[0]].write
            results[number] = replace(event[1], image=out[write])
            final = stitcher.add(number, write, event[1].image)
            del event  # the next block needs its memory
            if number not in final:
                yield progress_of(number, finished=False)
            yield from (progress_of(each, finished=True) for each in final)

    unconverged = sum(not result.converged for result in results.values())
    said = (note for result in results.values() for note in result.notes)
    notes = merge_notes(job, said, unconverged, (result.findings for result in results.values()))
    result = Result(
        image=out,
        lam=job.settings.lam,
        history=job.history or _fixed_history(job, results),
        converged=not unconverged,
        notes=notes,
        settings=job.settings,
        psf=job.psf,
        sigma=job.sigma,
        found=job.found,
        most_sharpening=job.most_sharpening,
        facts=channel_facts(job, (result.findings for result in results.values())),
    )
    yield Progress(
        "done",
        out,
        (slice(None),) * out.ndim,
        job.lam_of(job.blocks[start]),
        iteration=results[start].iterations,
        residual=results[start].residual,
        done=total,
        total=total,
        finished=True,
        result=result,
    )
    return result


def _glimpse(image: Any, asked: Plan, block: Block) -> Generator[Progress | None, None, None]:
    """A few iterates from one slice's estimates and a guessed λ: something to see during the search."""
    # Adaptive weights would delay the first iterate by a third, and these iterates are soon replaced.
    settings = asked.settings.with_changes(weights="uniform", tol=0, max_iter=GLIMPSE_ITERATIONS + 1)
    request = replace(asked.requests[block.channel], settings=settings)
    sample = yield from take_sample(image, asked, request, [block.slice])
    channel, _ = calibrated(request, sample)
    channel = replace(channel, lam=first_lam(sample, channel))
    solving = solve_block(replace(asked, settings=settings), channel, block, image[block.read], frames=True)
    with closing(solving) as events:
        for event in itertools.islice(events, GLIMPSE_ITERATIONS):
            yield event and replace(event, total=len(asked.blocks))


def _fixed_history(job: Job, results: dict[int, BlockResult]) -> tuple[Trial, ...]:
    """With no search, each λ in use is one trial, summed over its blocks."""
    groups: dict[tuple[int, int | None], list[int]] = {}
    for number, block in enumerate(job.blocks):
        if job.channels[block.channel].is_unchanged:
            continue
        per_slice = isinstance(job.channels[block.channel].lam, tuple)
        groups.setdefault((block.channel, block.slice if per_slice else None), []).append(number)
    trials = []
    for (channel, place), numbers in groups.items():
        parts = [results[number] for number in numbers]
        kl = sum(part.kl for part in parts)
        trials.append(
            Trial(
                lam=job.channels[channel].lam_of(place or 0),
                kl=kl,
                tgv=sum(part.tgv for part in parts),
                score=2 * kl / sum(part.image.size for part in parts),
                iterations=max(part.iterations for part in parts),
                seconds=sum(part.seconds for part in parts),
                channel=channel,
                slice=place,
            )
        )
    return tuple(sorted(trials, key=lambda trial: trial.channel))
