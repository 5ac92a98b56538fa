"""Cut a time series into overlapping windows of frames."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..results import Index
from ..settings import Settings
from .layout import Layout, Region
from .tiles import Block, BlockGrid, Shape

# The frames that a window writes, and those that it reads beyond them on each side.
LENGTH, MARGIN = 20, 5


def time_axis(layout: Layout, settings: Settings) -> int | None:
    """The axis to smooth along, if the settings ask for that. Settings that rule it out are refused."""
    if settings.time_smoothing != "auto" and not np.any(settings.time_smoothing):
        return None
    if (count := (settings.axes or "").count("T")) != 1:
        example = "TZYX" if len(layout.shape) == 4 else "TYX"
        raise InputError(
            f"Smoothing over time needs one axis named T, and this image has {count or 'none'}. "
            f"Name its time axis in `axes`, such as {example!r}, or set `time_smoothing` to 0."
        )
    if settings.volume:
        raise InputError(
            "Smoothing over time works slice by slice, not in 3D. Turn off `volume`, or set "
            "`time_smoothing` to 0."
        )
    if settings.boundary == "periodic":
        raise InputError(
            "Smoothing over time needs open edges. Set `boundary` to 'open', or `time_smoothing` to 0."
        )
    return str(settings.axes).index("T")


def with_entry(index: Index, axis: int, entry: int | slice) -> Index:
    return (*index[:axis], entry, *index[axis + 1 :])


def frame_blocks(layout: Layout, block: Block, axis: int, times: range) -> list[Block]:
    """The same tile of the frames at these `times`."""
    corner = tuple(part.start if isinstance(part, slice) else part for part in block.write)
    return [
        Block(
            block.channel,
            layout.locate((*corner[:axis], time, *corner[axis + 1 :]))[1],
            with_entry(block.read, axis, time),
            with_entry(block.write, axis, time),
            block.core,
        )
        for time in times
    ]


def place_of(index: Index, axis: int) -> int:
    """Where an axis of the image ends up in ``image[index]``."""
    return sum(isinstance(part, slice) for part in index[:axis])


@dataclass(frozen=True)
class WindowGrid(BlockGrid):
    """Blocks that span several frames. A block's `slice` is the first that it writes, its `core` spatial."""

    axis: int

    @property
    def chunks(self) -> Shape:
        frames = super().chunks
        return (*frames[: self.axis], min(LENGTH, self.layout.shape[self.axis]), *frames[self.axis + 1 :])

    @property
    def largest(self) -> Shape:
        return (min(LENGTH + 2 * MARGIN, self.layout.shape[self.axis]), *super().largest)

    @property
    def _series(self) -> Shape:
        """How many windows lie along each axis of the series."""
        return tuple(-(-self.layout.shape[axis] // self.chunks[axis]) for axis in self.layout.series_axes)

    @property
    def _counts(self) -> Shape:
        return (math.prod(self._series), *super()._counts[1:])

    def _block(self, number: int, channel: int, places: list[int]) -> Block:
        corner: list[Any] = [0] * len(self.layout.shape)
        for axis, place in zip(self.layout.series_axes, np.unravel_index(number, self._series), strict=True):
            corner[axis] = int(place) * self.chunks[axis]
        frame = super()._block(self.layout.locate((*corner,))[1], channel, places)
        start, frames = corner[self.axis], self.layout.shape[self.axis]
        stop = min(start + LENGTH, frames)
        read = with_entry(frame.read, self.axis, slice(max(start - MARGIN, 0), min(stop + MARGIN, frames)))
        return Block(
            channel, frame.slice, read, with_entry(frame.write, self.axis, slice(start, stop)), frame.core
        )

    def _series_number(self, position: tuple[int, ...]) -> int:
        places = [position[axis] // self.chunks[axis] for axis in self.layout.series_axes]
        return int(np.ravel_multi_index(places, self._series))


@dataclass(frozen=True, eq=False)
class Frames:
    """A block's pixels as a list of frames, of which it writes some. With no time `axis`, there is one."""

    layout: Layout
    axis: int | None
    blocks: list[Block]
    planes: Sequence[Any]
    written: range

    @classmethod
    def of(cls, grid: BlockGrid, block: Block, pixels: Any, with_margin: bool) -> Frames:
        if not isinstance(grid, WindowGrid):
            return cls(grid.layout, None, [block], [pixels], range(1))
        read, write = block.read[grid.axis], block.write[grid.axis]
        assert isinstance(read, slice) and isinstance(write, slice)
        start, stop = (read.start, read.stop) if with_margin else (write.start, write.stop)
        planes = np.moveaxis(np.asarray(pixels), place_of(block.read, grid.axis), 0)
        return cls(
            grid.layout,
            grid.axis,
            frame_blocks(grid.layout, block, grid.axis, range(start, stop)),
            [*planes[start - read.start : stop - read.start]],
            range(write.start - start, write.stop - start),
        )

    @property
    def slices(self) -> list[int]:
        return [block.slice for block in self.blocks]

    def index(self, frames: Sequence[int]) -> Index:
        """Where some consecutive frames are written."""
        first = self.blocks[frames[0]].write
        if self.axis is None:
            return first
        start = first[self.axis]
        assert isinstance(start, int)
        return with_entry(first, self.axis, slice(start, start + len(frames)))

    def placed(self, images: Sequence[np.ndarray], region: Region) -> np.ndarray:
        """A `region` of consecutive frames, as one array in the input's axis order."""
        parts = [self.layout.from_spatial(image[region]) for image in images]
        return parts[0] if self.axis is None else np.stack(parts, place_of(self.blocks[0].write, self.axis))
