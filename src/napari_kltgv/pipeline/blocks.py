"""Restore one block, once every estimate is known: a slice, a tile, or a window of frames."""

from __future__ import annotations

import threading
import time
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.channel import ChannelModel
from ..model.stretch import stretches
from ..results import Progress
from ..solver import FastSolver, Solver
from ..solver.fading import widened
from ..threads import drain
from . import machine
from .checks import Findings, check
from .job import Job, Plan
from .tiles import Block
from .windows import Frames

# A tile goes on beyond the iterations that all tiles share only if it is this far from settled.
TILE_TOL_FACTOR = 2


@dataclass(frozen=True, eq=False)
class BlockResult:
    """`image` is ``out[block.write]`` with any fringe. The rest is what the solver reached there."""

    image: np.ndarray
    converged: bool = True
    notes: tuple[str, ...] = ()
    kl: float = 0.0
    tgv: float = 0.0
    iterations: int = 0
    seconds: float = 0.0
    residual: float = 0.0
    findings: Findings = field(default_factory=dict)


class WarmStart:
    """Lets a run on one plane start from where the last run stopped. A state that does not fit is ignored."""

    def __init__(self) -> None:
        self._solver: Solver | None = None

    def hand_over(self, solver: Solver) -> None:
        previous, self._solver = self._solver, solver
        if isinstance(previous, FastSolver) and isinstance(solver, FastSolver):
            solver.start_from(previous)


def restore_block(job: Job, block: Block, pixels: Any, stop: threading.Event | None = None) -> BlockResult:
    """Restore ``image[block.read]``, given as `pixels`. `job` comes from `resolve`."""
    return drain(solve_block(job, job.channels[block.channel], block, pixels), stop)


def solve_block(
    plan: Plan,
    channel: ChannelModel,
    block: Block,
    pixels: Any,
    frames: bool = False,
    warm: WarmStart | None = None,
) -> Generator[Progress | None, None, BlockResult]:
    """Pause after each iteration, with the iterate if `frames` is set."""
    started, settings = time.perf_counter(), plan.settings
    window = Frames.of(plan.blocks, block, np.asarray(pixels), with_margin=bool(channel.time_smoothing))
    fringed = widened(block.core, plan.blocks.fringe, plan.layout.to_spatial(window.planes[0]).shape)
    if channel.is_unchanged:
        copies = [plan.layout.to_spatial(window.planes[at]).astype(np.float32) for at in window.written]
        return BlockResult(window.placed(copies, fringed))
    observations = []
    for frame, plane in zip(window.blocks, window.planes, strict=True):
        observations.append(plan.observe(channel, frame.read, plane))
        yield None

    parts: list[BlockResult] = []
    threads = machine.threads(settings) // plan.threads
    for span, stretch in stretches(channel, observations, window.slices, window.written):
        if stretch is None:
            parts.append(BlockResult(observations[span.start].unrestored()))
            continue
        kept = [at for at in span if at in window.written]
        yield None
        solver = stretch.solver(threads, block.core)
        yield None
        tol = settings.tol * max(stretch.regime.tol_factor, TILE_TOL_FACTOR if channel.schedule else 1)
        if warm is not None:
            warm.hand_over(solver)
        for _ in solver.run(tol, settings.max_iter):
            if not frames or (solver.iterations - 1) % stretch.regime.iterations_per_preview:
                yield None
                continue
            yield Progress(
                "restore",
                window.placed(stretch.previews(solver)[kept[0] - span.start :][: len(kept)], block.core),
                window.index(kept),
                channel.lam_of(block.slice),
                iteration=solver.iterations,
                residual=solver.residual,
                channel=block.channel,
                share=solver.share_done,
            )
        solutions, converged = stretch.solutions(solver), solver.converged(tol)
        iterations, residual = solver.iterations, solver.residual
        del solver  # the steps below need its memory
        yield None
        for at in kept:
            model, solution = stretch.frames[at - span.start], solutions[at - span.start]
            image = model.result(solution)
            parts.append(
                BlockResult(
                    image,
                    converged,
                    kl=solution.kl(block.core),
                    tgv=solution.tgv * image[block.core].size / image.size,  # TGV is only known as a total
                    iterations=iterations,
                    residual=residual,
                    findings=check(model, solution, image, block.core, threads),
                )
            )
            yield None
    return BlockResult(
        window.placed([each.image for each in parts], fringed),
        converged=all(each.converged for each in parts),
        notes=tuple(dict.fromkeys(note for at in window.written for note in observations[at].missing.notes)),
        kl=sum(each.kl for each in parts),
        tgv=sum(each.tgv for each in parts),
        iterations=max(each.iterations for each in parts),
        seconds=time.perf_counter() - started,
        residual=max(each.residual for each in parts),
        findings={"frames": [each.findings for each in parts]},
    )
