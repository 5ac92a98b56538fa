"""Solve a few crops under one candidate model."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace

import numpy as np

from ..model.channel import ChannelModel
from ..model.formulation import Formulation
from ..model.stretch import Stretch, stretches
from ..results import Progress
from ..solver import Solution, Solver
from ..threads import interleave
from .probes import Crop
from .risk import prediction

Watcher = Callable[[Stretch, Solver], Progress]


class CropFit:
    """One crop under one model. It can be solved again at another λ."""

    def __init__(self, crop: Crop, channel: ChannelModel) -> None:
        self.crop, self._settings = crop, channel.settings
        alone = replace(channel, schedule=None, is_on_trial=True)
        found = stretches(alone, crop.observations, crop.slices, range(len(crop.slices)))
        self.stretches = {span: stretch for span, stretch in found if stretch}
        self.solvers: dict[range, Solver] = {}
        self.solved: dict[int, tuple[Formulation, Solution]] = {}

    def solve(
        self, lam_factor: float, in_full: bool, watch: Watcher | None
    ) -> Generator[Progress | None, None, None]:
        """At `lam_factor` times the model's λ, and unless `in_full`, only as far as a score needs."""
        for span, stretch in self.stretches.items():
            regime, tol, max_iter = stretch.regime, self._settings.tol, self._settings.max_iter
            if not in_full:
                tol, max_iter = (
                    tol * regime.trial_tol_factor,
                    int(min(max_iter, regime.most_trial_iterations)),
                )
            if span not in self.solvers or not regime.trials_continue:
                self.solvers[span] = stretch.solver()
            solver = self.solvers[span]
            solver.continue_at(lam_factor * stretch.lam)
            for _ in solver.run(tol, max_iter):
                yield watch(stretch, solver) if watch else None
            self.solved.update(
                zip(span, zip(stretch.frames, stretch.solutions(solver), strict=True), strict=True)
            )

    def predicted(self) -> np.ndarray:
        """The grey levels that the fit expects, frame by frame."""
        frames = enumerate(self.crop.observations)
        return np.array(
            [prediction(*self.solved[at]) if at in self.solved else each.pixels for at, each in frames]
        )


def solve_all(
    fits: Sequence[CropFit],
    lam_factor: float,
    threads: int,
    in_full: bool = False,
    watch: Watcher | None = None,
) -> Generator[Progress | None, None, None]:
    """Side by side. Only the first is watched."""
    solving = (fit.solve(lam_factor, in_full, watch if fit is fits[0] else None) for fit in fits)
    return interleave(solving, min(threads, len(fits)))
