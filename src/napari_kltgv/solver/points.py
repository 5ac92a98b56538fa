"""The points s of the model: light at single pixels, which pays by its amount and not for its shape."""

from __future__ import annotations

import numpy as np

from .convolution import Convolution

# The share of the longest safe step that the points take. u moves at the same time, and needs the rest.
SHARE = 0.6
SEED = 0.05


class Points:
    """Their amounts, at those pixels of the window whose price is finite. Arrays are (Z, Y, X)."""

    def __init__(self, prices: np.ndarray, blur: Convolution) -> None:
        sites = np.nonzero(np.isfinite(prices))
        self._prices, self._blur = prices[sites].astype(np.float32), blur
        self._sites = tuple(each + part.start for each, part in zip(sites, blur.window, strict=True))
        self.reset()

    def reset(self) -> None:
        self._amounts, self._ahead, self._steps = np.zeros((3, len(self._prices)), np.float32)

    def added_to(self, grid: np.ndarray, ahead: bool) -> np.ndarray:
        grid[self._sites] += self._ahead if ahead else self._amounts
        return grid

    def adapt_steps(self, iteration: int, curvature: np.ndarray, scratch: np.ndarray) -> None:
        """Now and then, set the steps to v / AᵀCAv. That is safe for any v > 0, and best for one like s."""
        if iteration not in (0, 3, 7, 14, 28, 56, 112):
            return
        like = self._amounts + SEED / self._blur.peak
        scratch.fill(0)
        scratch[self._sites] = like
        response = self._blur.adjoint(curvature * self._blur.forward(scratch), out=scratch)[self._sites]
        self._steps = SHARE * like / np.maximum(response, 1e-4 * response.max(initial=1e-20))

    def step(self, gradient: np.ndarray, momentum: float) -> tuple[float, float]:
        """Follow KL's `gradient` and the prices. Returns |Δs|² and |s|²."""
        amounts = np.maximum(self._ahead - self._steps * (gradient[self._sites] + self._prices), 0)
        change, self._amounts = amounts - self._amounts, amounts
        self._ahead = np.maximum(amounts + momentum * change, 0)
        return float(np.square(change, dtype=float).sum()), float(np.square(amounts, dtype=float).sum())
