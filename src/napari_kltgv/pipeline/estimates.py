"""From a `Plan` to a `Job`: fill in whatever the settings leave open, from a sample of each channel."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..measure.lens import Lens
from ..measure.missing_cone import Cone, shared_cones
from ..measure.sample import Sample
from ..measure.spots import suits_points
from ..model.channel import ChannelModel
from ..model.formulation import Formulation
from ..results import Progress, Trial, joined_notes
from ..search import coupling
from ..search.lam import BalancingSearch, RiskSearch, Show
from ..search.probes import Crop, crops_of
from ..settings import Settings
from ..solver import Schedule
from ..threads import drain
from . import machine, stacks
from .blur_estimates import checked, evidence_on_lens, found_too_wide, lenses_from, with_estimated_psf
from .compiling import load_kernels
from .job import Job, Plan, as_image, plan
from .offer import Gain, gain_in_3d, offer_of_3d
from .psf_trials import fitting_share
from .request import ChannelRequest
from .sampling import check_for_signal, take_clips, take_sample
from .windows import time_axis

MOST_KEPT_SAMPLES = 4  # to bound the memory, further channels are read twice

POINTS_WOULD_SUIT = (
    "Most of the detail is spots smaller than the blur. To count or separate them, turn on `spots`, which "
    "shrinks each to a point. Leave it off to measure sizes or colocalisation."
)
NO_BLUR_FOR_POINTS = "Spots were not shrunk to points: that needs a PSF, and this image was only denoised."
FRAMES_DO_NOT_HELP = "Neighbouring frames do not help each other here, so each was restored alone."


@dataclass
class _Log:
    """What the estimates of one channel tried and had to say."""

    trials: list[Trial] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gain_in_3d: Gain = None


_Shared = tuple[dict[int, Lens], dict[int, Cone], dict[int, Sample]]


class SplitImage:
    """An image whose channels are restored in a run each, as a viewer's layers are. They still share a lens.

    Each of `channels` gives the image, PSF and settings of one run, and is called only if they are needed.
    """

    def __init__(self, channels: Sequence[Callable[[], tuple[Any, Any, Settings]]]) -> None:
        self._channels = channels
        self._found: tuple[dict[int, Lens], dict[int, Cone]] | None = None

    def shared_lens(self) -> Generator[Progress | None, None, tuple[dict[int, Lens], dict[int, Cone]]]:
        if self._found is None:
            runs = {}
            for number, load in enumerate(self._channels):
                pixels, psf, settings = load()
                asked = plan(image := as_image(pixels), psf, settings)
                runs[number] = image, asked, asked.requests[0]
            self._found = (yield from _shared_lens(runs))[:2]
        return self._found


@dataclass(frozen=True)
class SplitChannel:
    """Which channel of a `SplitImage` a run's only channel is."""

    image: SplitImage
    number: int

    def shared_lens(self) -> Generator[Progress | None, None, _Shared]:
        """Numbered as in that run."""
        lenses, cones = yield from self.image.shared_lens()
        own = self.number
        return {0: lenses[own]} if own in lenses else {}, {0: cones[own]} if own in cones else {}, {}


def resolve(
    image: Any,
    psf: Any = None,
    settings: Settings | None = None,
    stop: threading.Event | None = None,
    chunks: tuple[int, ...] | None = None,
    schedules: Sequence[Mapping[str, Any]] = (),
    split: SplitChannel | None = None,
) -> Job:
    """`plan`, with every estimate made. A resumed run passes the `chunks` and `schedules` of its `Job`."""
    image = as_image(image)
    asked = plan(image, psf, settings, chunks=chunks)
    if schedules:
        kept = (Schedule(**each) for each in schedules)
        requests = [
            each if each.is_unchanged else replace(each, schedule=next(kept)) for each in asked.requests
        ]
        asked = replace(asked, requests=(*requests,))
    drain(check_for_signal(image, asked), stop)
    return drain(estimate(image, asked, False, chunks, split), stop)


def estimate(
    image: Any,
    asked: Plan,
    frames: bool,
    chunks: tuple[int, ...] | None = None,
    split: SplitChannel | None = None,
) -> Generator[Progress | None, None, Job]:
    """The job, ready to restore blocks. With `frames`, searches show their iterates."""
    channels, logs = [], [_Log() for _ in asked.requests]
    if split:
        lenses, cones, samples = yield from split.shared_lens()
    else:
        lenses, cones, samples = yield from _shared_lens(
            {each.number: (image, asked, each) for each in asked.requests}
        )
    for request, log in zip(asked.requests, logs, strict=True):
        known = samples.pop(request.number, None), lenses.get(request.number), cones.get(request.number)
        channels.append((yield from _resolved(image, asked, request, log, frames, *known)))
    laid_out = asked.cut_again(channels, any(channel.time_smoothing for channel in channels), chunks)
    for number, channel in enumerate(channels):
        yield from load_kernels(image, asked, channel)
        if _lacks_schedule(laid_out, channel):  # an estimate may have made tiles necessary
            sample = yield from take_sample(image, laid_out, channel)
            channels[number] = yield from _with_schedule(channel, sample)
    notes = joined_notes({number: log.notes for number, log in enumerate(logs)}, len(logs))
    notes += offer_of_3d(image, asked, [log.gain_in_3d for log in logs])
    found: dict[str, Any] = {
        "settings": _filled_in(asked.settings, channels),
        "notes": tuple(dict.fromkeys((*asked.notes, *notes))),
        "channels": (*channels,),
        "history": tuple(trial for log in logs for trial in log.trials),
    }
    return Job(**vars(laid_out) | found)


