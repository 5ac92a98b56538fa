"""Restore one block, once every estimate is known."""

from __future__ import annotations

import time
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..results import Progress
from ..settings import Settings
from ..solver import FastSolver, GradientSolver, PaperSolver, Problem, Schedule, Solver
from . import machine
from .job import Job
from .tiles import Block
from .verdict import Findings, check


@dataclass(frozen=True, eq=False)
class BlockResult:
    """`image` belongs at ``out[block.write]``. The rest is what the solver reached on the way."""

    image: np.ndarray
    converged: bool
    notes: tuple[str, ...]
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


def make_solver(
    problem: Problem, lam: float, settings: Settings, threads: int = 1, schedule: Schedule | None = None
) -> Solver:
    if settings.solver == "paper":
        return PaperSolver(problem, lam)
    kind = GradientSolver if problem.haze_margin or problem.points is not None else FastSolver
    return kind(problem, lam, threads, schedule)


def solve_block(
    job: Job, block: Block, pixels: Any, frames: bool = False, warm: WarmStart | None = None
) -> Generator[Progress | None, None, BlockResult]:
    """Pause after each iteration, with the iterate if `frames` is set."""
    started, settings, channel = time.perf_counter(), job.settings, job.channels[block.channel]
    lam, schedule = channel.lam_of(block.slice), channel.schedule

    def placed(image: np.ndarray) -> np.ndarray:
        return job.layout.from_spatial(image[block.core])

    if channel.is_unchanged:
        return BlockResult(placed(job.layout.to_spatial(pixels).astype(np.float32)), True, ())
    observation = job.observe(channel, block.read, pixels)
    notes = observation.missing.notes
    if (plain := observation.without_solving()) is not None:
        return BlockResult(placed(plain), True, notes)
    model = channel.formulate(observation)
    solver = make_solver(model.problem, lam, settings, machine.threads(settings) // job.threads, schedule)
    # A tile goes on beyond the iterations that all share only if it is far from settled.
    tol = settings.tol * (2 if schedule else 1)
    if warm is not None:
        warm.hand_over(solver)
    for _ in solver.run(tol, settings.max_iter):
        if frames:
            image = placed(model.iterate(solver))
            yield Progress(
                "restore", image, block.write, lam, solver.iterations, solver.residual, block.channel
            )
        else:
            yield None
    solution, converged = solver.solution(), solver.converged(tol)
    iterations, residual = solver.iterations, solver.residual
    del solver  # the steps below need its memory
    image, kl = model.result(solution), solution.kl()
    findings = check(channel, model, solution, image, block.core)
    seconds = time.perf_counter() - started
    return BlockResult(
        placed(image), converged, notes, kl, solution.tgv, iterations, seconds, residual, findings
    )
