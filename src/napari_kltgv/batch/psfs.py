"""The PSF arrays for one scene."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import Scene, recipes_from
from ..files.file_optics import as_seen_in
from ..files.reading import only_scene
from ..files.stored_arrays import read_array
from ..psf import Recipe, build
from ..settings import Settings


def choose_recipes(
    scene: Scene, settings: Settings, recipes: Sequence[Recipe], optics: Mapping[str, Any]
) -> tuple[Recipe, ...]:
    """`recipes` as they apply to this scene, or else those of its file. `settings` are reconciled with it."""
    restored_as = dict(zip(scene.axes, settings.axes or "", strict=False))
    depth = restored_as.get("Z", "Z")
    seen = replace(scene, spacing=settings.spacing, sideways=scene.sideways or depth == "Y")
    chosen = tuple(as_seen_in(seen, recipe) for recipe in recipes) or recipes_from(seen, optics)
    if depth == "X" and any(recipe.kind == "optics" for recipe in chosen):
        raise InputError(
            "A PSF from the optics needs depth along Z or Y. Change the axes, or give another PSF."
        )
    return chosen


def source_files(recipes: Sequence[Recipe]) -> list[Path]:
    """The files that measured PSFs come from."""
    paths = [Path(recipe.source or "") for recipe in recipes if recipe.kind in ("measured", "beads")]
    for path in paths:
        if not (path.name and path.exists()):
            raise InputError(
                f"The PSF {str(path)!r} is not a file. If it is a layer, save it and name its file."
            )
    return paths


def build_psfs(
    recipes: Sequence[Recipe], scene: Scene, settings: Settings
) -> tuple[list[Any], tuple[str, ...]]:
    """One PSF for all channels or one for each, and their notes."""
    channels = scene.sizes.get("C", 1) * scene.sizes.get("S", 1)
    psfs: list[Any] = []
    notes: dict[str, list[int]] = {}
    for number, recipe in enumerate(recipes):
        images, spacing = _source(recipe) if source_files([recipe]) else ([None], None)
        if len(images) not in (1, channels):
            raise InputError(
                f"The PSF {recipe.source} has {len(images)} channels, and the image has {channels}. "
                "Give a PSF with one channel, or with as many as the image."
            )
        for image in images if len(recipes) == 1 else [images[number % len(images)]]:
            built = build(
                replace(recipe, source_spacing=recipe.source_spacing or spacing),
                spacing=settings.spacing,
                volume=settings.volume,
                source_image=image,
                center=settings.center_psf,
            )
            for note in built.notes:
                notes[note] = [*notes.get(note, []), len(psfs)]
            psfs.append(built.psf)
    return psfs, tuple(_about(channels, len(psfs)) + note for note, channels in notes.items())


def _about(channels: list[int], count: int) -> str:
    return "" if len(channels) == count else f"Channel {', '.join(map(str, channels))}: "


def _source(recipe: Recipe) -> tuple[list[Any], tuple[float, ...] | None]:
    """A PSF file's channels as (Z,) Y, X, and its voxel size."""
    path = Path(recipe.source or "")
    if path.suffix.lower() == ".npy":
        return [read_array(path)], None
    scene = only_scene(path)
    scene = scene.at(**{letter: 0 for letter, size in scene.sizes.items() if size == 1 and letter in "TCZ"})
    if {"T", "Z"} <= set(scene.axes):
        raise InputError(f"The PSF {path.name} is a time series of stacks. Save one time point of it.")
    # A bead's only series is its depth, whatever the acquisition software called it.
    axes, pixels = scene.axes.replace("T", "Z"), np.asarray(scene.data)
    pixels = pixels.transpose([axes.index(letter) for letter in "CZYXS" if letter in axes])
    pixels = pixels.mean(axis=-1) if "S" in axes else pixels
    # Many programs write 1 µm where they do not know.
    calibrated = scene.spacing is not None and set(scene.spacing) != {1.0}
    return list(pixels) if "C" in axes else [pixels], scene.spacing if calibrated else None
