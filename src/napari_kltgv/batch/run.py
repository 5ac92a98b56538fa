"""Restore files, or one array, straight to disk."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import Provenance, Scene
from ..files.finding import find_inputs, split_suffix
from ..files.stored_arrays import digest
from ..pipeline import machine
from ..pipeline.chunk_cache import cached
from ..psf import Recipe
from ..runs import begin
from ..runs.axes import scene_for
from ..runs.record import repeatable
from ..settings import Settings
from . import fingerprint
from .driver import drive
from .engines import Cluster, Threads
from .events import Meter, Outcome, Update
from .guard import Guard
from .holding import holding
from .listing import Batch, list_work
from .resuming import admit
from .work import Work

Name = str | os.PathLike[str]
Updates = Generator[Update, None, None]


def restore_files(
    inputs: Name | Iterable[Name],
    output: Name,
    settings: Settings | None = None,
    recipes: Sequence[Recipe] | None = None,
    *,
    optics: Mapping[str, Any] | None = None,
    setting_files: Iterable[Name] = (),
    format: str | None = None,
    hold_estimates: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    stop: Event | None = None,
    restore_transmitted: bool = False,
) -> Updates:
    """Restore every scene of some files straight to disk, as the command does. Memory need not hold them.

    Parameters
    ----------
    inputs : str, path, or several
        Files, folders, globs, and patterns such as ``img_t{T}_z{Z}_c{C}.tif``.
    output : str or path
        A folder, or for one input an image such as ``restored.ome.tif``.
    settings : Settings, optional
        They win over what each file says.
    recipes : sequence of psf.Recipe, optional
        The PSF, or one per channel, with the keys of a settings file's ``[[psf]]``, such as
        ``psf.Recipe("gaussian", sigma=1.5)``. By default it comes from each file's optics, or is estimated.
    optics : dict, optional
        Fields of `Optics` that override each file's.
    setting_files : sequence of path
        The files that array settings were read from. Like inputs, they are never replaced.
    format : str, optional
        "ome-tiff", "ome-zarr", "imagej" or "imagej16". By default, what the output's name says.
    hold_estimates : bool
        Use the first scene's λ, model, camera, brightness and estimated PSF for all the others.
    resume, overwrite : bool
        Keep what an earlier run finished; replace outputs that exist.
    scheduler : str, optional
        The address of a Dask cluster.
    stop : threading.Event, optional
        Setting it ends the run, as closing the generator does.
    restore_transmitted : bool
        Also restore channels that a file marks as transmitted light. Otherwise they are copied.

    Returns
    -------
    generator of Update
        The work goes on only while it is read. An update's `outcome` ends a scene, and has its `status`,
        `output`, `warnings` and `error`. A bad file is a failed outcome, and the rest go on.

    Raises
    ------
    InputError
        If the run cannot go on at all.

    Examples
    --------
    >>> from napari_kltgv.batch import restore_files
    >>> [each.outcome.status for each in restore_files("cells*.tif", "restored") if each.outcome]
    ['restored']
    """
    settings = settings or Settings()
    if hold_estimates and settings.lam_per_slice and isinstance(settings.lam, str):
        raise InputError("Estimates cannot be held over all files while λ is chosen per slice. Turn one off.")
    absolute = tuple(map(_with_absolute_source, recipes or ()))
    batch = Batch(
        _absolute(output), settings, absolute, optics or {}, format, resume, overwrite, restore_transmitted
    )
    found = find_inputs([inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    works = list_work(found, batch, [_absolute(name) for name in setting_files])
    yield from _until(stop, _run(works, batch, scheduler, hold_estimates))


def restore_array(
    image: Any,
    output: Name,
    settings: Settings | None = None,
    psf: Any = None,
    *,
    recipes: Sequence[Recipe] = (),
    scene: Scene | None = None,
    name: str = "",
    format: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    stop: Event | None = None,
) -> Updates:
    """As `restore_files`, for an array that may be lazy, and a PSF as `restore` takes it.

    `recipes` describe that PSF in the provenance, and `scene` lends the output its channel names and optics.
    """
    batch = Batch(_absolute(output), settings or Settings(), (), {}, format, resume, overwrite)
    if not batch.is_one_image:
        raise InputError(f"{batch.output.name} names no format. End it in .ome.tif or .ome.zarr.")
    image = cached(image, machine.budget(batch.settings))
    scene = scene_for(image, scene)
    Guard(scene.files).check(batch.output)
    name = name or split_suffix(batch.output.name)[0]
    source = str(scene.files[0]) if scene.files else name
    scene, asked = begin(scene, batch.settings, recipes, source=source, restore_transmitted=True)
    arrays = psf if isinstance(psf, list | tuple) and all(np.ndim(each) != 1 for each in psf) else [psf]
    prints = {
        "input": fingerprint.of_values([fingerprint.of_array(image), fingerprint.of_files(scene.files)]),
        "psf_files": fingerprint.of_values(
            [each if isinstance(each, str | None) else digest(np.asarray(each)) for each in arrays]
        ),
    }
    asked = replace(asked, psf=repeatable(recipes, arrays, batch.output.parent), fingerprint=prints)
    work = Work(name, scene, asked, batch.output, batch.chosen_format, psf=tuple(arrays))
    yield from _until(stop, _run([work], batch, None, False))


def _run(found: Iterable[Work | Outcome], batch: Batch, scheduler: str | None, hold: bool) -> Updates:
    works: deque[Work] = deque()
    for each in found:
        if isinstance(each, Work):
            works.append(each)
            yield Update(f"{each.name}: found", 0)
        else:
            yield Update(str(each), 0, outcome=each)
    if not works:
        return
    meter = Meter(sum(work.pixels for work in works))
    held: tuple[Work, Provenance] | None = None
    with closing(Cluster(scheduler) if scheduler else Threads()) as engine:
        while works:
            for _ in engine.wait():
                yield meter.update("Waiting for a worker")
            # While the estimates to hold are unknown, scenes go one at a time.
            count = min(1 if hold and not held else engine.scenes_at_once, len(works))
            group, outcomes = [], []
            for work in (works.popleft() for _ in range(count)):
                try:
                    verdict = admit(holding(work, *held, batch.recipes) if held else work, batch)
                except InputError as error:
                    verdict = Outcome.failure(work.name, error)
                if isinstance(verdict, Work):
                    group.append(verdict)
                else:
                    outcomes.append(verdict)
                    meter.spared(work.pixels)
                    yield meter.update(str(verdict), verdict)
            outcomes += yield from drive(group, engine, meter)
            if hold and not held and (made := outcomes[0].provenance):
                held = work, made


def _until(stop: Event | None, updates: Updates) -> Updates:
    with closing(updates):
        for update in updates:
            yield update
            if stop is not None and stop.is_set():
                return


def _with_absolute_source(recipe: Recipe) -> Recipe:
    """Provenance and workers must find the file from anywhere."""
    is_file = recipe.source and _absolute(recipe.source).exists()
    return replace(recipe, source=str(_absolute(recipe.source or ""))) if is_file else recipe


def _absolute(name: Name) -> Path:
    return Path(os.path.abspath(Path(name).expanduser()))  # noqa: PTH100
