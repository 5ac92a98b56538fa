"""An image's axes and voxel size. The settings win over a viewer's layer, and the layer over the file."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..files import Scene
from ..files.scene import PER_CHANNEL, PLACEHOLDER_PIXEL, name_axes
from ..files.units import micrometres, seconds
from ..settings import Settings

CHANNEL_LETTERS = "CS"
_SERIES = "Q"
_LETTER_OF_LABEL = {"time": "T", "frame": "T", "channel": "C", "channels": "C", "ch": "C", "depth": "Z"}
_LETTER_OF_LABEL |= {letter.lower(): letter for letter in "TCZYX"}


def scene_for(data: Any, known: Scene | None = None, rgb: bool = False) -> Scene:
    """An array with what its file says, as far as that still fits it, or else with guessed axes."""
    shape = tuple(data.shape)
    if known is None or len(known.axes) != len(shape) or (rgb and not known.axes.endswith("S")):
        letters = name_axes([*"?" * (len(shape) - rgb - 2), *"YX", *"S" * rgb], shape)
        return Scene(data, "".join(letters), axes_guessed=True, files=known.files if known else ())
    channels = dict(zip(known.axes, shape, strict=True)).get("C", 1)
    lost: dict[str, Any] = {name: () for name in PER_CHANNEL if len(getattr(known, name)) != channels}
    return replace(known, data=data, pyramid=(), **lost)


def as_layer_says(scene: Scene, layer: Mapping[str, Any]) -> Scene:
    """`scene` with a layer's `axis_labels` where its own axes are a guess, and the layer's `scale`."""
    if scene.axes_guessed and (letters := axes_from_labels(layer.get("axis_labels") or ())):
        scene = scene.renamed(letters + scene.axes[len(letters) :])
    scale = dict(zip(scene.axes, map(abs, map(float, layer.get("scale", ()))), strict=False))
    units = dict(zip(scene.axes, layer.get("units") or (), strict=False))
    stated = {key: (seconds if key == "T" else micrometres)(scale[key], units.get(key)) for key in scale}
    steps = scene.steps | {letter: step for letter, step in stated.items() if step}
    unitless = {letter: step for letter, step in scale.items() if letter in "ZYX"}
    if not _spacing(steps, "ZYX") and set(unitless.values()) != {1.0}:
        steps |= unitless  # by napari's custom, these are micrometres
    return replace(scene, spacing=_spacing(steps, _present(scene.axes)), time_step=steps.get("T"))


def axes_from_labels(labels: Sequence[str]) -> str | None:
    """The letters that a layer's axis labels spell, if they name an axis beyond the plane."""
    letters = "".join(_LETTER_OF_LABEL.get(str(label).strip().lower(), _SERIES) for label in labels)
    if letters.endswith(_SERIES * 2):
        letters = letters[:-2] + "YX"
    named = letters.replace(_SERIES, "")
    return letters if len(named) == len(set(named)) > 2 and {"Y", "X"} <= set(named) else None


def with_plane(axes: str, plane: Sequence[int]) -> str:
    """`axes` relettered so that the two axes of `plane` are Y and X: planes (0, 2) of ZYX give YZX."""
    if {axes[axis] for axis in plane} == {"Y", "X"}:
        return axes
    letters = ["Z" if letter in "YX" else letter for letter in axes]
    for axis, letter in zip(sorted(plane), "YX", strict=True):
        letters[axis] = letter
    if letters.count("Z") > 1:  # a plane through time, say: what is left is no volume
        letters = [_SERIES if letter == "Z" else letter for letter in letters]
    return "".join(letters)


def series_axes(axes: str) -> list[int]:
    """The axes along which slices follow each other."""
    return [axis for axis, letter in enumerate(axes) if letter not in CHANNEL_LETTERS + "YX"]


def section_of(own: str, axes: str) -> str | None:
    """Which of an image's `own` axes a run takes as its Z, Y and X, if `axes` only exchanges those three."""
    moved = {letter for pair in zip(own, axes, strict=False) if pair[0] != pair[1] for letter in pair}
    if not (moved and moved <= set("ZYX") and sorted(axes) == sorted(own)):
        return None
    return "".join(own[axes.index(letter)] if letter in axes else letter for letter in "ZYX")


def spacing_along(scene: Scene, axes: str) -> tuple[float, ...] | None:
    """The voxel size of a run that calls the scene's axes `axes`."""
    own = dict(zip(axes, scene.axes, strict=True))
    return _spacing({key: step for key, step in scene.steps.items() if key != "T"}, [*map(own.get, "ZYX")])


def reconciled(scene: Scene, settings: Settings, section: str | None = None) -> tuple[Scene, Settings]:
    """The scene as its output is to be labelled, and the settings with axes and spacing filled in.

    The settings win, with a note. If they only exchange Z, Y and X of a file that names its axes, they pick
    the plane to restore, and the output keeps the file's labels. `section` says so of any other file.
    """
    axes, notes = _with_omitted(scene, settings.axes or scene.axes), []
    if len(axes) != len(scene.axes):
        if scene.axes_guessed:
            return scene, settings  # the pipeline names the mismatch
        notes.append(f"The axes {axes} do not fit this image, so its own are used: {scene.axes}.")
        axes = scene.axes
    elif settings.axes and (scene.axes_guessed or not section_of(scene.axes, axes)):
        is_section = section and "Z" in axes and axes.index("Z") > axes.index("Y")
        own = axes.translate(str.maketrans("ZYX", str(section))) if is_section else axes
        if own != scene.axes and not scene.axes_guessed:
            notes.append(f"The file gives its axes as {scene.axes}, and they were taken as {own}.")
        scene = scene.renamed(own)

    in_scene = dict(zip(axes, scene.axes, strict=True))
    steps = scene.steps
    given = dict(zip("XYZ", reversed(settings.spacing or ()), strict=False))
    given = {in_scene.get(letter, letter): step for letter, step in given.items()}
    if any(not math.isclose(step, steps.get(letter, step), rel_tol=1e-3) for letter, step in given.items()):
        notes.append(
            f"The file gives a voxel size of {voxel_text(scene.spacing)}, and "
            f"{voxel_text(settings.spacing)} was used instead."
        )
    steps |= given
    spacing = settings.spacing if len(given) == 3 else _spacing(steps, [*map(in_scene.get, "ZYX")])
    said = [note for note in scene.notes if not (given and note.startswith(PLACEHOLDER_PIXEL))]
    scene = replace(scene, spacing=_spacing(steps, _present(scene.axes)), notes=(*said, *notes))
    return scene, settings.with_changes(axes=axes, spacing=spacing)


def voxel_text(spacing: tuple[float, ...] | None) -> str:
    return " × ".join(f"{step:.4g}" for step in spacing) + " µm" if spacing else "unknown"


def _with_omitted(scene: Scene, axes: str) -> str:
    """A viewer shows a file's channels one by one, and drops axes of length 1: `axes` may lack those."""
    letters = list(axes)
    for axis, (letter, size) in enumerate(scene.sizes.items()):
        if letter not in axes and (letter == "C" or size == 1) and not scene.axes_guessed:
            letters.insert(axis, letter)
    return "".join(letters) if len(letters) == len(scene.axes) else axes


def _present(axes: str) -> list[str | None]:
    return [letter if letter in axes else None for letter in "ZYX"]


def _spacing(steps: Mapping[str, float], letters: Sequence[str | None]) -> tuple[float, ...] | None:
    z, y, x = (steps.get(letter or "") for letter in letters)
    return None if not (y and x) else (z, y, x) if z else (y, x)
