"""Try λs on a few crops, under the hold-out or the balancing rule."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ..results import Progress, Trial
from ..solver import Solution, Solver
from ..tuning import balancing, holdout
from ..tuning.correlation import strides
from . import machine
from .blocks import make_solver
from .channels import ChannelModel
from .job import Job
from .probes import Probe, hiding_probes, whole_probes
from .sampling import Sample
from .threads import interleave


class LamSearch(ABC):
    """The trials for one channel, or for one slice of it. Each probe's solver continues from λ to λ."""

    def __init__(
        self, job: Job, sample: Sample, channel: ChannelModel, number: int | None, frames: bool
    ) -> None:
        self.job, self.sample, self.channel, self.slice, self.frames = job, sample, channel, number, frames
        self.trials: list[Trial] = []
        self.notes: list[str] = []
        self.probes = self._make_probes()
        self.solvers: dict[Probe, Solver] = {}
        self.solutions: dict[Probe, Solution] = {}

    @abstractmethod
    def choose(self) -> Generator[Progress | None, None, float]:
        """Make trials until the rule has its λ."""

    @abstractmethod
    def _make_probes(self) -> list[Probe]: ...

    @abstractmethod
    def _score(self, lam: float, kl: float, tgv: float) -> float: ...

    def attempt(self, lam: float) -> Generator[Progress | None, None, Trial]:
        """Solve every probe at `lam`, and record the trial."""
        started, threads = time.perf_counter(), min(machine.threads(self.job.settings), len(self.probes))
        yield from interleave((self._solve(probe, lam) for probe in self.probes), threads)
        solutions = [self.solutions[probe] for probe in self.probes]
        kl, tgv = sum(each.kl() for each in solutions), sum(each.tgv for each in solutions)
        score, iterations = self._score(lam, kl, tgv), max(each.iterations for each in self.solvers.values())
        seconds = time.perf_counter() - started
        trial = Trial(lam, kl, tgv, score, iterations, seconds, self.channel.number, self.slice)
        self.trials.append(trial)
        if self.frames:
            yield replace(self._frame(self.probes[0].model.result(solutions[0])), trial=trial)
        return trial

    def _solve(self, probe: Probe, lam: float) -> Generator[Progress | None, None, None]:
        settings, shown = self.job.settings, self.frames and probe is self.probes[0]
        if probe not in self.solvers:
            self.solvers[probe] = make_solver(probe.model.problem, lam, settings)
        solver = self.solvers[probe]
        solver.continue_at(lam)
        for _ in solver.run(*self._stopping()):
            yield self._frame(probe.model.iterate(solver)) if shown else None
        self.solutions[probe] = solver.solution()

    def _stopping(self) -> tuple[float, int]:
        return self.job.settings.tol, self.job.settings.max_iter

    def _frame(self, image: np.ndarray) -> Progress:
        probe, solver = self.probes[0], self.solvers[self.probes[0]]
        counters = solver.iterations, solver.residual, self.channel.number
        image = self.job.layout.from_spatial(image)
        return Progress("search", image, probe.index, solver.lam, *counters, total=len(self.job.blocks))


class HoldOutSearch(LamSearch):
    def choose(self) -> Generator[Progress | None, None, float]:
        first = yield from self.attempt(first_lam(self.sample, self.channel))
        guarded, denoising = any(self.sample.noise.guard), self.channel.blur.psf is None
        if lam := holdout.lam_for_fine_detail(first, guarded, denoising):
            self.notes.append(
                "The detail is too fine to test λ on hidden pixels, so λ was set from the level of the "
                "noise. Check it by eye."
            )
            return (yield from self.attempt(lam)).lam
        if guarded:
            self.notes.append("Neighbouring pixels share their noise, and the search for λ allowed for that.")
        while following := holdout.next_lam(self.trials):
            yield from self.attempt(following)
        lam, notes = holdout.best_lam(self.trials)
        self.notes.extend(notes)
        return lam

    def _stopping(self) -> tuple[float, int]:
        """Scores settle long before the image does."""
        tol, max_iter = super()._stopping()
        most = 30 if self.job.settings.volume else 60
        return (3 * tol, min(max_iter, most)) if self.job.settings.solver == "fast" else (tol, max_iter)

    def _make_probes(self) -> list[Probe]:
        return hiding_probes(self.job.layout, self.sample, self.channel)

    def _score(self, lam: float, kl: float, tgv: float) -> float:
        """The squared error at the hidden pixels, over that of their noise alone."""
        error = sum(probe.squared_error(self.solutions[probe]) for probe in self.probes)
        light = sum(float(probe.hidden_data.sum(dtype=float)) for probe in self.probes)
        noise = light * self.sample.gain(self.channel.camera)
        return error / noise if noise > 0 else error


class BalancingSearch(LamSearch):
    def choose(self) -> Generator[Progress | None, None, float]:
        lam = balancing.first_lam([probe.model.problem for probe in self.probes])
        while True:
            trial = yield from self.attempt(lam)
            if trial.score < balancing.SETTLED or len(self.trials) == balancing.MOST_TRIALS:
                return lam
            lam = balancing.next_lam(lam, trial.kl, trial.tgv)

    def _make_probes(self) -> list[Probe]:
        return whole_probes(self.job.layout, self.sample, self.channel)

    def _score(self, lam: float, kl: float, tgv: float) -> float:
        return balancing.relative_change(lam, kl, tgv)


def first_lam(sample: Sample, channel: ChannelModel) -> float:
    """A guess from the noise. Pixels that share theirs count as one."""
    gain = sample.gain(channel.camera) * math.prod(strides(sample.noise.guard))
    if not sample.noise.means.size:  # too few pixels to measure it
        return holdout.first_lam(30)
    return holdout.first_lam(sample.brightness(channel.camera) / gain if gain else math.inf)
