"""``napari-kltgv info``: what was understood of a file."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..files import Provenance, Scene, open_scenes, read_provenance
from ..runs import recipes_from
from ..runs.axes import voxel_text
from .words import lam_text, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="An image file, or an OME-Zarr.")


def run(args: argparse.Namespace) -> int:
    status = 0
    for path in args.files:
        try:
            scenes, provenance = open_scenes(path), read_provenance(path)
        except InputError as error:
            print(printable(str(error)), file=sys.stderr)
            status = 1
            continue
        for number, scene in enumerate(scenes, 1):
            title = f", scene {number} of {len(scenes)} {scene.name}".rstrip() if len(scenes) > 1 else ""
            print(printable(f"{path}{title}"))
            for label, text in [*_rows(scene), *(_made(provenance) if provenance else _planned(scene))]:
                print(f"  {label:<12}{printable(text)}")
    return status


def _rows(scene: Scene) -> Iterator[tuple[str, str]]:
    yield "Axes", f"{scene.axes}{' (a guess)' * scene.axes_guessed}"
    yield "Size", f"{' × '.join(map(str, scene.data.shape))}, {scene.data.dtype}"
    letters = "ZYX"[-len(scene.spacing) :] if scene.spacing else ""
    yield "Voxel size", voxel_text(scene.spacing) + (f" ({letters})" if letters else "")
    if scene.time_step:
        yield "Time step", f"{scene.time_step:.4g} s"
    optics = [
        scene.modality,
        scene.na and f"NA {scene.na:.3g}",
        scene.immersion_index and f"immersion index {scene.immersion_index:.4g}",
    ]
    yield "Optics", ", ".join(each for each in optics if each) or "unknown"
    for number in range(scene.sizes.get("C", 1)):
        facts = [
            form.format(values[number])
            for form, values in [
                ("{}", scene.channel_names),
                ("emission {:.0f} nm", scene.emission_nm),
                ("excitation {:.0f} nm", scene.excitation_nm),
                ("pinhole {:.2g} AU", scene.pinhole_au),
            ]
            if values and values[number]
        ]
        if facts:
            yield f"Channel {number}", ", ".join(facts)
    yield from (("Note", note) for note in scene.notes)


def _planned(scene: Scene) -> Iterator[tuple[str, str]]:
    recipes = recipes_from(scene)
    guessed = [str(number) for number, recipe in enumerate(recipes) if recipe.kind == "guess"]
    if len(guessed) == len(recipes):
        known = {"--na": scene.na, "--emission-nm": scene.emission_nm, "--spacing": scene.spacing}
        flags = " ".join(flag for flag, value in known.items() if not value) or "--na --emission-nm"
        yield "PSF", f"will be a guess, unless you give --psf, or {flags}"
    else:
        yield "PSF", "from the optics" + f", but a guess for channel {', '.join(guessed)}" * bool(guessed)


def _made(provenance: Provenance) -> Iterator[tuple[str, str]]:
    scene = "" if provenance.scene is None else f", scene {provenance.scene + 1}"
    yield "Restored", f"from {provenance.input}{scene}, by napari-kltgv {provenance.version}"
    yield "λ", lam_text(provenance.settings.lam)
    yield from (("PSF", recipe.describe()) for recipe in provenance.psf)
    yield from (("Warning" if note in provenance.warnings else "Note", note) for note in provenance.notes)