def as_given(request: ChannelRequest) -> ChannelModel:
    """The request, with stand-ins for what it leaves open."""
    channel = ChannelModel(
        number=request.number,
        settings=request.settings,
        blur=request.blur,
        is_unchanged=request.is_unchanged,
        camera=None if isinstance(request.camera, str) else request.camera,
        brightness=1.0 if isinstance(request.brightness, str) else request.brightness,
        lam=1.0 if isinstance(request.lam, str) else request.lam,
        time_smoothing=0.0 if isinstance(request.time_smoothing, str) else request.time_smoothing,
        slice_smoothing=None if isinstance(request.slice_smoothing, str) else request.slice_smoothing,
        schedule=request.schedule,
    )
    return channel.with_flipped_psf() if request.flip_psf is True else channel


def calibrated(request: ChannelRequest, sample: Sample) -> tuple[ChannelModel, tuple[str, ...]]:
    """With its camera and brightness, and notes on them."""
    channel = as_given(request)
    # The offset shapes the weights, and a λ that was stored without `correct_sensor` must keep its image.
    finds_pedestal = request.settings.correct_sensor or isinstance(request.lam, str)
    is_open = request.camera == "auto"
    camera, notes = sample.camera(request.blur.psf, finds_pedestal) if is_open else (channel.camera, ())
    brightness = sample.brightness(camera) if request.estimates_brightness else channel.brightness
    return replace(channel, camera=camera, brightness=brightness), notes


def measured(
    request: ChannelRequest, sample: Sample, lens: Lens | None = None, cone: Cone | None = None
) -> tuple[ChannelModel, tuple[str, ...]]:
    """With all that the sample shows without a trial: camera, brightness, blur and points."""
    channel, notes = calibrated(request, sample)
    if request.estimates_psf:
        channel = with_estimated_psf(channel, sample, lens)
        channel, assumed = stacks.with_estimated_haze(channel, sample, cone)
        notes += assumed
    channel, warnings = checked(channel, sample)
    notes += warnings
    if request.spots is True:
        return channel.with_points(), notes
    # Under a doubtful PSF, any detail would pass for points.
    psf, is_chosen = channel.blur.psf, request.spots == "auto"
    threshold = request.settings.spot_threshold
    may_suit = request.may_find_points and not warnings and (is_chosen or isinstance(request.lam, str))
    if may_suit and psf is not None and suits_points(sample.crops, psf, channel.camera, threshold):
        return (channel.with_points(), notes) if is_chosen else (channel, (*notes, POINTS_WOULD_SUIT))
    return channel, notes


def ready_for_lam(
    image: Any,
    asked: Plan,
    request: ChannelRequest,
    sample: Sample,
    lens: Lens | None = None,
    cone: Cone | None = None,
) -> Generator[Progress | None, None, tuple[ChannelModel, tuple[str, ...]]]:
    """As `measured`, and in 3D with what trials have to settle before λ."""
    channel, notes = measured(request, sample, lens, cone)
    yield from load_kernels(image, asked, channel)
    if (yield from stacks.is_haze_refuted(channel, sample)):
        channel, notes = measured(request, sample, lens, stacks.REFUTED)
        yield from load_kernels(image, asked, channel)
    channel, said = yield from stacks.with_choices_along_z(request, channel, sample)
    return channel, (*notes, *said)


def shown(asked: Plan, channel: ChannelModel) -> Show:
    """Places a search's iterates in the input."""

    def show(crop: Crop, image: np.ndarray, lam: float) -> Progress:
        index = asked.layout.index(channel.number, crop.slices[0], crop.region)
        image = asked.layout.from_spatial(image)
        return Progress("search", image, index, lam, channel=channel.number, total=len(asked.blocks))

    return show


def _shared_lens(
    channels: Mapping[int, tuple[Any, Plan, ChannelRequest]],
) -> Generator[Progress | None, None, _Shared]:
    """By channel, the lens and the haze where several estimate theirs, and some samples for later use."""
    wanted = {number: each for number, each in channels.items() if each[2].estimates_psf}
    evidence, cones, samples = {}, {}, dict[int, Sample]()
    for number, (image, asked, request) in wanted.items() if len(wanted) > 1 else ():
        sample = yield from take_sample(image, asked, request)
        evidence[number] = evidence_on_lens(sample)
        if cone := stacks.cone_of(request, sample):
            cones[number] = cone
        if len(samples) < MOST_KEPT_SAMPLES:
            samples[number] = sample
    return lenses_from(evidence), shared_cones(cones), samples


