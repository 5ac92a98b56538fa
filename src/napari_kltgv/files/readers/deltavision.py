"""DeltaVision DV and R3D."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import mrc
import numpy as np

from ..header import Channel, Header, Series
from ..lazy import LazyImage, read_raw
from ..limits import check_size
from ..vocabulary import objective_in

_SOURCES = dict.fromkeys(["spacing", "emission_nm", "transmitted"], "the DV header")
_SOURCES |= dict.fromkeys(["na", "immersion_index"], "the DV header's lens number")
_SOURCES |= dict.fromkeys(["excitation_nm", "position"], "the DV extended header")
_SOURCES["modalities"] = "the kind of file"


def read(path: Path) -> list[Series]:
    with mrc.DVFile(path) as file:
        check_size(file.shape, path.name)
        # softWoRx ends the name of a structured-illumination reconstruction in _SIR.
        header = Header(
            modality="SIM" if "SIR" in path.stem.split("_") else "widefield", sources=dict(_SOURCES)
        )
        header.steps = {letter: _as_typed(step) for letter, step in zip("XYZ", file.voxel_size, strict=True)}
        _, header.na, header.immersion_index = objective_in(file.lens)
        for number in range(file.hdr.nc):
            wave = getattr(file.hdr, f"wave{number + 1}", 0)
            # The polariser, which stands in the filter wheel for transmitted light, has a negative number.
            header.channels.append(Channel(emission_nm=wave, transmitted=wave < 0))
        if file.ext_hdr and file.hdr.n_ints == 8 and file.hdr.n_floats >= 14:
            with header.optional("each plane"):
                _read_planes(file, header)
        pixels = partial(read_raw, path, file.data.offset, file.shape, file.dtype)
        return [Series(LazyImage(pixels, file.shape, file.dtype, path.name), file.axes, header)]


def _read_planes(file: Any, header: Header) -> None:
    shape = (*file.shape[:3], file.hdr.n_ints + file.hdr.n_floats)
    # The library reads these records in this machine's byte order, whatever the file's.
    records = np.ndarray(shape, file.dtype.byteorder.replace("|", "=") + "f4", file.ext_hdr.buffer)
    first_slice = records.transpose([*map(file.axes.index, "ZTC"), 3])[0, :, :, file.hdr.n_ints :]
    header.times = first_slice[:, 0, 1].tolist()
    header.position = {
        letter: _as_typed(at) for letter, at in zip("XYZ", first_slice[0, 0, 2:5], strict=True)
    }
    for channel, record in zip(header.channels, first_slice[0], strict=True):
        channel.excitation_nm = float(record[10])


def _as_typed(number: float) -> float:
    """The header holds float32, which turns 0.3 into 0.30000001."""
    return float(f"{number:.7g}")
