"""The blur A from a grid to the window within it, and its adjoint."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .compiling import ONE, kernel
from .fourier_kernels import GROUP, transform_columns, transform_of
from .operators import centred_at_origin
from .spans import in_spans
from .spectra import Spectra, transform, transform_back
from .vectors import LANES

CHUNK_FLOATS = 2**17  # worked on at once, so that they stay in cache


class Convolution:
    """Works on (Z, Y, X) arrays, a few planes at a time, and transforms no plane that lies beside the window.

    Both directions overwrite `buffer`, whose rows end in padding, and `grid`, which is the rest of it.
    The chunks do not depend on `threads`, and so neither does the result.
    """

    def __init__(
        self, psf: np.ndarray, shape: tuple[int, ...], window: tuple[slice, ...], threads: int = 1
    ) -> None:
        self.shape, self.window, self._threads, self.peak = shape, window, threads, float(psf.max())
        spectra = Spectra(1, shape, threads)
        self.buffer, self.grid = spectra.real.reshape(*shape[:2], -1), spectra.field(0)
        centred_at_origin(psf, out=self.grid)
        spectra.forward()
        self._symbol = spectra.complex.reshape(shape[0], -1).copy()
        self.symbol = self._symbol.reshape(*shape[:2], -1)[..., : spectra.frequencies]

    def forward(self, scene: np.ndarray) -> np.ndarray:
        """Au on the window."""
        planes, rows, columns = self.window
        seen = np.empty([part.stop - part.start for part in self.window], np.float32)

        def there(part: slice) -> None:
            self.grid[part] = scene[part]
            transform(self.buffer[part], self.shape[1:])

        def back(part: slice) -> None:
            transform_back(self.buffer[planes][part], self.shape[1:], 1 / math.prod(self.shape))
            seen[part] = self.grid[planes][part, rows, columns]

        self._in_chunks(there, len(scene), self.buffer[0].size)
        self._multiply(adjoint=False)
        self._in_chunks(back, len(seen), self.buffer[0].size)
        return seen

    def adjoint(self, seen: np.ndarray) -> np.ndarray:
        """Aᵀr, which is left in `grid`."""
        planes, rows, columns = self.window
        self.buffer[: planes.start] = self.buffer[planes.stop :] = 0

        def there(part: slice) -> None:
            self.buffer[planes][part] = 0
            self.grid[planes][part, rows, columns] = seen[part]
            transform(self.buffer[planes][part], self.shape[1:])

        def back(part: slice) -> None:
            transform_back(self.buffer[part], self.shape[1:], 1 / math.prod(self.shape))

        self._in_chunks(there, len(seen), self.buffer[0].size)
        self._multiply(adjoint=True)
        self._in_chunks(back, len(self.buffer), self.buffer[0].size)
        return self.grid

    def _multiply(self, adjoint: bool) -> None:
        """Transform along Z, apply the symbol, and transform back, while the columns are in cache."""
        depth, floats = self.shape[0], GROUP * LANES
        columns, along_z = self.buffer.reshape(1, depth, -1), transform_of(depth)
        spectrum = columns[0].view(np.complex64)

        def work(groups: slice) -> None:
            if depth > 1:
                transform_columns(columns, along_z, False, groups.start, groups.stop)
            _apply_symbol(
                spectrum, self._symbol, adjoint, groups.start * floats // 2, groups.stop * floats // 2
            )
            if depth > 1:
                transform_columns(columns, along_z, True, groups.start, groups.stop)

        self._in_chunks(work, math.ceil(columns.shape[2] / floats), 2 * depth * floats)

    def _in_chunks(self, work: Callable[[slice], None], count: int, floats_each: int) -> None:
        step = max(CHUNK_FLOATS // floats_each, 1)

        def span(start: int, stop: int) -> None:
            for number in range(start, stop):
                work(slice(number * step, min((number + 1) * step, count)))

        in_spans(span, -(-count // step), self._threads)


@kernel
def _apply_symbol(spectrum: np.ndarray, symbol: np.ndarray, adjoint: bool, start: int, stop: int) -> None:
    """On a span of columns."""
    sign = -ONE if adjoint else ONE
    for plane in range(len(spectrum)):
        values, factors = spectrum[plane, start:stop], symbol[plane, start:stop]
        for i in range(len(values)):
            values[i] *= complex(factors[i].real, sign * factors[i].imag)
