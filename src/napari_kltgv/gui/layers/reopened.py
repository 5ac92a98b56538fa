"""A saved result that is opened again goes over its source, whichever reader opened either."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ... import files
from ...errors import InputError
from .output import role_of
from .source import Source


def lay_over_source(viewer: ViewerModel, layer: Layer) -> None:
    if not (isinstance(layer, Image) and layer.source.path) or role_of(layer):
        return
    try:
        record = files.read_provenance(Path(layer.source.path))
    except (InputError, OSError):
        return
    for each in viewer.layers if record else ():
        if isinstance(each, Image) and not role_of(each) and each is not layer:
            source = Source.of(each)
            if record and record.input in (source.name, str(Path(source.path or "").absolute())):
                lay_over(layer, source, record.region)
                return


def lay_over(layer: Image, source: Source, region: dict[str, list[int]]) -> None:
    """Axis by axis, since one of the two may have its channels split, or lack axes of length 1."""
    own = Source.of(layer)
    corner = [slice(region.get(letter, [0])[0], None) for letter in source.axes]
    theirs, letters = source.placement.cropped(corner), source.axes[: source.placement.ndim]
    if own.axes == source.axes:
        theirs.apply(layer)
        return
    shared = [(axis, letters.index(letter)) for axis, letter in enumerate(own.axes) if letter in letters]
    for name in ("scale", "translate", "units"):
        values = list(getattr(own.placement, name))
        for axis, other in shared:
            values[axis] = getattr(theirs, name)[other]
        if not np.array_equal(values, getattr(own.placement, name)):
            setattr(layer, name, values)
