"""Haze, spots and lone photons, on scenes with a known truth; and what a run is expected to cost."""

import tracemalloc

import numpy as np
import pytest
from scenes import PSF, blurred, cells, counts, distance, mentions, spot
from scipy import ndimage

from napari_kltgv import Camera, InputError, Settings, psf, restore
from napari_kltgv.pipeline import Cost, cost, plan, resolve, sweep

SPACING = (0.3, 0.13, 0.13)
WIDEFIELD = psf.from_optics(psf.Optics(1.3, 520, immersion_index=1.515), SPACING, shape=(25, 25, 25))
IN_3D = Settings(volume=True, spacing=SPACING, camera=Camera(), background=1)
# The first ball is cut by the first slice.
BALLS = 400.0 * sum(spot((12, 32, 32), centre, 3) > 0.4 for centre in [(1, 10, 10), (7, 21, 21)])
STACK = counts(BALLS, WIDEFIELD)
GRID = [(y, x) for y in range(8, 96, 16) for x in range(8, 96, 16)]


@pytest.fixture(scope="module")
def widefield():
    return restore(STACK, WIDEFIELD, IN_3D)


def test_haze_goes_back_to_its_source_and_a_note_gives_the_factor(widefield):
    assert widefield.converged
    assert not widefield.settings.spots
    assert distance(widefield.image, BALLS) < 0.5 * distance(STACK, BALLS)
    assert mentions(widefield, f"are {widefield.image.sum() / (STACK - 1).sum():.2f} times")


def test_lam_is_lowered_where_the_psf_does_not_explain_the_stack(widefield):
    """Its true PSF has half the haze."""
    core = np.pad(WIDEFIELD[11:14], [(11, 11), (0, 0), (0, 0)])
    mixed = 0.5 * WIDEFIELD + 0.5 * core / core.sum()
    result = restore(counts(BALLS, mixed), WIDEFIELD, IN_3D, max_iter=50)
    assert mentions(result, "λ was lowered")
    assert result.lam < 0.6 * min(result.history, key=lambda trial: trial.score).lam
    assert not mentions(widefield, "λ was lowered")


def test_a_flickering_lamp_leaves_no_layers(widefield):
    lamp = 1 + 0.04 * (-1) ** np.arange(12)[:, None, None]
    image = restore(STACK * lamp, WIDEFIELD, widefield.settings).image
    assert distance(image, widefield.image) < 0.02


def test_the_default_stop_is_near_a_far_longer_run(widefield):
    assert (
        distance(widefield.image, restore(STACK, WIDEFIELD, widefield.settings, tol=0, max_iter=250).image)
        < 0.06
    )


@pytest.mark.parametrize("kernel", [WIDEFIELD, psf.gaussian((1.5, 1, 1))], ids=["widefield", "compact"])
def test_a_trial_in_3d_does_not_depend_on_those_before_it(kernel):
    def scores(*lams):
        events = sweep(STACK, kernel, IN_3D.with_changes(max_iter=6), (10, *lams))
        return {each.trial.lam: each.trial.kl for each in events if each.trial}

    assert scores(5, 20) == scores(20, 5)


def test_tiles_of_a_widefield_stack_match_the_whole(widefield):
    stack, settings = np.tile(STACK[:8], (1, 1, 6)), widefield.settings.with_changes(tol=0, max_iter=25)
    tiled = restore(
        stack, WIDEFIELD, settings, memory=int(0.9 * plan(stack, WIDEFIELD, settings).block_bytes)
    )
    assert mentions(tiled, "in tiles")
    assert distance(tiled.image, restore(stack, WIDEFIELD, settings).image) < 0.03


def spotted(places, sigma=0.0):
    scene = np.zeros((96, 96))
    scene[tuple(np.transpose(places))] = 600
    return counts(30 + ndimage.gaussian_filter(scene, sigma))


@pytest.mark.parametrize("places", [GRID[7:30:9], GRID], ids=["few", "many"])
def test_spots_become_points_and_keep_their_light_however_many_there_are(places):
    result = restore(spotted(places), PSF, background=1, spots="auto")
    mean = np.mean([result.image[y - 5 : y + 6, x - 5 : x + 6] for y, x in places], axis=0) - 30
    assert result.settings.spots is True
    assert mean[5, 5] > 350
    assert mean.sum() == pytest.approx(600, rel=0.15)
    assert mean.min() > -4
    np.testing.assert_array_equal(restore(spotted(places), PSF, result.settings).image, result.image)


