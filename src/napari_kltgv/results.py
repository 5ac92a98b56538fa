"""What a run gives back: progress while it works, and a result at the end."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .settings import Settings

Index = tuple[int | slice, ...]
"""A place in the input: one entry per axis, in the input's order."""


class Alert(str):
    """A note that means the result may be wrong. It gives the gist first, and ends with what to do."""


class Verdict(str):
    """A note that says in one line what a run did to one channel."""


@dataclass(frozen=True)
class Trial:
    """One λ that was tried.

    `score` is lower for a better λ. Under ``lam="auto"`` it is the error in predicting hidden pixels, under
    ``"balancing"`` the relative change of λ that the rule asks for, and for a fixed λ the deviance per pixel.
    `slice` counts through a channel's slices, and is None where they share their λ.
    """

    lam: float
    kl: float
    tgv: float
    score: float
    iterations: int
    seconds: float
    channel: int = 0
    slice: int | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """A finished restoration.

    `image` is float32, in the input's shape and units, with the background removed. `lam` is a float, or a
    tuple per channel (of tuples per slice) where it differs. `settings` has every estimate filled in: pass
    it back to repeat the result, or to treat another image alike. `notes` is what the user should know.
    """

    image: np.ndarray = field(repr=False)
    lam: Any
    history: tuple[Trial, ...]
    converged: bool
    notes: tuple[str, ...]
    settings: Settings


@dataclass(frozen=True, eq=False)
class Progress:
    """One moment of a run. `image` is the current iterate, and belongs at ``input[index]``.

    ============  ==========================================================================================
    `stage`       `image`
    ============  ==========================================================================================
    "preparing"   a slice of the input, while the data is sampled
    "compiling"   the same, while the solver is compiled; this happens once per installation
    "search"      the crop on which λ is being tried; `trial` is set once that λ has its score
    "restore"     a slice, volume or tile; `finished` is set once it is final
    "done"        the whole restoration; `result` is set
    ============  ==========================================================================================

    `done` of `total` slices, volumes or tiles are finished. `residual` falls towards `Settings.tol`.
    """

    stage: Literal["preparing", "compiling", "search", "restore", "done"]
    image: np.ndarray = field(repr=False)
    index: Index
    lam: float
    iteration: int = 0
    residual: float = float("inf")
    channel: int = 0
    done: int = 0
    total: int = 1
    finished: bool = False
    trial: Trial | None = None
    result: Result | None = None
