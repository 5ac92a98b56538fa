"""An image's result layers. A run replaces only those that it covers, and only once it has finished."""

from __future__ import annotations

import math
from collections.abc import Sequence

from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...files import Provenance
from ...runs.record import merged
from .output import (
    RESTORED,
    Mark,
    fill,
    forget_mark,
    is_kept,
    mark_of,
    outputs_of,
    remove_quietly,
    rename,
)
from .placement import Placement
from .source import Source, region_shape

RECORD, UNFINISHED = "kltgv", "kltgv_unfinished"
"""The metadata that holds a finished run's record, and the metadata that holds any other's."""


def record_in(layer: Layer) -> dict[str, object] | None:
    return layer.metadata.get(RECORD) or layer.metadata.get(UNFINISHED)


def finished_record(channels: Sequence[Layer | None]) -> Provenance | None:
    """The record of one result, or of an image's split channels, some of which may have none."""
    records = [
        Provenance(**each.metadata[RECORD]) if each and RECORD in each.metadata else None for each in channels
    ]
    if len(records) < 2 or not any(records):
        return next(iter(records), None)
    whole = getattr(next(filter(None, channels)).metadata.get("kltgv_scene"), "whole", None)
    return merged(records, whole.axes.index("C") if whole else 0)


def chosen_result(viewer: ViewerModel, source: Layer) -> Image | None:
    """The one that is selected, or else the most complete, or else the newest."""

    def rank(layer: Image) -> tuple[bool, bool, int, int]:
        mark = mark_of(layer)
        return layer in viewer.layers.selection, RECORD in layer.metadata, _size(mark), mark.serial

    return max(outputs_of(viewer, source, RESTORED), key=rank, default=None)


def take_its_place(viewer: ViewerModel, source: Source, new: Image, suffix: str) -> Image:
    """The layer that holds the finished result `new` from now on. `suffix` tells it from larger ones."""
    if is_kept(new):
        return new
    earlier = [
        each for each in outputs_of(viewer, source.layer, RESTORED) if each is not new and not is_kept(each)
    ]
    covered = [each for each in earlier if _covers(mark_of(new), mark_of(each))]
    mark_of(new).hidden.update(*(mark_of(each).hidden for each in covered))
    # The user may have linked the earlier layer, or changed its colours.
    heir = next((each for each in covered if each.data.ndim == new.data.ndim), new)
    if heir is not new:
        fill(heir, new.data, Placement.of(new))
        heir.metadata.pop(UNFINISHED, None)
        heir.metadata.update(new.metadata)
        heir.blending, heir.visible = new.blending, new.visible
        viewer.layers.move(viewer.layers.index(heir), viewer.layers.index(new))
    for layer in [*covered, new]:
        if layer is not heir:
            forget_mark(layer)  # or its going would bring the input back into view
            remove_quietly(viewer, layer)
    name = f"{source.name} {RESTORED}"
    rename(heir, name if heir.name == name or name not in viewer.layers else f"{name} ({suffix})")
    return heir


def _covers(new: Mark, old: Mark) -> bool:
    """One plane also takes the place of another, so that trials do not pile up."""
    if len(new.region) != len(old.region) or not new.channels >= old.channels:
        return False
    if new.is_plane and old.is_plane:
        return _size(new) >= _size(old)
    return all(a.start <= b.start and a.stop >= b.stop for a, b in zip(new.region, old.region, strict=True))


def _size(mark: Mark) -> int:
    return math.prod(region_shape(mark.region)) * len(mark.channels)
