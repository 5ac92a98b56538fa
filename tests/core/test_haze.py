"""Haze from binned pixels: the binning itself, the parts, and tiles against the whole stack."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import counts, distance, mentions, spot
from scipy import ndimage

from napari_kltgv import Camera, Settings, iterate, psf, restore
from napari_kltgv.pipeline import plan
from napari_kltgv.solver import Problem, TwoLevelSolver, two_level
from napari_kltgv.solver.binning import binned, binned_psf, enlarged

SPACING = (0.3, 0.13, 0.13)
WIDEFIELD = psf.from_optics(psf.Optics(1.3, 520, immersion_index=1.515), SPACING, shape=(25, 25, 25))
KNOWN = Settings(volume=True, spacing=SPACING, camera=Camera(), background=1, lam=300, brightness=30)
BALLS = 400.0 * sum(spot((10, 45, 26), centre, 3) > 0.4 for centre in [(2, 10, 10), (6, 22, 15), (4, 35, 9)])
STACK = counts(BALLS, WIDEFIELD)
seeded = settings(max_examples=25, derandomize=True, deadline=None)


def row_steps(stack):
    return abs(np.diff(stack, axis=1)).mean((0, 2))


@seeded
@given(st.integers(1, 8), st.integers(1, 8))
def test_a_binned_psf_blurs_binned_pixels_as_the_psf_blurs_theirs(height, width):
    rng = np.random.default_rng(0)
    kernel, coarse = rng.random((3, height, width)), rng.random((3, 8, 8))
    blurred = ndimage.convolve(coarse.repeat(2, 1).repeat(2, 2), kernel, mode="wrap")
    np.testing.assert_allclose(
        ndimage.convolve(coarse, binned_psf(kernel), mode="wrap"), binned(blurred), rtol=1e-5
    )


def test_enlarging_a_binned_ramp_gives_it_back_in_place():
    ramp = np.add.outer(np.arange(12.0), 3 * np.arange(10.0))[None]
    np.testing.assert_allclose(enlarged(binned(ramp))[:, 1:-1, 1:-1], ramp[:, 1:-1, 1:-1], atol=1e-5)


@seeded
@given(st.integers(1, 400), st.integers(0, 70), st.integers(0, 70))
def test_the_parts_write_what_is_wanted_once(size, before, after):
    shape, wanted = (1, before + size + after, 170), (slice(None), slice(before, before + size), slice(None))
    written, expected = np.zeros(shape, int), np.zeros(shape, int)
    expected[wanted] = 1
    for part in two_level.parts_of(shape, wanted, cores=(6, 10, 10)):
        written[part.write] += 1
        assert all(read.start % 2 == 0 for read in part.read)
    np.testing.assert_array_equal(written, expected)


def test_a_coarse_start_is_as_near_the_truth_as_the_direct_solve():
    direct, coarse = (restore(STACK, WIDEFIELD, KNOWN, coarse_start=each) for each in (False, True))
    assert coarse.converged
    assert distance(coarse.image, BALLS) < 1.05 * distance(direct.image, BALLS) < 0.6 * distance(STACK, BALLS)
    assert coarse.image.sum() == pytest.approx(direct.image.sum(), rel=0.03)


def test_parts_leave_no_trace(monkeypatch):
    whole = restore(STACK, WIDEFIELD, KNOWN, tol=0, max_iter=40).image
    monkeypatch.setattr(two_level, "WIDEST_WHOLE_PART", 20)
    parts = restore(STACK, WIDEFIELD, KNOWN, tol=0, max_iter=40).image
    assert 0 < distance(parts, whole) < 0.03
    np.testing.assert_allclose(row_steps(parts), row_steps(whole), atol=0.005 * whole.max())


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 2, 7), (9, 5, 1)])
def test_a_tiny_stack_with_gaps_and_an_uneven_background_is_solved(shape):
    rng = np.random.default_rng(0)
    data, known = rng.poisson(50, shape).astype(np.float32), rng.random(shape) > 0.3
    problem = Problem(data, WIDEFIELD, 0.6, rng.random(shape), known, haze_margin=32, flickers=True)
    solver = TwoLevelSolver(problem, lam=300)
    list(solver.run(0, 40))
    assert solver.solution().model()[known].sum() == pytest.approx(data[known].sum(), rel=0.1)


def test_neither_threads_nor_an_earlier_lam_change_a_bit():
    problem = Problem(np.tile(STACK, (1, 3, 4)).astype(np.float32), WIDEFIELD, 0.6, 1.0, haze_margin=32)
    used, fresh = (TwoLevelSolver(replace(problem, flickers=True), *each) for each in [(50, 2), (5, 1)])
    list(used.run(0, 1))
    used.continue_at(5)
    for solver in used, fresh:
        list(solver.run(0, 3))
    np.testing.assert_array_equal(used.image(), fresh.image())


def test_tiles_of_a_real_stack_have_no_seam_and_keep_the_sums(data_dir):
    image = tifffile.imread(data_dir / "stacks" / "dapi_widefield.tif")[8:28, :192, 10:74]
    blur = psf.from_optics(psf.Optics(1.45, 461, immersion_index=1.512), SPACING)
    whole = restore(image, blur, volume=True, spacing=SPACING, lam=1500, threads=1)
    tiled = restore(
        image, blur, whole.settings, memory=int(0.95 * plan(image, blur, whole.settings).block_bytes)
    )
    assert mentions(tiled, "in tiles")
    assert tiled.warnings == whole.warnings

    images = [each.image - whole.settings.camera.offset for each in (whole, tiled)]
    assert (row_steps(tiled.image) < 1.6 * row_steps(whole.image) + 0.002 * whole.image.max()).all()
    sums, tile_sums = (each.reshape(20, 12, 16, 4, 16).sum((0, 2, 4)) for each in images)
    specimen = sums > 0.2 * sums.max()
    np.testing.assert_allclose(tile_sums[specimen], sums[specimen], rtol=0.05)


def test_an_edge_of_a_real_stack_does_not_change_with_a_trace_of_noise(data_dir):
    image = tifffile.imread(data_dir / "stacks" / "dapi_widefield.tif")[10:26, :48].astype(np.float32)
    image = np.pad(image, [(0, 0), (0, 0), (0, 159)], "symmetric")
    blur = psf.from_optics(psf.Optics(1.45, 461, immersion_index=1.512), SPACING)
    noisier = image * np.random.default_rng(0).normal(1, 1e-5, image.shape).astype(np.float32)
    solvers = [
        TwoLevelSolver(Problem(each, blur, 0.6, 700.0, haze_margin=32), 700) for each in (image, noisier)
    ]
    for solver in solvers:
        for _ in range(two_level.COARSE_ITERATIONS):
            solver.step()
    assert distance(*(solver.image() for solver in solvers)) < 1e-3


def test_a_tile_is_called_finished_only_once_it_is_faded_into_its_neighbours():
    stack, quick = np.tile(STACK, (1, 5, 1)), KNOWN.with_changes(tol=0, max_iter=2)
    quick = quick.with_changes(memory=int(0.9 * plan(stack, WIDEFIELD, quick).block_bytes))
    *events, last = iterate(stack, WIDEFIELD, quick, first=(0, 220, 0))
    finished = [each for each in events if each.finished]
    assert len(finished) == last.total > 1
    for each in finished:
        np.testing.assert_array_equal(each.image, last.image[each.index])
    np.testing.assert_array_equal(last.image, restore(stack, WIDEFIELD, quick).image)


def test_progress_rises_through_the_stages_and_each_preview_has_the_stacks_shape(monkeypatch):
    monkeypatch.setattr(two_level, "WIDEST_WHOLE_PART", 30)
    shown = [each for each in iterate(STACK, WIDEFIELD, KNOWN, tol=0, max_iter=5) if each.share is not None]
    shares = [each.share for each in shown]
    assert [each.iteration for each in shown] == [1, 5] * 3
    assert shares == sorted(set(shares))
    assert shares[-1] == pytest.approx(1)
    assert {each.image.shape for each in shown} == {STACK.shape}


@seeded
@given(st.integers(1, 90), st.integers(1, 40), st.integers(0, 50))
def test_the_largest_block_is_the_largest_that_is_read(size, tile, overlap):
    blocks = replace(plan(np.zeros((size, 1))).blocks, tile=(min(tile, size), 1), overlap=(overlap, 0))
    assert blocks.largest[0] == max(block.read[0].stop - block.read[0].start for block in blocks)
