"""Split an array, as a file stores it, into the images that the user took."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

from ..errors import InputError
from .header import Header, Series
from .limits import check_scenes, check_size
from .plausibility import believed
from .scene import UNNAMED_AXES, Scene, name_axes


def scenes_of(series: Series) -> list[Scene]:
    data = series.data
    check_size(data.shape, data.name)
    axes, lateral = _upright(list(series.letters), data.shape)
    kept = "YX" if series.squeeze else "TCZYX"
    single = {i: 0 for i, letter in enumerate(axes) if data.shape[i] == 1 and letter not in kept}
    levels = [level.at(single) for level in (data, *series.pyramid)]
    axes = [letter for i, letter in enumerate(axes) if i not in single]
    shape, notes = levels[0].shape, []

    if lateral:
        notes.append(f"This is a section along {lateral} and Z. Its depth is treated, and stored, as Y.")
    if "S" in axes and "C" not in axes and (axes[-1] != "S" or shape[-1] not in (3, 4)):
        axes[axes.index("S")] = "C"
    if guessed := "?" in axes:
        axes = name_axes(axes, shape)
        notes.append(f"{UNNAMED_AXES} They are taken as {''.join(axes)}; if that is wrong, set `axes`.")
    if "Y" not in axes or "X" not in axes:
        raise InputError(f"{data.name} holds no image: its axes are {''.join(axes)}, of size {shape}.")

    extra = [i for i, letter in enumerate(axes) if letter not in set("TCZYXS") or letter in axes[i + 1 :]]
    check_scenes(math.prod(shape[i] for i in extra), data.name)
    sizes = {letter: shape[i] for i, letter in enumerate(axes) if i not in extra}
    scenes = []
    for position in itertools.product(*(range(shape[i]) for i in extra)):
        place = dict(zip(extra, position, strict=True))
        by_letter = {axes[i]: at for i, at in place.items()}
        header = series.header_at(by_letter) if series.header_at else series.header
        if header is None:
            continue
        name = header.name
        if name == series.header.name:
            name = " ".join([name, *(f"#{at + 1}" for at in position)]).strip()
        header = replace(_turned(header, lateral), name=name, notes=[*header.notes, *notes])
        full, *coarser = (level.at(place) for level in levels)
        scenes.append(
            Scene(
                full,
                "".join(sizes),
                axes_guessed=guessed,
                sideways=bool(lateral),
                pyramid=tuple(coarser),
                files=series.files,
                **believed(header, sizes),
            )
        )
    return scenes


def _upright(axes: list[str], shape: tuple[int, ...]) -> tuple[list[str], str | None]:
    """A single section through depth gets Y for its Z. Also returns the axis that it runs along."""
    sizes = dict(zip(axes, shape, strict=True))
    if sizes.get("Z", 1) == 1 or (sizes.get("Y", 1) == 1) == (sizes.get("X", 1) == 1):
        return axes, None
    lateral = "X" if sizes.get("X", 1) > 1 else "Y"
    renamed = {"Z": "Y", "X": "Z", "Y": "Z"} | {lateral: "X"}
    return [renamed.get(letter, letter) for letter in axes], lateral


def _turned(header: Header, lateral: str | None) -> Header:
    if lateral is None:
        return header
    steps = header.steps
    return replace(header, steps={"T": steps.get("T"), "Y": steps.get("Z"), "X": steps.get(lateral)})
