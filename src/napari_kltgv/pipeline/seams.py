"""Join restored blocks. Where tiles can disagree, they are cross-faded over a fringe beyond their edges."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..results import Index
from ..solver.fading import fade, intersection, whole, widened, within
from ..solver.problem import Region, Shape

Cell = tuple[int, ...]


@dataclass(frozen=True)
class Seams:
    """The regular grid of blocks, with all axes of the image. No `fringe` is wider than its chunk."""

    shape: Shape
    chunks: Shape
    fringe: Shape

    def cell(self, index: Index) -> Cell:
        starts = (part.start if isinstance(part, slice) else part for part in index)
        return tuple(start // size for start, size in zip(starts, self.chunks, strict=True))

    def core(self, cell: Cell) -> Region:
        return tuple(
            slice(at * step, min((at + 1) * step, size))
            for at, step, size in zip(cell, self.chunks, self.shape, strict=True)
        )

    def extent(self, cell: Cell) -> Region:
        """The core with its fringe."""
        return widened(self.core(cell), self.fringe, self.shape)

    def neighbours(self, cell: Cell) -> list[Cell]:
        """Those whose fringe reaches into it."""
        spans = (
            range(max(at - 1, 0), min(at + 2, -(-size // step))) if width else [at]
            for at, step, size, width in zip(cell, self.chunks, self.shape, self.fringe, strict=True)
        )
        return [each for each in itertools.product(*spans) if each != cell]

    def faded(self, cell: Cell, box: Region, read: Callable[[Cell, Region], np.ndarray]) -> np.ndarray:
        """The final pixels in a `box` of the cell's core. `read` gives a cell's own result in a box."""
        own = pixels = read(cell, box)
        for other in self.neighbours(cell):
            if common := intersection(box, self.extent(other)):
                pixels, place = own.copy() if pixels is own else pixels, within(common, box)
                # As a difference, so that a channel which was only copied stays as it was.
                with np.errstate(invalid="ignore"):
                    change = np.nan_to_num(read(other, common) - own[place])
                pixels[place] += change * fade(common, self.core(other), self.fringe, whole(self.shape))
        return pixels


class Stitcher:
    """Fills `out` with blocks. Their order does not change a bit."""

    def __init__(self, seams: Seams, out: np.ndarray) -> None:
        self._seams, self._out = seams, out
        self._waiting: dict[Cell, int] = {}
        self._fringes: dict[tuple[Cell, Cell], np.ndarray] = {}  # from, into

    def add(self, number: int, index: Index, image: np.ndarray) -> list[int]:
        """Take the block that writes `index`, with its fringe. Returns the blocks that this makes final."""
        seams, cell = self._seams, self._seams.cell(index)
        extent, neighbours = seams.extent(cell), seams.neighbours(cell)
        image = with_all_axes(image, index)
        self._out[seams.core(cell)] = image[within(seams.core(cell), extent)]
        self._waiting[cell] = number
        for other in neighbours:
            if common := intersection(extent, seams.core(other)):
                self._fringes[cell, other] = image[within(common, extent)].copy()
        return [self._finish(each) for each in (*neighbours, cell) if self._is_ready(each)]

    def _is_ready(self, cell: Cell) -> bool:
        others = self._seams.neighbours(cell)
        return cell in self._waiting and all((other, cell) in self._fringes for other in others)

    def _finish(self, cell: Cell) -> int:
        def read(source: Cell, box: Region) -> np.ndarray:
            return self._out[box] if source == cell else self._fringes.pop((source, cell))

        core = self._seams.core(cell)
        self._out[core] = self._seams.faded(cell, core, read)
        return self._waiting.pop(cell)


def with_all_axes(image: np.ndarray, index: Index) -> np.ndarray:
    """``array[index]``, with the axes that the index drops."""
    return np.expand_dims(image, [axis for axis, part in enumerate(index) if not isinstance(part, slice)])
