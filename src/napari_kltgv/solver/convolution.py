"""The blur A from a grid to the window within it, and its adjoint."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft

from .operators import blur_symbol
from .spectra import CHUNK, in_spans


class Convolution:
    """Works on (Z, Y, X) arrays, a few planes at a time, and transforms nothing that lies beside the window.

    The chunks do not depend on `threads`, and so neither does the result.
    """

    def __init__(
        self, psf: np.ndarray, shape: tuple[int, ...], window: tuple[slice, ...], threads: int = 1
    ) -> None:
        self.shape, self.window, self._threads = shape, window, threads
        self.symbol, self.peak = blur_symbol(psf, shape, np.float32), float(psf.max())
        self._spectrum = np.empty_like(self.symbol)

    def forward(self, scene: np.ndarray) -> np.ndarray:
        """Au on the window."""
        (planes, rows, columns), spectrum = self.window, self._spectrum
        seen = np.empty([part.stop - part.start for part in self.window], np.float32)

        def transform(part: slice) -> None:
            spectrum[part] = fft.rfft2(scene[part])

        def transform_back(part: slice) -> None:
            wanted = fft.ifft(spectrum[planes][part], axis=1, overwrite_x=True)[:, rows]
            seen[part] = fft.irfft(wanted, self.shape[2])[..., columns]

        self._in_chunks(transform, len(scene), scene[0].size)
        self._multiply(adjoint=False)
        self._in_chunks(transform_back, len(seen), scene[0].size)
        return seen

    def adjoint(self, seen: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Aᵀr on the grid."""
        (planes, rows, columns), spectrum = self.window, self._spectrum
        scene = np.empty(self.shape, np.float32) if out is None else out
        spectrum[: planes.start] = spectrum[planes.stop :] = 0

        def transform(part: slice) -> None:
            padded = np.zeros((*seen[part].shape[:2], self.shape[2]), np.float32)
            padded[..., columns] = seen[part]
            chunk = spectrum[planes][part]
            chunk[:, : rows.start] = chunk[:, rows.stop :] = 0
            chunk[:, rows] = fft.rfft(padded)
            _keep(chunk, fft.fft(chunk, axis=1, overwrite_x=True))

        def transform_back(part: slice) -> None:
            scene[part] = fft.irfft(fft.ifft(spectrum[part], axis=1, overwrite_x=True), self.shape[2])

        self._in_chunks(transform, len(seen), scene[0].size)
        self._multiply(adjoint=True)
        self._in_chunks(transform_back, len(scene), scene[0].size)
        return scene

    def _multiply(self, adjoint: bool) -> None:
        """Transform along Z, apply the symbol, and transform back, while the rows are in cache."""

        def work(part: slice) -> None:
            chunk, symbol = self._spectrum[:, part], self.symbol[:, part]
            if len(chunk) == 1:
                chunk *= symbol.conj() if adjoint else symbol
                return
            along_z = fft.fft(chunk, axis=0)
            along_z *= symbol.conj() if adjoint else symbol
            chunk[:] = fft.ifft(along_z, axis=0, overwrite_x=True)

        self._in_chunks(work, self.shape[1], self.shape[0] * self.shape[2])

    def _in_chunks(self, work: Callable[[slice], None], count: int, pixels_each: int) -> None:
        step = max(2 * CHUNK // pixels_each, 1)

        def span(start: int, stop: int) -> None:
            for number in range(start, stop):
                work(slice(number * step, (number + 1) * step))

        in_spans(span, -(-count // step), self._threads)


def _keep(target: np.ndarray, result: np.ndarray) -> None:
    if not np.may_share_memory(result, target):  # another SciPy backend need not work in place
        target[:] = result
