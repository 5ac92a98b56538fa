"""Check each block's result against its data, and warn where it may be wrong."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..measure import audit
from ..measure.depth import depth_changes
from ..measure.specimen import BLANK_BELOW, specimen_score
from ..measure.widths import thinnest_widths
from ..model.channel import ChannelModel
from ..model.formulation import Formulation
from ..results import Alert
from ..solver import Solution
from ..solver.spans import side_by_side
from .layout import Region

Findings = Mapping[str, Any]
"""What the check of one slice or tile found, as plain data: a batch stores it with the block.

A block lists those of its frames under "frames". Release 0.2 stored one in its place, with fewer keys.
"""

# A warning of lost detail needs this many cells of one block, and this share of those that show anything.
FEWEST_CELLS, LEAST_LOST_SHARE = 4, 0.03
MOST_NOISE_RISE = 1.1

LOST_DETAIL, INVENTED_DETAIL = "Detail was lost or changed", "Noise was made into false structure"
FALSE_TEXTURE = Alert(
    "Noise was amplified into false texture. Even regions came out rougher than they went in, so do not "
    "trust fine detail. Lower λ, or choose it per slice if only dim frames show this."
)


def check(model: Formulation, solution: Solution, image: np.ndarray, core: Region, threads: int) -> Findings:
    """Of a tile, only the `core` counts: its overlap is solved roughly."""
    channel, in_3d = model.channel, {}
    if channel.settings.volume:
        in_3d = {"light": model.light(image, core), **depth_changes(*model.signals(image, core))}
    recorded, image = model.observation.known_pixels()[core], image[core]
    measures = [
        lambda: thinnest_widths(recorded, image, channel.blur.width_px),
        lambda: checked_cells(channel, recorded - np.float32(model.floor), solution.model()[core], image),
        lambda: (
            audit.noise_levels(recorded, image),
            specimen_score(recorded, model.observation.line_variance),
        ),
    ]
    widths, cells, (noise, specimen) = side_by_side(measures, threads)
    lost, invented, structured = (int(each.sum()) for each in (cells.lost, cells.invented, cells.structured))
    return {
        "channel": channel.number,
        "noise": noise,
        "unexplained": lost if lost >= max(FEWEST_CELLS, LEAST_LOST_SHARE * structured) else 0,
        "cells": structured,
        "invented": invented,
        "all_cells": cells.lost.size,
        "specimen": round(specimen, 3),
        "widths": widths,
        **in_3d,
    }


def checked_cells(
    channel: ChannelModel, data: np.ndarray, model: np.ndarray, image: np.ndarray
) -> audit.Cells:
    """Points, and a slice rid of its haze, are meant to outdo their data. They are judged blurred again."""
    shown = model if channel.regime.has_points or channel.regime.has_haze else image
    brightness = channel.brightness if channel.settings.adaptive else 0.0
    cells = audit.Cells.of(data, model, shown, channel.gain or audit.plain_gain(data), brightness)
    # A frame that has its neighbours' photons rightly shows detail for which its own data are too noisy.
    return replace(cells, invented=np.zeros_like(cells.invented)) if channel.time_smoothing else cells


def is_blank(findings: Sequence[Findings]) -> bool:
    """Whether no slice or tile of a channel shows a specimen."""
    return max((each.get("specimen", 1) for each in findings), default=1) < BLANK_BELOW


def warnings_on(channel: ChannelModel, findings: Sequence[Findings]) -> Iterator[Alert]:
    lost, structured, invented, cells = (
        sum(each.get(key, 0) for each in findings)
        for key in ("unexplained", "cells", "invented", "all_cells")
    )
    levels = [each["noise"] for each in findings if each["noise"]]
    is_rougher = any(is_flat and after > MOST_NOISE_RISE * before for before, after, is_flat in levels)
    # Undoing haze raises all contrast, and that of the noise with it. A faint spot is rough as a point.
    if is_rougher and not (channel.regime.has_haze or channel.regime.has_points):
        yield FALSE_TEXTURE
    elif invented:
        remedy = "Lower λ" if channel.blur.psf is None else "Lower λ, or try a narrower PSF or none"
        yield Alert(
            f"{INVENTED_DETAIL} in {percent(invented, cells)} of the image. There the result shows detail "
            f"where the recording holds only noise, so do not trust it. {remedy}."
        )
    if lost:
        remedy = "Raise λ" if channel.blur.psf is None else "Try another PSF, or raise λ"
        yield Alert(
            f"{LOST_DETAIL} in {percent(lost, structured)} of the specimen. There the result does not match "
            f"what was recorded, so compare it with the input before you trust it. {remedy}."
        )


def is_about_structure(note: str) -> bool:
    """Whether a note warns of lost or invented structure, which `residuals` can locate."""
    return any(gist in note for gist in (LOST_DETAIL, INVENTED_DETAIL, FALSE_TEXTURE))


def percent(cells: int, among: int) -> str:
    return f"{max(cells / max(among, cells), 0.01):.0%}"
