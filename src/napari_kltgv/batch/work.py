"""One scene's way from input to output, as stages whose parts Dask runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from threading import Event
from typing import Any

from ..errors import InputError
from ..files import FORMATS, Provenance, Scene
from ..files.atomic import publish
from ..files.writing import Writer, begin_writing, check_room, storable
from ..pipeline import Job, cost, machine, merge_notes, plan, resolve, restore_block
from ..pipeline.facts import channel_facts
from ..runs import build_psfs, completed
from ..runs.notes import channel_labels
from ..runs.psfs import ChannelPsf
from .engines import Action
from .events import Outcome
from .partial import Partial, StoredBlocks, discard

_BYTES_PER_PIXEL = 4


@dataclass(frozen=True, eq=False)
class Work:
    """A scene to restore. `provenance` has the settings as asked for, and `psf` overrides its recipes.

    It `is_reference` if the user chose its file to hold the estimates from. If that file is not among the
    inputs, the work is to `only_estimate`, and nothing is written.
    """

    name: str
    scene: Scene
    provenance: Provenance
    output: Path
    format: str
    resumed: Partial | None = None
    psf: tuple[Any, ...] = field(default=(), repr=False)
    overwrite: bool = False
    is_reference: bool = False
    only_estimate: bool = False

    @property
    def pixels(self) -> int:
        return math.prod(self.scene.data.shape)

    def check_room(self) -> None:
        """The blocks and the assembled output are on disk together for a moment."""
        staged = 0 if self.resumed else _BYTES_PER_PIXEL
        check_room(self.output, self.pixels * (staged + FORMATS[self.format].bytes_per_pixel))


@dataclass(frozen=True)
class Stage:
    """`action` is to be called for each of `numbers`, out of `count`. It is `share` of the scene's work."""

    label: str
    action: Action
    numbers: Sequence[int] = (0,)
    count: int = 1
    share: float = 0.0
    threads: int = 1
    forecast: str | None = None


def stages(work: Work, worker_memory: int | None) -> Generator[Stage, Any, Outcome]:
    """Send back the result of each stage's last part."""
    if not work.only_estimate:
        work.check_room()
    scene, state = work.scene, work.resumed
    made, settings = state.provenance if state else work.provenance, work.provenance.settings
    psf, psf_notes = (
        (_given_psfs(work.psf, made), ()) if work.psf else build_psfs(made.psf, scene, made.settings)
    )
    memory = worker_memory if settings.memory == "auto" and worker_memory else settings.memory
    settings = made.settings.with_changes(memory=memory, threads=settings.threads)
    planned = plan(scene.data, psf, settings, chunks=state.blocks.seams.chunks if state else None)
    storable(scene, work.format)
    if (
        state
        and planned.memory < min(state.memory, planned.block_bytes)
        and work.provenance.settings.memory != "auto"
    ):
        raise InputError(
            f"{work.output.name} was started in larger tiles. Resume with `memory` "
            f"{state.memory}, or start again with `overwrite` and no `resume`."
        )

    kept: dict[str, Any] = {"chunks": planned.chunks, "schedules": state.schedules} if state else {}
    estimate = partial(resolve, scene.data, psf, settings.with_changes(memory=planned.memory), **kept)
    # A cluster's speed is not known here.
    expected = None if state or worker_memory or work.only_estimate else cost(planned)
    forecast = f"{work.name}: this will take {expected}." if expected and expected.is_long else None
    job = yield Stage("resuming" if state else "estimating", partial(_estimate, estimate), forecast=forecast)
    if work.only_estimate:
        return Outcome(work.name, "skipped", provenance=completed(made, scene, psf_notes, job))
    if state is None:
        state = Partial.start(work.output, completed(made, scene, psf_notes, job), job, work.overwrite)
    elif state.blocks.seams != job.blocks.seams:
        raise InputError(
            f"{work.output.name} was started in other tiles. Start again with `overwrite` and no `resume`."
        )

    blocks = state.blocks
    todo = [number for number, block in enumerate(job.blocks) if not blocks.has(block.write)]
    action = partial(_restore, scene.data, job, blocks)
    try:
        yield Stage("restoring", action, todo, len(job.blocks), 0.98, job.threads)
    except InputError:
        if blocks.folder.is_dir() and blocks.is_empty():
            discard(work.output)
        raise

    made = _final_provenance(work, state, job)
    scratch, record = state.fresh_scratch(), made.to_record(work.output.parent)
    restored = replace(scene, data=blocks.image(), pyramid=())
    writer = yield Stage("writing", partial(_begin, scratch, restored, work.format, record))
    yield Stage(
        "writing", writer.write, range(writer.parts), writer.parts, 0.02, min(machine.threads(settings), 4)
    )
    publish(scratch, work.output, work.overwrite or state.overwrite)
    discard(work.output)
    labels = tuple(channel_labels(scene))
    return Outcome(
        work.name, "restored", work.output, (*made.notes, *writer.notes), provenance=made, channels=labels
    )


def _given_psfs(given: Sequence[Any], made: Provenance) -> list[Any]:
    """Where a PSF was left to be estimated, a resumed run has its own in `made`."""
    count = max(len(given), len(made.psf))
    pairs = zip(cycle(given), islice(cycle(made.psf), count), strict=False)
    return [ChannelPsf(kept).build(made.settings).psf if isinstance(psf, str) else psf for psf, kept in pairs]


def _final_provenance(work: Work, state: Partial, job: Job) -> Provenance:
    notes, findings, unconverged = set(), [], 0
    for report in state.blocks.reports():
        notes.update(report["notes"])
        findings.append(report.get("findings", {}))
        unconverged += not report["converged"]
    # The budget shapes the result only through the tiles. Otherwise it is this machine's affair.
    memory = state.memory if job.blocks.tiled else "auto"
    return replace(
        state.provenance,
        facts=channel_facts(job, findings),
        settings=state.provenance.settings.with_changes(memory=memory, threads="auto"),
        notes=merge_notes(replace(job, notes=state.provenance.notes), notes, unconverged, findings),
    )


def _estimate(resolve: Callable[..., Job], _: int, stop: Event | None) -> Job:
    return resolve(stop=stop)


def _restore(image: Any, job: Job, blocks: StoredBlocks, number: int, stop: Event | None) -> None:
    block = job.blocks[number]
    if not blocks.has(block.write):
        result = restore_block(job, block, image[block.read], stop=stop)
        blocks.save(block.write, result.image, result.converged, result.notes, result.findings)


def _begin(
    path: Path, scene: Scene, format: str, record: dict[str, Any], _: int, stop: Event | None
) -> Writer:
    return begin_writing(path, scene, format, record, stop)
