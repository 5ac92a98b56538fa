"""An unfinished output: a folder beside it, with the estimates and one file per finished block."""

from __future__ import annotations

import itertools
import json
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import Provenance
from ..files.atomic import NameTakenError, remove, replacing
from ..files.finding import PARTIAL_SUFFIX
from ..files.lazy import Box, LazyImage, box_shape, explaining, overlap
from ..files.provenance import notes_in, plain_notes
from ..files.settings_values import check_version
from ..pipeline import Job
from ..pipeline.seams import Seams, with_all_axes
from ..results import Index
from ..solver.fading import intersection, within

VERSION = 3
_STATE = "state.json"


def folder_of(output: Path) -> Path:
    return output.with_name(output.name + PARTIAL_SUFFIX)


def discard(output: Path) -> None:
    # Without its state, a half-deleted folder is never taken for work that can be resumed.
    (folder_of(output) / _STATE).unlink(missing_ok=True)
    remove(folder_of(output))


def is_started(output: Path) -> bool:
    return (folder_of(output) / _STATE).exists()


def started_from(folder: Path) -> tuple[str, int | None]:
    """The input and the scene of the unfinished output in `folder`."""
    with explaining(folder.name):
        record = json.loads((folder / _STATE).read_text(encoding="utf-8"))["provenance"]
        return record["input"], record["scene"]


@dataclass(frozen=True)
class StoredBlocks:
    """Finished blocks, each with its fringe. A file appears whole or not at all."""

    folder: Path
    seams: Seams

    def has(self, index: Index) -> bool:
        return self._path(self.seams.cell(index)).exists()

    def is_empty(self) -> bool:
        return not any(self._files())

    def save(
        self,
        index: Index,
        image: np.ndarray,
        converged: bool,
        notes: tuple[str, ...],
        findings: Mapping[str, Any],
    ) -> None:
        if not self.folder.is_dir():
            raise InputError(
                f"{self.folder} is not there. Another run may have taken over this output. "
                "On a cluster, workers must see the output under the same path."
            )
        with replacing(self._path(self.seams.cell(index))) as scratch, scratch.open("wb") as file:
            np.save(file, np.ascontiguousarray(with_all_axes(image, index)))
            file.write(
                json.dumps(
                    {"converged": bool(converged), "findings": findings, **plain_notes(notes)}
                ).encode()
            )

    def reports(self) -> Iterator[dict[str, Any]]:
        """What follows the pixels in each file."""
        for path in self._files():
            pixels = np.load(path, mmap_mode="r")
            with path.open("rb") as file:
                file.seek(pixels.offset + pixels.nbytes)
                report = json.load(file)
            yield report | {"notes": notes_in(report)}

    def image(self) -> LazyImage:
        return LazyImage(self._read, self.seams.shape, np.dtype(np.float32), self.folder.parent.name)

    def _files(self) -> Iterator[Path]:
        """On some disks, macOS puts a "._" file beside each one."""
        return self.folder.glob("[0-9]*.npy")

    def _read(self, box: Box) -> np.ndarray:
        pixels = np.empty(box_shape(box), np.float32)
        spans = [
            range(part.start // size, -(-part.stop // size))
            for part, size in zip(box, self.seams.chunks, strict=True)
        ]
        for cell in itertools.product(*spans):
            if common := intersection(box, self.seams.core(cell)):
                faded = self.seams.faded(cell, common, self._read_block)
                if place := overlap(box, tuple(part.start for part in common), faded.shape):
                    pixels[place[0]] = faded[place[1]]
        return pixels

    def _read_block(self, cell: tuple[int, ...], box: Box) -> np.ndarray:
        return np.load(self._path(cell), mmap_mode="r")[within(box, self.seams.extent(cell))]

    def _path(self, cell: tuple[int, ...]) -> Path:
        return self.folder / f"{'-'.join(map(str, cell))}.npy"


@dataclass(frozen=True)
class Partial:
    """`provenance` holds the estimates, and `memory` is the budget that gave the blocks their size.

    `schedules` are those of a tiled run's solvers. Without them, as in version 1, they are found again.
    `overwrite` says whether the run was begun in order to replace its output.
    """

    provenance: Provenance
    memory: int
    blocks: StoredBlocks
    schedules: list[dict[str, Any]]
    overwrite: bool

    @classmethod
    def start(cls, output: Path, provenance: Provenance, job: Job, overwrite: bool) -> Partial:
        if overwrite:
            discard(output)
        elif output.exists():
            raise NameTakenError.of(output)
        folder = folder_of(output)
        # A name of its own keeps out the late blocks of an abandoned run, whose workers may still be busy.
        blocks = StoredBlocks(folder / f"blocks-{uuid.uuid4().hex[:4]}", job.blocks.seams)
        blocks.folder.mkdir(parents=True)
        state = {
            "format_version": VERSION,
            "blocks": blocks.folder.name,
            **asdict(blocks.seams),
            "memory": job.memory,
            "schedules": job.schedules,
            "overwrite": overwrite,
            "provenance": provenance.to_record(folder),
        }
        try:
            with replacing(folder / _STATE, overwrite) as scratch:
                scratch.write_text(json.dumps(state, default=np.generic.item), encoding="utf-8")
        except NameTakenError:
            remove(blocks.folder)
            raise NameTakenError.of(output) from None
        return cls(provenance, job.memory, blocks, job.schedules, overwrite)

    @classmethod
    def load(cls, output: Path, shape: tuple[int, ...]) -> Partial:
        folder = folder_of(output)
        try:
            state = json.loads((folder / _STATE).read_text(encoding="utf-8"))
            check_version(state["format_version"], VERSION, "It")
            provenance = Provenance.from_record(state["provenance"], folder)
            if tuple(state["shape"]) != shape:
                raise InputError(f"It has the shape {tuple(state['shape'])}, and its input has {shape}.")
            seams = Seams(shape, tuple(state["chunks"]), tuple(state.get("fringe", [0] * len(shape))))
            blocks = StoredBlocks(folder / Path(state["blocks"]).name, seams)
            schedules, overwrite = state.get("schedules", []), state.get("overwrite", True)
            return cls(provenance, state["memory"], blocks, schedules, overwrite)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{folder} cannot be resumed: {error} Start again with `overwrite`.") from error

    def fresh_scratch(self) -> Path:
        """A place to assemble the output, rid of what an interrupted attempt left."""
        folder = self.blocks.folder.parent
        for stale in [*folder.glob("out*"), *folder.glob(".kltgv-*")]:
            remove(stale)
        return folder / f"out-{uuid.uuid4().hex[:4]}"
