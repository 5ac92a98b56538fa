"""What the buttons start, and what becomes of it: one task at a time, with the preview filling the gaps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QObject, QTimer

from ..errors import InputError
from .forms.all_choices import Controls
from .forms.history import HistoryForm
from .forms.noise import camera_note
from .forms.parts import Caption
from .forms.status import StatusBar
from .layers.output import PREVIEW, find_output
from .layers.source import Region
from .request import Request
from .tasks.checking import AddPsfTask, DescribePsfTask, ResidualsTask
from .tasks.previewing import Memory, PreviewTask, SweepTask
from .tasks.record import ChannelHistory
from .tasks.report import Fit, Report, ReportingTask
from .tasks.restoring import RunTask
from .tasks.runner import Runner
from .words import explain

# Long enough for napari to redraw after a zoom, which is when it works out the visible field.
_SETTLING_MS = 150


class Session:
    def __init__(
        self,
        viewer: ViewerModel,
        controls: Controls,
        history: HistoryForm,
        status: StatusBar,
        parent: QObject,
    ) -> None:
        self._viewer, self._controls, self._history, self._status = viewer, controls, history, status
        self.notes = Caption("notes", quiet=False)
        self._runner, self._psf_runner = Runner(parent), Runner(parent)
        self._memories: dict[Layer, Memory] = {}
        self._fits: dict[Layer, Fit] = {}
        self._previewed: object = None
        self._described: object = None
        self._edited = False
        self._timer = QTimer(parent)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._catch_up)
        self._runner.changed.connect(self._enable_buttons)
        self._runner.shown.connect(self._on_shown)
        self._runner.ended.connect(self._on_ended)
        controls.edited.connect(self.on_edit)
        history.adopted.connect(self._adopt)
        self.on_edit()

    @property
    def busy(self) -> bool:
        return self._runner.busy or self._psf_runner.busy or self._timer.isActive()

    def act(self, action: Callable[[], str | None]) -> None:
        """Show the words that `action` returns, or what went wrong."""
        try:
            if text := action():
                self._status.report(Report(text))
        except Exception as error:
            self._status.complain(explain(error))

    def start(self, make_task: Callable[[], ReportingTask]) -> None:
        def begin() -> None:
            if not self._runner.available:
                raise InputError("A run is under way. Wait for it, or press Stop.")
            task = make_task()
            self._runner.start(task)
            self._status.report(task.report)

        self.act(begin)

    def run(self) -> None:
        if self._runner.available:
            self.notes.say("")
            self.start(lambda: RunTask(self._viewer, self._controls.requests()))

    def stop(self) -> None:
        self._runner.stop()
        self._enable_buttons()
        self._status.report(Report("Stopping…" if self._runner.task else "Stopped."))

    def sweep(self) -> None:
        lams = self._history.sweep_lams
        self.start(lambda: SweepTask(*self._preview_jobs()[0], lams(self._controls.lam.on_screen)))

    def show_residuals(self) -> None:
        def make_task() -> ResidualsTask:
            fits = [self._fits[layer] for layer in self._controls.image.layers if layer in self._fits]
            if not fits:
                raise InputError("There is no result to compare with the data. Run or Preview first.")
            return ResidualsTask(self._viewer, fits)

        self.start(make_task)

    def add_psf(self) -> None:
        def make_task() -> AddPsfTask:
            psfs = [(request, each) for request in self._controls.requests() for each in request.psfs]
            return AddPsfTask(self._viewer, *psfs[min(self._controls.psf.channel, len(psfs) - 1)])

        self.start(make_task)

    def on_edit(self) -> None:
        """Changes are gathered until the event loop is next idle."""
        self._edited = True
        self._timer.start(0)

    def on_view(self) -> None:
        self._timer.start(0)

    def on_zoom(self) -> None:
        if self._controls.preview.follows_camera:
            self._timer.start(_SETTLING_MS)

    def on_pixels_changed(self) -> None:
        for memory in self._memories.values():
            memory.forget_estimates()
        self._described = None
        self.on_edit()

    def forget(self, layer: Layer) -> None:
        self._memories.pop(layer, None)
        self._fits = {
            key: fit for key, fit in self._fits.items() if layer is not key and layer is not fit.layer
        }
        if not self._viewer.layers:  # as when the viewer closes
            self._runner.abandon()
            self._status.report(Report(""))
            self.notes.say("")

    def release(self) -> None:
        """End all work and free its memory. This touches no Qt object, so it is safe once they are gone."""
        self._runner.release()
        self._psf_runner.release()
        self._memories, self._fits, self._described = {}, {}, None
        self._history.release()

    def _catch_up(self) -> None:
        edited, self._edited = self._edited, False
        self._controls.follow_view()
        self._describe_psf()
        if self._controls.preview.switch.value and self._controls.image.layers:
            if self._runner.available:
                self.act(lambda: self._preview(edited))
        elif self._memories and self._previewed is not None:
            self._end_preview()

    def _describe_psf(self) -> None:
        summary = self._controls.psf.summary
        try:
            requests = self._controls.requests()
        except InputError as error:
            self._described = None
            self._psf_runner.abandon()
            summary.say(str(error) if self._controls.image.layers else "")
            return
        if (key := [each.psf_key for each in requests]) != self._described:
            self._described = key
            self._psf_runner.start(DescribePsfTask(requests, summary.say))

    def _preview_jobs(self) -> list[tuple[Request, Region | None, Memory]]:
        field = self._controls.preview.field
        return [
            (
                request,
                field(request.source, request.axes),
                self._memories.setdefault(request.source.layer, Memory()),
            )
            for request in self._controls.requests()
        ]

    def _preview(self, edited: bool) -> None:
        try:
            jobs = self._preview_jobs()
        except InputError:
            self._runner.abandon()
            raise
        places: list[Any] = [(request.axes, request.on_screen(field).region) for request, field, _ in jobs]
        if edited or places != self._previewed:
            self._previewed = places
            self._hide_previews(but=self._controls.image.layers)
            self.start(lambda: PreviewTask(self._viewer, jobs, to_front=edited))

    def _end_preview(self) -> None:
        if isinstance(self._runner.task, PreviewTask):
            self._runner.abandon()
        if self._runner.available:
            self._status.report(Report(""))
        self._hide_previews(but=[])
        self._previewed = None

    def _hide_previews(self, but: list[Layer]) -> None:
        for source in self._memories.keys() - but:
            del self._memories[source]
            if layer := find_output(self._viewer, source, PREVIEW):
                layer.visible = False

    def _adopt(self, lam: float, search: ChannelHistory) -> None:
        self._controls.lam.adopt(lam, self._controls.channel_of(search.source.layer, search.channel))

    def _enable_buttons(self) -> None:
        self._status.run_button.enabled = self._runner.available
        self._status.stop_button.enabled = self._runner.task is not None

    def _on_shown(self, task: ReportingTask) -> None:
        self._status.report(task.report)
        self._history.follow(task.records, final=False)

    def _on_ended(self, task: ReportingTask) -> None:
        self._history.follow(task.records, final=True)
        self._history.select_channel_on_screen(task.records)
        self._controls.show_estimates(task.fits)
        self._fits |= {
            fit.request.source.layer: fit
            for fit in task.fits
            if fit.request.source.layer in self._viewer.layers
        }
        for record in list(task.records):
            if record.request.source.layer not in self._viewer.layers:
                self._history.forget(record.request.source.layer)
        if task.notes is not None or task.warnings:
            notes = [*task.warnings, *(task.notes or ()), *self._camera_notes(task.fits)]
            unsaid = [note for note in dict.fromkeys(notes) if note not in self._controls.psf.summary.value]
            self.notes.say("\n".join(f"• {note}" for note in unsaid))
        if task.error:
            self._status.complain(task.error)
        else:
            self._status.report(Report(task.report.text))

    def _camera_notes(self, fits: list[Fit]) -> list[str]:
        found = [fit.result.settings.camera for fit in fits]
        cameras = [each for camera in found for each in (camera if isinstance(camera, tuple) else [camera])]
        return [camera_note(cameras)] if any(cameras) and self._controls.camera.is_estimated else []
