"""Preview and Sweep: quick restorations of the slice on screen, with the estimates that Run would use."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np
from napari.components import ViewerModel

from ...pipeline import WarmStart, iterate, resolve, sweep
from ...results import Progress, Result
from ...settings import Settings
from ..layers.contrast import Levels
from ..layers.output import HISTORY, PREVIEW, Output, bring_to_front, find_output
from ..layers.source import Region
from ..request import Request
from ..words import describe_lam, rounded
from .pace import COMPILING
from .record import Record
from .report import Fit, Report, ReportingTask


class Memory:
    """What stays the same from one preview of a layer to the next, and is too slow to work out each time."""

    def __init__(self) -> None:
        self.warm = WarmStart()
        self.output: Output | None = None
        self._estimates: tuple[Any, Settings] | None = None

    def forget_estimates(self) -> None:
        self._estimates = None

    def complete(self, request: Request, stop: Event) -> Request:
        """`request` with the camera and brightness of its whole region filled in."""
        sampling = replace(request, settings=request.settings.with_changes(lam=1.0, lam_per_slice=False))
        key = (
            id(request.source.data),
            request.region,
            sampling.settings.with_changes(beta=0.5, tol=0, max_iter=1),
            request.psf_key,
            {name: (id(overlay.data), overlay.inverted) for name, overlay in request.overlays.items()},
        )
        held = self._estimates
        if held is None or held[0] != key:
            held = self._estimates = key, resolve(*sampling.load(), stop=stop).settings
        found = held[1]
        settings = request.settings.with_changes(camera=found.camera, brightness=found.brightness)
        return replace(request, settings=settings)


class _Preview:
    """One layer's share of a preview."""

    def __init__(self, request: Request, field: Region | None, memory: Memory) -> None:
        self.whole, self.field, self.memory = request, field, memory
        self.request = request.on_screen(field)
        self.record = Record(self.request)
        self.frame: tuple[np.ndarray, Levels] | None = None
        self.latest: Progress | None = None
        self.result: Result | None = None

    def work(self, stop: Event) -> Generator[None]:
        self.request = self.memory.complete(self.whole, stop).on_screen(self.field)
        image, psf, settings = self.request.load()
        image = np.asarray(image)
        frame, levels = image.astype(np.float32), None
        yield
        with closing(
            iterate(image, psf, settings, first=self.request.first, warm=self.memory.warm)
        ) as events:
            for progress in events:
                self.latest, self.result = progress, progress.result
                if progress.stage in ("restore", "done"):
                    self.record.add(progress)
                    frame[progress.index] = progress.image
                    levels = Levels.of(frame) if levels is None or progress.result else levels
                    self.frame = frame, levels
                yield


class PreviewTask(ReportingTask):
    replaceable = True

    def __init__(
        self, viewer: ViewerModel, jobs: Sequence[tuple[Request, Region | None, Memory]], to_front: bool
    ) -> None:
        super().__init__()
        self._viewer = viewer
        self._parts = [_Preview(*job) for job in jobs]
        self._buried = list(self._parts) if to_front else []
        self.records = [part.record for part in self._parts]
        self.report = Report("Previewing…")

    def work(self) -> Generator[None]:
        for part in self._parts:
            yield from part.work(self.stop)

    def show(self) -> bool:
        stages = {part.latest.stage for part in self._parts if part.latest}
        doing = "Previewing: choosing λ…" if "search" in stages else "Previewing…"
        self.report = Report(COMPILING if "compiling" in stages else doing)
        fresh = [part for part in self._parts if part.frame]
        for part in fresh:
            self._draw(part)
        return bool(fresh)

    def _draw(self, part: _Preview) -> None:
        assert part.frame
        (frame, levels), part.frame = part.frame, None
        source, memory = part.request.source, part.memory
        current = find_output(self._viewer, source.layer, PREVIEW)
        if memory.output is None or memory.output.layer is not current:
            # The lowest preview hides the input beneath it, and the others add their colours to it.
            look = {"blending": "translucent"} if part is self._parts[0] else {}
            memory.output = Output(self._viewer, source, PREVIEW, **look)
        layer = memory.output.show(frame, source.placement.cropped(part.request.region), levels)
        if part in self._buried:
            self._buried.remove(part)
            bring_to_front(self._viewer, layer)
            if history := find_output(self._viewer, source.layer, HISTORY):
                history.visible = False

    def end(self) -> None:
        for part in self._parts:
            if part.result and part.memory.output and part.memory.output.layer:
                self.fits.append(Fit(part.request, part.result, part.memory.output.layer))
        if len(self.fits) < len(self._parts):
            self.report = Report("Stopped.")
            return
        self.notes = [note for fit in self.fits for note in (*fit.request.psf_notes, *fit.result.notes)]
        self.report = Report(f"Preview with {'; '.join(describe_lam(fit.result.lam) for fit in self.fits)}.")


class SweepTask(ReportingTask):
    def __init__(self, request: Request, field: Region | None, memory: Memory, lams: list[float]) -> None:
        super().__init__()
        self._request, self._field, self._memory, self._lams = request, field, memory, lams
        self._latest: Progress | None = None
        self.records = [Record(request.on_screen(field))]

    def work(self) -> Generator[None]:
        request = self._memory.complete(self._request, self.stop).on_screen(self._field)
        with closing(sweep(*request.load(), self._lams)) as events:
            for self._latest in events:
                self.records[0].add(self._latest)
                yield

    def show(self) -> bool:
        if self._latest and self._latest.stage == "compiling":
            self.report = Report(COMPILING, 0.0)
        elif self._latest and self._latest.stage == "search":
            share = len(self.records[0].trials) % len(self._lams) / len(self._lams)
            self.report = Report(f"Sweeping: λ = {rounded(self._latest.lam)}", share)
        return True

    def end(self) -> None:
        self.report = Report(
            "Stopped." if self.stop.is_set() else "Click a point in the plot to see its image."
        )
