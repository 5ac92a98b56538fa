"""Turn the inputs of a batch into work, and decide what may be written, kept or resumed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import FORMATS, open_scenes
from ..files.finding import output_stems, split_suffix, stack_hints
from ..files.provenance import read_record
from ..files.writing import format_of
from ..psf import Recipe
from ..runs import begin, source_files
from ..settings import Settings
from . import fingerprint
from .events import Outcome
from .guard import Guard, identity
from .work import Work


@dataclass(frozen=True)
class Batch:
    """What is the same for every input. `output` is one image if its suffix says so, or else a folder."""

    output: Path
    settings: Settings
    recipes: tuple[Recipe, ...] = ()
    optics: Mapping[str, Any] = field(default_factory=dict)
    format: str | None = None
    resume: bool = False
    overwrite: bool = False
    restore_transmitted: bool = False

    def __post_init__(self) -> None:
        if not self.is_one_image and self.output.is_file():
            raise InputError(f"{self.output} is a file. Name a folder, or an image such as restored.ome.tif.")

    @property
    def is_one_image(self) -> bool:
        return format_of(self.output, self.format) is not None

    @property
    def chosen_format(self) -> str:
        return format_of(self.output, self.format) or self.format or "ome-tiff"

    def output_for(self, stem: Path, scene: int | None) -> Path:
        label = "" if scene is None else f"_s{scene + 1}"
        if self.is_one_image:
            return self.output.with_name(label.join(split_suffix(self.output.name)))
        return self.output / f"{stem}{label}_restored{FORMATS[self.chosen_format].suffix}"


def list_work(
    inputs: dict[Path, bool], batch: Batch, setting_files: Sequence[Path]
) -> Iterator[Work | Outcome]:
    """The work on each scene, or why there is none. Only headers are read."""
    earlier = {path for path, named in inputs.items() if not named and _is_earlier_output(path, batch.output)}
    for path in sorted(earlier):
        yield Outcome(path.name, "skipped", notes=("It is the output of an earlier run.",))
    stems = output_stems([path for path in inputs if path not in earlier])
    if batch.is_one_image and len(stems) > 1:
        raise InputError(
            f"{len(stems)} inputs cannot go into the one image {batch.output.name}. Name a folder."
        )
    psf_files = source_files(batch.recipes)
    guard, psf_print = Guard([*stems, *psf_files, *setting_files]), fingerprint.of_files(psf_files)
    roles = {identity(path): "the mask, background or weights" for path in setting_files}
    roles |= {identity(path): "the PSF" for path in psf_files}
    sets: dict[Path, str] = {}
    hints = stack_hints(stems)
    for path, stem in stems.items():
        name = str(stem.with_name(path.name))
        if path.resolve() in sets:
            yield Outcome(
                name, "skipped", notes=(f"It belongs to the same image as {sets[path.resolve()]}.",)
            )
            continue
        if not inputs[path] and path.exists() and (role := roles.get(identity(path))):
            yield Outcome(name, "skipped", notes=(f"It is {role}.",))
            continue
        try:
            scenes = [replace(each, notes=each.notes + hints.get(path, ())) for each in open_scenes(path)]
            members = list(dict.fromkeys(each.resolve() for scene in scenes for each in scene.files))
            input_print = fingerprint.of_files(members)
        except (InputError, OSError) as error:
            yield Outcome(name, "failed", error=str(error))
            continue
        sets |= dict.fromkeys(members, name)
        for count, scene in enumerate(scenes):
            number = count if len(scenes) > 1 else None
            label = name if number is None else f"{name}, scene {count + 1}"
            label += f" (well {scene.well})" * bool(scene.well)
            try:
                guard.check(output := batch.output_for(stem, number))
                labelled, asked = begin(
                    scene,
                    batch.settings,
                    batch.recipes,
                    batch.optics,
                    str(path),
                    number,
                    batch.restore_transmitted,
                )
                asked = replace(asked, fingerprint={"input": input_print, "psf_files": psf_print})
                yield Work(label, labelled, asked, output, batch.chosen_format)
            except (InputError, OSError) as error:
                yield Outcome.failure(label, error)


def _is_earlier_output(path: Path, output: Path) -> bool:
    if not path.resolve().is_relative_to(output.resolve()) or "_restored." not in path.name:
        return False
    try:
        return read_record(path) is not None
    except InputError:
        return False
