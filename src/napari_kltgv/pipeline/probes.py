"""The crops on which λ is tried."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..results import Index
from ..solver import Solution
from ..tuning import holdout
from ..tuning.formulation import Formulation
from ..tuning.observation import Observation
from ..tuning.structure import richest_crops
from .channels import ChannelModel
from .layout import Layout
from .sampling import Sample

# By the number of spatial axes.
CROP = {2: (224, 224), 3: (24, 96, 96)}
MOST_CROPS = {2: 4, 3: 2}


@dataclass(frozen=True, eq=False)
class Probe:
    """A part of the input. `hidden_data` are its values at the `scored` pixels, unseen by `model`."""

    index: Index
    model: Formulation
    scored: np.ndarray
    hidden_data: np.ndarray

    def squared_error(self, solution: Solution) -> float:
        return float(
            np.square(self.hidden_data - holdout.prediction(solution)[self.scored], dtype=float).sum()
        )


def whole_probes(layout: Layout, sample: Sample, channel: ChannelModel) -> list[Probe]:
    """The representative patches, with nothing hidden."""
    return [
        Probe(
            layout.index(channel.number, patch.slice, patch.region),
            channel.formulate(patch.observation),
            np.zeros(patch.observation.pixels.shape, bool),
            np.empty(0),
        )
        for patch in sample.patches
    ]


def hiding_probes(layout: Layout, sample: Sample, channel: ChannelModel) -> list[Probe]:
    """At least two crops rich in structure. Each hides other pixels, so they may overlap."""
    probes = []
    for fold, (index, crop) in enumerate(_crops(layout, sample, channel)):
        scored, hidden = holdout.hidden_pixels(crop.pixels.shape, sample.noise.guard, fold)
        if crop.missing.known is not None:
            scored = scored & crop.missing.known
        model = channel.formulate(crop.hiding(hidden))
        probes.append(Probe(index, model, scored, crop.pixels[scored] - model.floor))
    return probes


def _crops(layout: Layout, sample: Sample, channel: ChannelModel) -> Iterator[tuple[Index, Observation]]:
    ndim = len(layout.slice_shape)
    patches = sample.patches[: MOST_CROPS[ndim]]
    for patch in patches:
        shape = patch.observation.pixels.shape
        for crop in richest_crops(patch.structure, shape, CROP[ndim], count=2 if len(patches) == 1 else 1):
            region = tuple(
                slice(whole.start + part.start, whole.start + part.stop)
                for whole, part in zip(patch.region, crop, strict=True)
            )
            yield layout.index(channel.number, patch.slice, region), patch.observation.cropped(crop)