def _resolved(
    image: Any,
    asked: Plan,
    request: ChannelRequest,
    log: _Log,
    frames: bool,
    sample: Sample | None,
    lens: Lens | None,
    cone: Cone | None,
) -> Generator[Progress | None, None, ChannelModel]:
    channel = as_given(request)
    if request.needs_sample:
        sample = sample or (yield from take_sample(image, asked, request))
        channel, notes = yield from ready_for_lam(image, asked, request, sample, lens, cone)
        log.notes += notes
        if isinstance(request.lam, str):
            channel = yield from _with_lam(image, asked, channel, sample, log, frames)
        log.gain_in_3d = gain_in_3d(image, asked.layout, request, sample)
        if request.time_smoothing == "auto":
            channel = yield from _with_time_smoothing(image, asked, channel, sample)
            if not channel.time_smoothing:
                log.notes.append(FRAMES_DO_NOT_HELP)
        if _lacks_schedule(asked, channel):
            channel = yield from _with_schedule(channel, sample)
    if request.spots is True and not (channel.regime.has_points or channel.is_unchanged):
        log.notes.append(NO_BLUR_FOR_POINTS)
    return channel


def _with_lam(
    image: Any, asked: Plan, channel: ChannelModel, sample: Sample, log: _Log, frames: bool
) -> Generator[Progress | None, None, ChannelModel]:
    settings, show = asked.settings, shown(asked, channel) if frames else None
    rule = RiskSearch if settings.lam == "auto" else BalancingSearch
    per_slice = settings.lam_per_slice and asked.layout.slices > 1
    lams, own = [], _Log()
    for number in range(asked.layout.slices) if per_slice else [None]:
        part = sample if number is None else (yield from take_sample(image, asked, channel, [number]))
        search = rule(channel, part, machine.threads(settings), number, show)
        lams.append((yield from search.choose()))
        own.trials += search.trials
        own.notes += search.notes
        if isinstance(search, RiskSearch) and (share := (yield from fitting_share(search))) < 1:
            channel, warnings = found_too_wide(channel, share)
            own.notes += warnings
            lams[-1] = search.trials[0].lam
    log.trials += own.trials
    log.notes += own.notes
    return replace(channel, lam=tuple(lams) if per_slice else lams[0])


def _with_time_smoothing(
    image: Any, asked: Plan, channel: ChannelModel, sample: Sample
) -> Generator[Progress | None, None, ChannelModel]:
    layout, noise = asked.layout, sample.noise_under(channel.blur.psf)
    axis = time_axis(layout, asked.settings)
    if axis is None or layout.shape[axis] < 2 or not noise.gain:
        return channel
    crops = coupling.clip_places(sample, layout.slices * math.prod(layout.slice_shape))
    clips = [*take_clips(image, asked, channel, axis, crops, coupling.CLIP_FRAMES)]
    strength = yield from coupling.choose_time_smoothing(
        channel, clips, noise, machine.threads(asked.settings)
    )
    return replace(channel, time_smoothing=strength)


def _lacks_schedule(asked: Plan, channel: ChannelModel) -> bool:
    return (
        asked.blocks.tiled
        and asked.settings.solver == "fast"
        and not (channel.schedule or channel.is_unchanged)
    )


def _with_schedule(channel: ChannelModel, sample: Sample) -> Generator[None, None, ChannelModel]:
    """Tiles share the penalties that suit the best patch, and the iterations that its richest crop takes."""
    patch, settings = sample.patches[0], channel.settings
    schedule = Schedule.of(Formulation(patch.observation, channel).problem)
    (crop,) = crops_of(patch, channel.regime.pilot_shape, count=1)
    problem, lam = Formulation(crop.observations[0], channel).problem, float(np.median(channel.lam))
    pilot = channel.regime.solver(problem, lam, machine.threads(settings), schedule)
    yield from pilot.run(settings.tol, settings.max_iter)
    return replace(channel, schedule=replace(schedule, least_iterations=pilot.iterations))


def _filled_in(settings: Settings, channels: Sequence[ChannelModel]) -> Settings:
    """The settings that give these channels with no estimate."""
    names = ["camera", "lam", "time_smoothing"]
    if settings.adaptive:  # other weights need no brightness
        names.append("brightness")
    if settings.volume:
        names.append("slice_smoothing")
    found = {
        name: tuple(getattr(channel, name) for channel in channels)
        for name in names
        if isinstance(getattr(settings, name), str)
    }
    found["spots"] = tuple(channel.regime.has_points for channel in channels)
    if settings.volume and settings.flip_psf == "auto":
        found["flip_psf"] = tuple(channel.is_psf_flipped for channel in channels)
    shared = {
        # A flat tuple of λ could also mean one per slice, so several channels always have their own.
        name: values[0] if len(values if name == "lam" else set(values)) == 1 else values
        for name, values in found.items()
    }
    return settings.with_changes(**shared)
