"""Micro-Manager's stacks: each file lists where its planes lie, and a summary says what was planned.

tifffile reads them too, but takes our outputs in the same folder for more of their files.
"""

from __future__ import annotations

import copy
import glob
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..header import Channel, Header, Series
from ..lazy import Box, Frames, LazyImage, box_shape, read_raw
from ..limits import cut_off
from ..units import micrometres, positive
from ..vocabulary import colour_of, well_in
from .ome_set import OmeSet

_PLANNED = {"C": "Channels", "Z": "Slices", "T": "Frames", "R": "Positions"}
"""In the order of the index map's columns."""

_PAGE_HEADER_BYTES = 162

Stored = dict[tuple[int, ...], tuple[Path, int]]
"""The file and offset of each plane."""


def is_stack(tiff: Any) -> bool:
    stated = (tiff.micromanager_metadata or {}) if tiff.is_micromanager else {}
    return "IndexMap" in stated and {"MicroManagerVersion", "Frames"} <= stated.get("Summary", {}).keys()


def siblings(path: Path) -> list[Path]:
    """The files of the same acquisition."""
    prefix, mark, _ = path.name.partition("_MMStack")
    named_alike = sorted(path.parent.glob(f"{glob.escape(prefix)}{mark}*.tif")) if mark else []
    return [each for each in named_alike if "_restored." not in each.name]


def series(tiff: Any, ome: OmeSet) -> Series:
    path, summary, page = ome.opened, tiff.micromanager_metadata["Summary"], tiff.pages.first
    planned = {letter: int(summary.get(key) or 1) for letter, key in _PLANNED.items()}
    stored, notes = _index(tiff), list(ome.notes)
    for other in siblings(path) if len(stored) < math.prod(planned.values()) else []:
        with tifffile.TiffFile(other) as file:
            if is_stack(file) and file.pages.first.shape == page.shape:
                stored = _index(file) | stored
            else:
                notes.append(f"{other.name} is skipped: it is cut off, or from another acquisition.")
    if not stored:
        raise cut_off(path.name)

    axes = ("TR" if summary.get("TimeFirst", True) else "RT") + (
        "ZC" if summary.get("SlicesFirst", True) else "CZ"
    )
    stored = {tuple(key["CZTR".index(letter)] for letter in axes): each for key, each in stored.items()}
    taken = {
        letter: sorted(set(values)) for letter, values in zip(axes, zip(*stored, strict=True), strict=True)
    }
    grid = tuple(map(len, taken.values()))
    notes += [
        f"Only {len(taken[letter])} of the {count} {_PLANNED[letter].lower()} that were planned are here."
        for letter, count in planned.items()
        if len(taken[letter]) < count
    ]
    if empty := math.prod(grid) - len(stored):
        notes.append(f"{path.name} lacks {empty} of its {math.prod(grid)} planes. They are taken as empty.")

    def header_at(place: Mapping[str, int]) -> Header:
        header = _position(ome, summary, taken["R"][place.get("R", 0)])
        if len(header.channels) > taken["C"][-1]:
            header.channels = [header.channels[number] for number in taken["C"]]
        return replace(header, notes=header.notes + notes)

    reader = _PlaneReader(
        stored, list(taken.values()), page.shape, np.dtype(tiff.byteorder + page.dtype.char)
    )
    data = LazyImage(Frames(reader, page.ndim), grid + page.shape, page.dtype, path.name)
    files = dict.fromkeys([path, *(stored[key][0] for key in sorted(stored))])
    names = {header.name for header in ome.headers}
    common = Header(names.pop() if len(names) == 1 else "")
    return Series(data, axes + page.axes, common, header_at, files=tuple(files))


def complete(header: Header, summary: dict[str, Any]) -> None:
    """Add from the summary what the OME header lacks."""
    steps: dict[str, Any] = dict.fromkeys("YX", positive(summary.get("PixelSize_um")))
    steps["Z"], steps["T"] = (
        micrometres(summary.get("z-step_um"), "um"),
        positive(summary.get("Interval_ms"), 1e-3),
    )
    header.steps = steps | {letter: step for letter, step in header.steps.items() if step}
    header.sources = dict.fromkeys(["spacing", "time_step"], "Micro-Manager's summary") | header.sources
    header.channels = header.channels or [Channel(name) for name in summary.get("ChNames", ())]
    for channel, colour in zip(header.channels, summary.get("ChColors") or (), strict=False):
        if isinstance(colour, int):
            channel.colour = colour_of(colour >> 16, colour >> 8, colour)


def _index(tiff: Any) -> Stored:
    page, file = tiff.pages.first, tiff.filehandle
    stored = {}
    for *place, offset in tiff.micromanager_metadata["IndexMap"].tolist():
        start = page.dataoffsets[0] if offset == page.offset else offset + _PAGE_HEADER_BYTES
        if offset and start + page.nbytes <= file.size:
            stored[tuple(place)] = Path(file.path), start
    return stored


def _position(ome: OmeSet, summary: dict[str, Any], number: int) -> Header:
    header = copy.deepcopy(ome.headers[min(number, len(ome.headers) - 1)]) if ome.headers else Header()
    if number >= len(ome.headers):
        header.position, header.well = {}, ""
    with header.optional("its acquisition"):
        complete(header, summary)
        # The OME header of some versions gives every position the first one's label.
        listed = summary.get("StagePositions") or summary.get("InitialPositionList") or ()
        if number < len(listed) and (label := listed[number].get("label") or listed[number].get("Label")):
            header.name = header.name if label in header.name else f"{header.name} {label}".strip()
            header.well = well_in(label)
    return header


@dataclass(frozen=True)
class _PlaneReader:
    stored: Stored
    taken: list[list[int]]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, position: tuple[int, ...], box: Box) -> np.ndarray:
        key = tuple(values[rank] for values, rank in zip(self.taken, position, strict=True))
        if key not in self.stored:
            return np.zeros(box_shape(box), self.dtype)
        return read_raw(*self.stored[key], self.shape, self.dtype, box)
