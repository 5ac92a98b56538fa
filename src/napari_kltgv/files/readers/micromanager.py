"""Micro-Manager's stacks: one series over all positions and files, with a summary beside the OME header."""

from __future__ import annotations

import copy
import glob
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..header import Channel, Header, Series
from ..units import micrometres, positive
from ..vocabulary import colour_of, well_in
from .ome_set import OmeSet


def declared_planes(tiff: Any) -> int:
    summary = _summary(tiff)
    return math.prod(int(summary.get(key) or 1) for key in ("Channels", "Slices", "Positions", "Frames"))


def siblings(path: Path) -> list[Path]:
    """The files that tifffile takes for one acquisition, but for our outputs."""
    return [each for each in _named_alike(path) if "_restored." not in each.name]


def is_among_outputs(tiff: Any) -> bool:
    """Our outputs are named after their input, so tifffile would take them for more of its files."""
    path = Path(tiff.filehandle.path)
    return tiff.is_mmstack and len(siblings(path)) < len(_named_alike(path))


def describe(found: Series, tiff: Any, ome: OmeSet) -> None:
    summary, common = _summary(tiff), found.header
    _complete(common, summary)
    if len(ome.headers) < 2:
        return
    # Without the other files, tifffile counts from the first position that this one holds.
    count = dict(zip(found.letters, found.data.shape, strict=True)).get("R", 1)
    index = tiff.micromanager_metadata.get("IndexMap")
    start = int(index[:, 3].min()) if index is not None and count < summary.get("Positions", 1) else 0
    # The OME header of some versions gives every position the first one's label.
    listed = summary.get("StagePositions") or summary.get("InitialPositionList") or ()
    labels = [str(each.get("label") or each.get("Label") or "") for each in listed]

    def header_at(place: Mapping[str, int]) -> Header:
        if (number := start + place.get("R", 0)) >= len(ome.headers):
            return replace(common, position={}, well="")
        header = copy.deepcopy(ome.headers[number])
        _complete(header, summary)
        header.notes = list(dict.fromkeys(header.notes + common.notes))
        if number < len(labels):
            header.name += f" {labels[number]}" * (labels[number] not in header.name)
            header.well = well_in(labels[number])
        return header

    found.header_at = header_at


def _complete(header: Header, summary: dict[str, Any]) -> None:
    """Add what the OME header lacks."""
    steps = dict.fromkeys("YX", positive(summary.get("PixelSize_um")))
    steps |= {
        "Z": micrometres(summary.get("z-step_um"), "um"),
        "T": positive(summary.get("Interval_ms"), 1e-3),
    }
    header.steps = steps | {letter: step for letter, step in header.steps.items() if step}
    header.sources = dict.fromkeys(["spacing", "time_step"], "Micro-Manager's summary") | header.sources
    header.channels = header.channels or [Channel(name) for name in summary.get("ChNames", ())]
    for channel, colour in zip(header.channels, summary.get("ChColors") or (), strict=False):
        if isinstance(colour, int):
            channel.colour = colour_of(colour >> 16, colour >> 8, colour)


def _summary(tiff: Any) -> dict[str, Any]:
    return (tiff.micromanager_metadata or {}).get("Summary", {}) if tiff.is_micromanager else {}


def _named_alike(path: Path) -> list[Path]:
    prefix, mark, _ = path.name.partition("_MMStack")
    return sorted(path.parent.glob(f"{glob.escape(prefix)}{mark}*.tif")) if mark else []