def test_only_channels_of_unresolved_spots_get_points():
    hot = counts(np.full((96, 96), 30.0))
    hot[tuple(np.transpose(GRID))] += 150
    channels = [spotted(GRID), spotted(GRID, 1.5), counts(300 * cells((96, 96))), hot]
    job = resolve(np.array(channels), PSF, Settings(axes="CYX", lam=5, spots="auto", mask=None))
    assert job.settings.spots == (True, False, False, False)


def photomultiplied(shape):
    """Each photon gets its own gain."""
    rng = np.random.default_rng(0)
    return rng.gamma(0.5 * rng.poisson(0.5 + 10 * blurred(cells(shape))), 60)


def test_the_tallest_peaks_of_uneven_noise_are_not_spots():
    job = resolve(photomultiplied((256, 256)), psf.gaussian(0.5), Settings(lam=1, spots="auto"))
    assert not job.settings.spots


@pytest.mark.parametrize(("lam", "most"), [(0.1, 0.32), (1, 0.2), (10, 0.04)])
def test_points_under_a_narrow_psf_do_not_run_away(lam, most):
    """There, a point and the pixel under it are nearly the same thing, and both follow one gradient."""
    image = photomultiplied((96, 96))
    settings = Settings(lam=lam, fill_rims=False)  # with points, rims are never filled
    points, plain = (restore(image, psf.gaussian(0.5), settings, spots=each).image for each in (True, False))
    assert distance(points, plain) < most
    assert points.max() < 1.35 * image.max()
    assert points.sum() == pytest.approx(image.sum(), rel=0.005)


@pytest.mark.parametrize("changes", [{}, {"model": 1, "spots": "auto"}])
def test_points_are_off_by_default_and_under_the_first_model(changes):
    assert resolve(spotted(GRID), PSF, Settings(lam=5, **changes)).settings.spots is False


@pytest.mark.parametrize("changes", [{"solver": "paper"}, {"boundary": "periodic"}, {"spots": (1,)}])
def test_points_are_refused_where_they_are_impossible(changes):
    with pytest.raises(InputError, match="spots"):
        plan(spotted(GRID), PSF, **{"spots": True} | changes)


@pytest.mark.parametrize("camera", ["auto", None])
def test_a_lone_photon_does_not_become_a_ring(camera):
    image = counts(0.4 * (np.indices((96, 96))[1] > 64), background=0)
    image[[20, 48, 76], 20] = 1
    result = restore(image, PSF, camera=camera).image
    profile = result[[20, 48, 76], 20:30].mean(axis=0)
    assert profile.max() < 1.1 * profile[0]
    assert result[:, :44].sum() == pytest.approx(3, rel=0.3)


@pytest.mark.parametrize("kernel", [WIDEFIELD, psf.gaussian((1.5, 1, 1))], ids=["widefield", "compact"])
def test_the_expected_memory_is_within_a_factor_of_two(kernel, widefield):
    stack, settings = np.tile(STACK, (2, 2, 2)), widefield.settings.with_changes(max_iter=1)
    restore(STACK, kernel, settings)
    tracemalloc.start()
    restore(stack, kernel, settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < cost(plan(stack, kernel, settings)).peak_bytes / peak < 2


def test_the_expected_time_follows_the_work():
    def seconds(frames, **changes):
        image = np.broadcast_to(np.uint16(0), (frames, 512, 512))
        return cost(plan(image, PSF, axes="TYX", lam=5, threads=1, **changes)).seconds

    assert seconds(400) == pytest.approx(10 * seconds(40), rel=0.05)  # the estimates are made once
    assert seconds(400) - seconds(40) == pytest.approx(9 * (seconds(80) - seconds(40)))
    assert seconds(40, max_iter=5) < seconds(40) < seconds(40, time_smoothing="auto")


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        ((42, 230e6), "42 s and 230 MB"),
        ((200, 2.14e9), "3 min and 2.1 GB"),
        ((9000, 120e9), "2.5 h and 120 GB"),
    ],
)
def test_a_cost_in_words(figures, text):
    assert str(Cost(*figures)) == f"about {text} of memory"
