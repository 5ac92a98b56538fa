"""The fast solver's four penalties ρ. They decide how fast it converges, not what it converges to.

A penalty works best near its term's curvature, which is far lower in bright regions than in dark ones. No
single value suits both, so the penalties sweep upwards through their ranges: bright detail settles first, and
dark regions last. Later sweeps narrow geometrically, so the usual guarantee of convergence holds.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .operators import root_mean_square
from .problem import Problem

RELAXATION = 1.8
# At level h, each penalty is its middle times its span to the power h. A usual sweep runs from −1 to 1.
SPANS = np.array([4, 5, 16, 20])
RISE_PER_LEVEL, FALL_PER_LEVEL = 11.5, 2.5  # iterations
NARROWING = 0.8
VOLUME_ITERATIONS = 45
FINAL_LEVEL = 0.2


@dataclass(frozen=True)
class Schedule:
    """The penalties for data divided by `scale`. The constants were fitted across images, λ and β.

    Tiles share one schedule, with `least_iterations` set, so that they take the same path and leave no seam.
    """

    scale: float  # the data's root mean square
    alpha0: float
    alpha1: float
    weight: float  # the mean of ω over the light
    lowest: float  # sparse, bright detail needs lower levels
    least_iterations: int = 0

    @classmethod
    def of(cls, problem: Problem) -> Schedule:
        scale = root_mean_square(problem.data) or 1.0
        data = problem.data / scale
        weight = 1.0
        if problem.weights is not None:
            light = float(data.sum())
            weight = (float((problem.weights * data).sum()) / light if light else 0.0) or float(
                problem.weights.mean()
            )
        peaks = max(float(np.mean(data * data * data)) / 2.5, 1)
        lowest = -1 - min(0.5 * math.log(peaks), 1.5)
        alpha1 = (1 - problem.beta) * problem.across_cost**0.5
        schedule = cls(scale=scale, alpha0=problem.beta, alpha1=alpha1, weight=weight or 1.0, lowest=lowest)
        if data.ndim < 3:
            return schedule
        # Much of a volume lies near its first and last slices, which settle slowly and barely show in the
        # residual. They need softer penalties, and a second sweep.
        softer = replace(schedule, weight=0.45 * schedule.weight, lowest=min(lowest, -1.3))
        return replace(softer, least_iterations=VOLUME_ITERATIONS)

    def penalties(self, lam: float, level: float) -> np.ndarray:
        """ρ for the splits on Au, ∇u − w, 𝓔w and u."""
        fidelity = _within(lam / self.weight / 10, 1e-6, 1e8) ** 0.35
        # The costlier of the two TGV terms is mostly 0 at the solution, and a stiff penalty holds it there.
        ratio = self.alpha0 / self.alpha1
        middle = [
            6.3 * fidelity**2,
            1.5 * self.alpha0 * _within(ratio / 1.5, 1, 10) ** 2.5 / fidelity,
            6.4 * self.alpha1 * _within(1.2 / ratio, 1, 100) / fidelity,
            0.47 * fidelity,
        ]
        return (self.weight * np.array(middle) * SPANS**level).astype(np.float32)

    def levels(self, start: float | None, budget: float = math.inf) -> Iterator[tuple[float, bool]]:
        """Each iteration's level, and whether it ends a sweep. `start` is the level of a warm state.

        The last sweep is stretched to end with the `budget`: in mid-sweep, dark regions are unsettled.
        """
        rise, fall = (round(rate * (1 - self.lowest)) for rate in (RISE_PER_LEVEL, FALL_PER_LEVEL))
        for sweep in itertools.count():
            width = NARROWING ** max(sweep - 1, 0)
            low, high = (FINAL_LEVEL + width * (level - FINAL_LEVEL) for level in (self.lowest, 1))
            falling = np.empty(0)
            if start is not None and budget > 2 * fall:
                falling = np.linspace(start, low, fall + 1)[1:]
            budget -= len(falling)
            rising = np.linspace(low, high, int(budget) if 0 < budget < 2 * rise + fall else rise)
            budget -= len(rising)
            yield from ((level, False) for level in [*falling, *rising[:-1]])
            yield rising[-1], True
            start = high


def _within(value: float, low: float, high: float) -> float:
    """NumPy's clip would take a twentieth of an iteration on a crop."""
    return min(max(value, low), high)
