"""Read and write images with their calibration, and settings with their PSF."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import Any

from ..psf import Recipe
from ..settings import Settings
from .provenance import Provenance, provenance_of, read_provenance
from .reading import READ_SUFFIXES, open_scenes, reader_name, scene_behind
from .scene import Scene
from .settings_file import read_settings, save_settings
from .writing import FORMATS, write_image

__all__ = [
    "FORMATS",
    "READ_SUFFIXES",
    "Provenance",
    "Scene",
    "load_settings",
    "open_scenes",
    "read_provenance",
    "reader_name",
    "save_settings",
    "scene_behind",
    "write_image",
]


def __getattr__(name: str) -> Any:
    """Release 0.1 exported `recipes_from` from here."""
    if name == "recipes_from":
        return importlib.import_module("napari_kltgv.runs").recipes_from
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def load_settings(
    path: str | os.PathLike[str], *, for_other_files: bool = False
) -> tuple[Settings, tuple[Recipe, ...]]:
    """The settings and PSF recipes in a settings file, or in an image that napari-kltgv restored.

    `for_other_files` leaves out the axes and voxel size that such an image took from its own input.
    """
    if reader_name(Path(path)) is None:
        return read_settings(Path(path))
    provenance = provenance_of(Path(path))
    own = provenance.from_file if for_other_files else ()
    return provenance.settings.with_changes(**dict.fromkeys(own)), provenance.psf
