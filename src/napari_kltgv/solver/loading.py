"""Load the kernels ahead of a run, so that the wait can be shown for what it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .descent_kernels import advance
from .fast import FastSolver
from .gradient import GradientSolver
from .pixel_kernels import finish_right_side
from .problem import Problem


class Kernels(NamedTuple):
    """Those of the gradient solver, which serve any number of axes, or of the fast one for `ndim` axes."""

    gradient: bool
    ndim: int = 2


def kernels_are_ready(kernels: Kernels) -> bool:
    """Whether this process has them loaded. If not, a solver's first step loads or compiles them."""
    if kernels.gradient:
        return bool(advance.signatures)
    stencils = (each[1] for each in finish_right_side.signatures)
    return any(len(each[each.fields.index("inverse_steps")]) == kernels.ndim for each in stencils)


def compile_kernels(kernels: Kernels) -> None:
    """Load them from disk, or compile them."""
    ones = np.ones((2,) * kernels.ndim, np.float32)
    problem = Problem(ones, np.ones((1,) * kernels.ndim), beta=0.5, weights=ones, oriented=True)
    solver = (GradientSolver if kernels.gradient else FastSolver)(problem, lam=1)
    solver.step()
    solver.solution()
