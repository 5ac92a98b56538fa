"""Run: restore layers, and stream the iterates into "X restored"."""

from __future__ import annotations

import gc
import time
from collections.abc import Generator
from contextlib import closing

import numpy as np
import psutil
from napari.components import ViewerModel

from ...errors import InputError
from ...pipeline import iterate
from ...results import Progress, Result
from ...runs import completed
from ..layers.contrast import Levels
from ..layers.output import PREVIEW, RESTORED, Output, bring_to_front, find_output
from ..layers.source import pixel_at, region_shape
from ..request import Request
from ..words import count, describe_lam, duration
from .pace import Pace
from .record import Record, covers
from .report import Fit, Report, ReportingTask


class _Restoration:
    """One layer's share of a run."""

    def __init__(self, viewer: ViewerModel, request: Request) -> None:
        self.request = request
        self.record = Record(request)
        self.output = Output(viewer, request.source, RESTORED)
        self.pace = Pace(request)
        self.image = np.empty(0, np.float32)
        self.notes: list[str] = []
        self.result: Result | None = None
        self.finished = 0
        self.total = 0
        self.levels: Levels | None = None
        self.undrawn = False
        self._final_levels: Levels | None = None

    def work(self) -> Generator[None]:
        self.image = _allocate(region_shape(self.request.region))
        inputs = self.request.load()
        self.notes = [*self.request.psf_notes]
        yield
        with closing(iterate(*inputs, first=self.request.first, out=self.image)) as events:
            for progress in events:
                self.record.add(progress)
                self.pace.add(progress)
                self._keep(progress)
                yield

    def _keep(self, progress: Progress) -> None:
        request = self.request
        self.total = progress.total
        if progress.result:
            self.result = progress.result
            self.notes += progress.result.notes
            self._record_fixed_lam(progress.result)
            return
        on_screen = covers(request.locate(progress.index), request.first, request.axes, within="YXS")
        # A crop of a volume lacks the haze of its surroundings, and would stand out as a box.
        searching = progress.stage == "search" and on_screen and not request.settings.volume
        if progress.stage == "restore" or searching:
            self.image[progress.index] = progress.image
            if progress.finished:
                self.finished += 1
                self.levels = self._final_levels = Levels.of(progress.image).joined(self._final_levels)
            elif self.levels is None or (not self.finished and not searching and progress.iteration % 5 == 0):
                self.levels = Levels.of(progress.image)
            self.undrawn = True

    def _record_fixed_lam(self, result: Result) -> None:
        """With no search, the history is the one λ that was used, shown on the slice on screen."""
        if self.record.searches or not result.history:
            return
        request = self.request
        parts = zip(request.axes, self.image.shape, pixel_at(request.first), strict=True)
        box = tuple(slice(0, size) if letter in "YX" else one for letter, size, one in parts)
        channel = request.channels_in(box)[0]
        trial = next((each for each in result.history if each.channel == channel), result.history[0])
        self.record.trials = list(result.history)
        self.record.add_plane(trial, self.image[box], box)


class RunTask(ReportingTask):
    def __init__(self, viewer: ViewerModel, requests: list[Request]) -> None:
        super().__init__()
        self._viewer = viewer
        self._parts = [_Restoration(viewer, request) for request in requests]
        self._current = self._parts[0]
        self._began = time.monotonic()
        self.records = [part.record for part in self._parts]

    def work(self) -> Generator[None]:
        # Adding a layer often sets off a full collection, which stalls the viewer for as long again.
        gc.freeze()
        try:
            for part in self._parts:
                self._current = part
                yield from part.work()
        finally:
            gc.unfreeze()

    def show(self) -> bool:
        current = self._current
        if current.output.deleted:
            self.stop.set()
            return False
        name = f"{current.request.source.name}: " if len(self._parts) > 1 else ""
        done = self._parts.index(current) + current.pace.fraction
        self.report = Report(name + current.pace.describe(), done / len(self._parts))
        return any([self._draw(part) for part in self._parts])  # noqa: C419 (every part must draw)

    def _draw(self, part: _Restoration) -> bool:
        if not part.undrawn or part.levels is None or part.output.deleted:
            return False
        part.undrawn = False
        source, is_new = part.request.source, part.output.layer is None
        layer = part.output.show(part.image, source.placement.cropped(part.request.region), part.levels)
        if is_new:
            bring_to_front(self._viewer, layer)
            if preview := find_output(self._viewer, source.layer, PREVIEW):
                preview.visible = False
            if layer.blending == "additive":  # the input would be added to its own result
                source.layer.visible = False
        return True

    def end(self) -> None:
        for part in self._parts:
            self._draw(part)
            if part.result and part.levels and part.output.layer and not part.output.deleted:
                part.output.fit_contrast(part.levels)
                part.output.layer.metadata.update(_metadata(part, part.result))
                self.fits.append(Fit(part.request, part.result, part.output.layer))
        several = len(self._parts) > 1
        if self.error and several:
            self.error = f"{self._current.request.source.name}: {self.error}"
        notes = [(part.request.source.name, note) for part in self._parts for note in part.notes]
        shared = {note for _, note in notes if all(note in part.notes for part in self._parts)}
        self.notes = [note if note in shared else f"{name}: {note}" for name, note in notes]
        self.report = Report(self._summary())

    def _summary(self) -> str:
        results = [part.result for part in self._parts if part.result]
        if len(results) == len(self._parts):
            lams = "; ".join(describe_lam(result.lam) for result in results)
            return f"Done in {duration(time.monotonic() - self._began)}, with {lams}."
        part = self._current
        if part.output.deleted:
            return "Stopped, because the result's layer was deleted."
        if part.output.layer is None:
            return "Stopped."
        finished = f"{part.finished} of {count(part.total, part.pace.unit)} finished"
        return f"Stopped with {finished}. The rest of “{part.output.layer.name}” is unfinished or empty."


def _metadata(part: _Restoration, result: Result) -> dict[str, object]:
    request = part.request
    record = vars(completed(request.asked, request.scene, request.psf_notes, result)).copy()
    return {"kltgv": record, "kltgv_scene": request.scene, "kltgv_psfs": [each.psf for each in request.built]}


def _allocate(shape: tuple[int, ...]) -> np.ndarray:
    needed, free = 4 * np.prod(shape, dtype=float), psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"The result needs {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            "Restore a range of slices, or use “Restore to disk” under Batch."
        )
    return np.zeros(shape, np.float32)
