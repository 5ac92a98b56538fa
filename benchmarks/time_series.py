"""What smoothing along time gains over frame by frame, what it does to brief events, and what it costs."""

import time
import tracemalloc

import numpy as np
from protocols import Recording, inside, planes, run_sections
from scipy import ndimage

from napari_kltgv import psf, restore

FRAMES = 16
PHOTONS = (10, 100)
PSF = psf.gaussian(1.5)
FLOW_SIGMA = 25  # pixels
FLASH_SIGMA, FLASH_HEIGHT = 3, 1.5


def flowing(scene, speed, frames=FRAMES, seed=0):
    """`scene` under a smooth, steady, random flow whose root mean square is `speed` pixels a frame."""
    flow = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(2, *scene.shape)), (0, *[FLOW_SIGMA] * 2)
    )
    flow *= speed / np.sqrt(np.square(flow).sum(axis=0).mean())
    grid = np.indices(scene.shape)
    moved = [grid + (frame - frames / 2) * flow for frame in range(frames)]
    return np.array([ndimage.map_coordinates(scene, each, mode="reflect") for each in moved]).clip(0)


def recorded(name, movie, photons):
    return Recording.of(name, movie, photons, PSF[None])


def both_ways(recording):
    """The results frame by frame, and smoothed over time."""
    given = {"axes": "TYX", "background": recording.background}
    return [restore(recording.counts, PSF, time_smoothing=strength, **given) for strength in (0, "auto")]


def report_gains(label, movies):
    for photons in PHOTONS:
        gains, strengths = [], []
        for name, movie in movies.items():
            recording = recorded(name, movie, photons)
            alone, joint = both_ways(recording)
            gains.append(recording.psnr(joint.image) - recording.psnr(alone.image))
            strengths.append(joint.settings.time_smoothing)
        print(
            f"{label}, {photons} photons: mean {np.mean(gains):+.2f} dB, worst {min(gains):+.2f}; "
            f"strengths {' '.join(f'{each:g}' for each in strengths)}",
            flush=True,
        )


def flow(data):
    """The gain over frame by frame, under a flow."""
    for speed in 0.3, 1.5:
        report_gains(
            f"{speed} px a frame", {name: flowing(scene, speed) for name, scene in planes(data).items()}
        )


def unrelated(data):
    """The same where each frame is the scene turned and shifted at random."""
    rng = np.random.default_rng(0)
    movies = {
        name: np.array(
            [np.roll(np.rot90(scene, turns), rng.integers(224, size=2), (0, 1)) for turns in range(FRAMES)]
        )
        for name, scene in planes(data).items()
    }
    report_gains("Unrelated frames", movies)


def flash_kept(scene, photons, spots, seed=0):
    """The share of a flash's light in its own frame, and in the next, against the same series without it."""
    rng, at = np.random.default_rng(seed), FRAMES // 2
    places = np.zeros(scene.shape)
    places[tuple(rng.integers(24, min(scene.shape) - 24, (2, spots)))] = 1
    light = ndimage.gaussian_filter(places, FLASH_SIGMA) * 2 * np.pi * FLASH_SIGMA**2 * FLASH_HEIGHT
    still, flash = recorded("", np.array([scene] * FRAMES), photons), recorded("", light[None], photons)
    counts = still.counts.copy()
    counts[at] += rng.poisson(ndimage.convolve(light, PSF)[inside(PSF)] * photons)
    lit = restore(counts, PSF, axes="TYX", background=still.background, time_smoothing="auto")
    added = lit.image - restore(still.counts, PSF, lit.settings).image
    # Within two σ of a spot: light that is merely spread out does not count as kept.
    near = flash.truth[0] > np.exp(-2) * FLASH_HEIGHT * photons
    return added[at : at + 2, near].sum(axis=1) / flash.truth[0, near].sum()


def flash(data):
    """Spots that flash for one frame of a still scene: the light kept, and leaked into the next frame."""
    for spots in 1, 8:
        for photons in PHOTONS:
            kept, leaked = np.array([flash_kept(scene, photons, spots) for scene in planes(data).values()]).T
            print(
                f"{spots} spot(s), {photons} photons: kept {kept.mean():.0%} (least {kept.min():.0%}), "
                f"leaked {leaked.mean():.1%} (most {leaked.max():.1%})",
                flush=True,
            )


def flicker(data):
    """The slow flow, bleaching by 5% a frame and flickering by 15%: the gain, and each frame's sum."""
    lamp = 0.95 ** np.arange(FRAMES) * np.random.default_rng(0).uniform(0.85, 1.15, FRAMES)
    for photons in PHOTONS:
        gains, errors = [], []
        for name, scene in planes(data).items():
            recording = recorded(name, flowing(scene, 0.3) * lamp[:, None, None], photons)
            alone, joint = (result.image for result in both_ways(recording))
            gains.append(recording.psnr(joint) - recording.psnr(alone))
            errors.append(abs(joint.sum(axis=(1, 2)) / alone.sum(axis=(1, 2)) - 1).max())
        print(
            f"{photons} photons: mean {np.mean(gains):+.2f} dB; sums differ by at most {max(errors):.2%}",
            flush=True,
        )


def cost(data):
    """CPU time and working memory on one thread, with everything automatic."""
    scene = planes(data)["membranes"]
    for photons in PHOTONS:
        movie = recorded("", flowing(scene, 0.3, 32), photons).counts
        restore(movie[:2, :32, :32], PSF, axes="TYX", time_smoothing=1)
        for frames in 16, 32, 320:
            counts = np.resize(np.concatenate([movie, movie[::-1]]), (frames, *movie.shape[1:]))
            costs = []
            for strength in 0, "auto":
                started = time.process_time()
                result = restore(counts, PSF, axes="TYX", time_smoothing=strength, threads=1)
                costs.append(time.process_time() - started)
            tracemalloc.start()
            restore(counts, PSF, result.settings, max_iter=1)
            memory = tracemalloc.get_traced_memory()[1] - result.image.nbytes
            tracemalloc.stop()
            print(
                f"{photons} photons, {frames} frames: {costs[1]:.1f} s, {costs[1] / costs[0]:.1f}× alone; "
                f"{memory / 1e6:.0f} MB beside the result",
                flush=True,
            )


if __name__ == "__main__":
    run_sections(__doc__, [flow, unrelated, flash, flicker, cost])
