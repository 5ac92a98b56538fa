"""One plane or volume at a fixed λ.

The model, in the paper's symbols:

    minimise over u ≥ 0 and w:   λ KL(b; Au + γ)  +  α₀ Σ ω |∇u − w|  +  α₁ Σ ω |𝓔w|

b is the data, A the blur, γ the background, u the restored image, and w the part of its slope that varies
smoothly. 𝓔 is the symmetrised gradient, α₀ = β, α₁ = 1 − β, and ω a weight per pixel. KL sums only over
pixels that have data, which gives open boundaries, masks and cross-validation alike.

Where spots are restored as points, u + s stands for u in KL, and λ Σ μ s is added, with s ≥ 0.

References
----------
Bredies, Kunisch and Pock, "Total Generalized Variation", SIAM J. Imaging Sciences 3 (2010), 492–526,
doi:10.1137/090769521.
di Serafino, Landi and Viola, "TGV-based restoration of Poissonian images with automatic estimation of the
regularization parameter" (2021).
"""

from .base import Solution, Solver
from .fast import FastSolver
from .gradient import GradientSolver
from .loading import Kernels, compile_kernels, kernels_are_ready
from .paper import PaperSolver
from .penalties import Schedule
from .problem import Problem, padded_shape
from .two_level import TwoLevelSolver

__all__ = [
    "FastSolver",
    "GradientSolver",
    "Kernels",
    "PaperSolver",
    "Problem",
    "Schedule",
    "Solution",
    "Solver",
    "TwoLevelSolver",
    "compile_kernels",
    "kernels_are_ready",
    "padded_shape",
]
