"""Cut an image into blocks that fit the memory budget."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from ..errors import InputError
from ..model.channel import Channel
from ..results import Index
from .layout import Layout, Region
from .seams import Seams

Shape = tuple[int, ...]

# A larger 2D tile saves little overlap, and is slower per pixel.
LARGEST_PLANAR_TILE = 1024
# Threads take this many times longer over one block together than over a block each.
SHARED_BLOCK_DELAY = 1.2
TILE_STEP = {"Z": 4, "Y": 16, "X": 16}


@dataclass(frozen=True)
class Block:
    """A slice, or one tile of it. `read` includes the overlap, and `write` does not."""

    channel: int
    slice: int
    read: Index
    write: Index
    core: Region  # where `write` lies within `read`


@dataclass(frozen=True)
class BlockGrid(Sequence[Block]):
    """Every block of an image, made on demand: there may be millions."""

    layout: Layout
    tile: Shape
    overlap: Shape
    fringe: Shape  # the part of the overlap that is kept, to be cross-faded

    @property
    def _counts(self) -> Shape:
        tiles = (-(-size // step) for size, step in zip(self.layout.slice_shape, self.tile, strict=True))
        return (self.layout.slices, self.layout.channels, *tiles)

    @property
    def chunks(self) -> Shape:
        tile = dict(zip(self.layout.spatial_axes, self.tile, strict=True))
        return tuple(tile.get(axis, 1) for axis in range(len(self.layout.shape)))

    @property
    def seams(self) -> Seams:
        fringe = dict(zip(self.layout.spatial_axes, self.fringe, strict=True))
        shape = self.layout.shape
        return Seams(shape, self.chunks, tuple(fringe.get(axis, 0) for axis in range(len(shape))))

    @property
    def tiled(self) -> bool:
        return self.tile != self.layout.slice_shape

    @property
    def largest(self) -> Shape:
        """The largest shape that is read."""
        sizes = zip(self.layout.slice_shape, self.tile, self.overlap, strict=True)
        return tuple(itertools.starmap(_longest_read, sizes))

    @property
    def kept(self) -> Shape:
        """How much of that is needed in full."""
        return (*self.largest[: -len(self.tile)], *map(min, self.tile, self.layout.slice_shape))

    def __len__(self) -> int:
        return math.prod(self._counts)

    @overload
    def __getitem__(self, item: int) -> Block: ...
    @overload
    def __getitem__(self, item: slice) -> list[Block]: ...
    def __getitem__(self, item: int | slice) -> Block | list[Block]:
        if isinstance(item, slice):
            return [self[each] for each in range(len(self))[item]]
        number, channel, *places = map(int, np.unravel_index(range(len(self))[item], self._counts))
        return self._block(number, channel, places)

    def _block(self, number: int, channel: int, places: list[int]) -> Block:
        read, write, core = [], [], []
        for place, size, step, overlap in zip(
            places, self.layout.slice_shape, self.tile, self.overlap, strict=True
        ):
            start, stop = place * step, min((place + 1) * step, size)
            read.append(slice(max(start - overlap, 0), min(stop + overlap, size)))
            write.append(slice(start, stop))
            core.append(slice(start - read[-1].start, stop - read[-1].start))
        index = self.layout.index
        return Block(
            channel, number, index(channel, number, (*read,)), index(channel, number, (*write,)), (*core,)
        )

    def number_at(self, position: tuple[int, ...]) -> int:
        """Which block writes a pixel."""
        channel, number = self.layout.locate(position)[0], self._series_number(position)
        places = (
            position[axis] // step for axis, step in zip(self.layout.spatial_axes, self.tile, strict=True)
        )
        return int(np.ravel_multi_index((number, channel, *places), self._counts))

    def _series_number(self, position: tuple[int, ...]) -> int:
        return self.layout.locate(position)[1]


def _longest_read(size: int, step: int, overlap: int) -> int:
    """Along one axis. Tiles read more and more until the overlap no longer meets the first edge."""
    starts = range(0, min(size, overlap + step), step)
    return max(min(start + step + overlap, size) - max(start - overlap, 0) for start in starts)


def working_bytes(blocks: BlockGrid, channels: Sequence[Channel]) -> int:
    """The memory that restoring one block takes."""
    shape = blocks.largest
    return max(
        each.regime_for(shape).working_bytes(shape, blocks.kept, each.blur, each.settings)
        for each in channels
    )


def cut(
    layout: Layout,
    channels: Sequence[Channel],
    memory: int,
    tile: Shape | None,
    grid: Callable[[Layout, Shape, Shape, Shape], BlockGrid] = BlockGrid,
) -> BlockGrid:
    """Whole slices if they fit `memory`. Otherwise tiles, small enough for two at once where that is cheap.

    The cut does not depend on the number of cores, so that the result does not.
    A resumed run gives its `tile`.
    """
    settings, steps = channels[0].settings, channels[0].blur.steps

    def in_tiles(tile: Shape) -> BlockGrid:
        overlap = np.max([each.regime.overlap(tile, each.blur) for each in channels], axis=0)
        fringe = np.minimum(max(each.regime.fringe_px for each in channels), np.minimum(tile, overlap))
        return grid(layout, tile, tuple(overlap.tolist()), tuple(fringe.tolist()))

    whole = in_tiles(tile or layout.slice_shape)
    regimes = [(each.regime_for(whole.largest), each.blur) for each in channels]

    def needs(blocks: BlockGrid) -> int:
        return max(
            regime.working_bytes(blocks.largest, blocks.kept, blur, settings) for regime, blur in regimes
        )

    def duration(blocks: BlockGrid) -> float:
        each = sum(regime.solving_ns(blocks.largest, blocks.kept, blur, settings) for regime, blur in regimes)
        return len(blocks) * each * (1 if 2 * needs(blocks) <= memory else SHARED_BLOCK_DELAY)

    if tile or needs(whole) <= memory:
        return whole
    if settings.boundary == "periodic":
        raise _too_large(
            needs(whole), memory, "Periodic edges cannot be tiled: choose open edges, or raise memory."
        )

    sizes = [
        _tile_sizes(size, TILE_STEP[name])
        for size, name in zip(layout.slice_shape, "ZYX"[-len(steps) :], strict=True)
    ]
    if len(steps) == 2:
        sizes = [[size for size in each if size <= LARGEST_PLANAR_TILE] for each in sizes]
    options = [*map(in_tiles, itertools.product(*sizes))]
    fitting = [blocks for blocks in options if needs(blocks) <= memory]
    if not fitting:
        raise _too_large(
            min(map(needs, options)), memory, "Raise memory, use a smaller PSF, or crop the image."
        )
    return min(fitting, key=duration)


def _tile_sizes(size: int, step: int) -> list[int]:
    """Sizes that share an axis about evenly among 1, 2, 3, … tiles."""
    counts = {round(1.2**power) for power in range(60)}
    return sorted({min(size, step * math.ceil(size / count / step)) for count in counts}, reverse=True)


def _too_large(needed: int, memory: int, advice: str) -> InputError:
    return InputError(
        f"This run needs at least {needed / 1e6:,.0f} MB of memory, "
        f"and may use {memory / 1e6:,.0f} MB. {advice}"
    )
