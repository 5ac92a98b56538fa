"""A run as a paragraph for the methods of a paper."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..files import Provenance
from ..psf import Recipe
from ..settings import Settings

CITATION = (
    "Daniela di Serafino, Germana Landi and Marco Viola. TGV-based restoration of Poissonian images with "
    "automatic estimation of the regularization parameter. 2021."
)
_RULES = {
    "auto": "chosen automatically from the data",
    "balancing": "chosen by the balancing rule of that paper",
}


def methods_text(record: Provenance, asked: Settings, channels: Sequence[str]) -> str:
    """`record` has the values that were used, and `asked` tells which of them were estimated."""
    used = record.settings
    recipes = record.psf * len(channels) if len(record.psf) == 1 else record.psf
    names = {
        c: name
        for c, (name, each) in enumerate(zip(channels, recipes, strict=False))
        if each.kind != "unchanged"
    }

    def per_channel(value: Any, words: Callable[[Any], str]) -> str:
        is_each = isinstance(value, tuple) and len(value) == len(channels)
        texts = {name: words(value[c] if is_each else value) for c, name in names.items()}
        if len(set(texts.values())) == 1:
            return next(iter(texts.values()))
        return "; ".join(f"{text} ({name})" for name, text in texts.items())

    how = "as volumes" if used.volume else "plane by plane"
    solver = " with the paper's own solver" * (used.solver == "paper")
    weights = (
        "scaled to the local brightness"
        if used.adaptive
        else "uniform"
        if isinstance(used.weights, str)
        else "weighted by a given map"
    )
    rule = _RULES[asked.lam] if isinstance(asked.lam, str) else "fixed"
    sentences = [
        f"Images were restored {how} with napari-kltgv {record.version} (model {used.model}){solver}. It "
        "minimises the Poisson (Kullback-Leibler) misfit, weighted by λ, plus second-order total generalized "
        "variation (di Serafino, Landi and Viola, 2021).",
        f"The point-spread function was {per_channel(recipes, _psf)}.",
        f"λ was {rule}: {per_channel(used.lam, _numbers)}.",
        f"Smoothing was {weights}, with β = {used.beta:g}.",
    ]
    if np.any(used.time_smoothing):
        strength = per_channel(used.time_smoothing, _numbers)
        sentences.append(f"Frames were also smoothed along time, with a relative weight of {strength}.")
    if np.any(used.spots):
        as_points = per_channel(used.spots, lambda on: "yes" if on else "no")
        sentences.append(f"Spots were treated as points{f': {as_points}' * (as_points != 'yes')}.")
    if used.camera is not None:
        origin = "estimated from the images" if asked.camera == "auto" else "set"
        sentences.append(f"The camera model was {origin}: {per_channel(used.camera, _camera)}.")
    if np.any(used.background):
        level = f"of {_numbers(used.background)}" if np.ndim(used.background) < 2 else "image"
        sentences.append(f"A background {level} was subtracted.")
    if left := [name for c, name in enumerate(channels) if c not in names]:
        sentences.append(f"Not processed: {', '.join(left)}.")
    return f"{' '.join(sentences)}\n\n{CITATION}"


def _psf(recipe: Recipe) -> str:
    if optics := recipe.optics:
        pinhole = f", pinhole {optics.pinhole_au:.3g} AU" * (optics.modality == "confocal")
        return f"computed for {recipe.describe()} emission{pinhole}"
    if recipe.kind == "estimate":
        found = np.atleast_1d(recipe.sigma if recipe.sigma is not None else 0)
        if not found.any():
            return "estimated from the image as too narrow to undo, so only noise was removed"
        return f"estimated from the image as a Gaussian of σ = {_sigma(found)} px"
    return {
        "guess": "assumed to be a Gaussian of σ = 1 px",
        "gaussian": f"a Gaussian of σ = {_sigma(recipe.sigma or 1)} px",
        "measured": "given as an image",
        "beads": "averaged from images of beads",
        "denoise": "left out, so only noise was removed",
    }.get(recipe.kind, recipe.describe())


def _sigma(sigma: Any) -> str:
    steps = [f"{each:.3g}" for each in np.atleast_1d(sigma)]
    return steps[0] if len(set(steps)) == 1 else " × ".join(steps)


def _numbers(value: Any) -> str:
    low, high = (f"{float(f'{each:.3g}'):g}" for each in (np.min(value), np.max(value)))
    return low if low == high else f"{low} to {high}"


def _camera(camera: Any) -> str:
    if camera is None:
        return "none"
    gain, offset, noise = map(_numbers, (camera.gain, camera.offset, camera.read_noise))
    return f"gain {gain}, offset {offset}, read noise {noise}"
