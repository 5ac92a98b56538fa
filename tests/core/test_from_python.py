"""Labelled and lazy arrays, the limit on threads, and settings that own their arrays."""

import threading
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_kltgv import Settings, psf, restore
from napari_kltgv.batch import restore_array
from napari_kltgv.pipeline import machine, plan
from napari_kltgv.pipeline.chunk_cache import cached
from napari_kltgv.sample import make_sample

STACK = make_sample((12, 32, 40)).image
QUICK = {"max_iter": 4, "tol": 0}


def labelled(data, dims, **coordinates):
    xarray = pytest.importorskip("xarray")
    coords = {dim: (dim, values, {"units": unit}) for dim, (values, unit) in coordinates.items()}
    return xarray.DataArray(data, dims=dims, coords=coords)


@pytest.mark.parametrize(
    ("dims", "axes"),
    [
        ("C Y X", "CYX"),
        ("y x channel", "YXC"),
        ("time plane row col", "TZYX"),
        ("position z y x", "QZYX"),
        ("c dim_1 dim_2", "CYX"),
        ("c z x", "CYX"),
        ("x y", "XY"),
        ("dim_0 dim_1 dim_2", None),
    ],
)
def test_dimension_names_give_the_axes(dims, axes):
    job = plan(labelled(np.ones([5] * len(dims.split())), dims.split()))
    assert job.settings.axes == axes
    assert any("give axes" in note for note in job.notes) == (axes is None)


def test_named_channels_get_a_lam_each_and_given_axes_win():
    image = STACK[4:6] * np.array([1, 20])[:, None, None]
    named, plain = restore(labelled(image, [*"CYX"]), **QUICK), restore(image, axes="CYX", **QUICK)
    assert (named.settings, len(named.lam)) == (plain.settings, 2)
    np.testing.assert_array_equal(named.image, plain.image)
    assert plan(labelled(image, [*"CYX"]), axes="TYX").settings.axes == "TYX"


@pytest.mark.parametrize(
    ("unit", "size"),
    [("µm", 1), ("micrometers", 1), ("microns", 1), ("nm", 1e-3), ("metre", 1e6), ("px", None)],
)
def test_even_coordinates_with_units_give_the_voxel_size(unit, size):
    steps = zip("zyx", STACK.shape, (-0.3, 0.1, 0.1), strict=True)
    places = {dim: (7 + np.arange(count) * step / (size or 1), unit) for dim, count, step in steps}
    image = labelled(STACK, [*"zyx"], **places)
    assert plan(image).settings.spacing == (size and pytest.approx((0.3, 0.1, 0.1)))
    assert plan(image, spacing=(2, 1, 1)).settings.spacing == (2, 1, 1)


def test_uneven_coordinates_give_a_note_and_no_voxel_size():
    job = plan(labelled(STACK[0], [*"yx"], y=(np.arange(32) ** 2, "um"), x=(np.arange(40), "um")))
    assert job.settings.spacing is None
    assert "not evenly spaced" in job.notes[0]


@pytest.mark.parametrize("case", ["one chunk", "a chunk per slice", "rechunked", "filtered", "in an xarray"])
def test_a_lazy_array_is_computed_once(case):
    computed = Counter()

    def part(start, stop):
        def load():
            computed[start] += 1
            return STACK[start:stop]

        return da.from_delayed(dask.delayed(load)(), STACK[start:stop].shape, STACK.dtype)

    slices = da.concatenate([part(z, z + 1) for z in range(12)])
    image = {
        "one chunk": lambda: part(0, 12),
        "a chunk per slice": lambda: slices,
        "rechunked": lambda: part(0, 12).rechunk((1, 16, 16)),
        "filtered": lambda: slices.map_overlap(np.copy, depth=(1, 0, 0), boundary="none"),
        "in an xarray": lambda: labelled(part(0, 12), [*"zyx"]),
    }[case]()
    np.testing.assert_array_equal(restore(image, lam=9, **QUICK).image, restore(STACK, lam=9, **QUICK).image)
    assert set(computed.values()) == {1}


def test_a_lazy_array_that_goes_straight_to_disk_is_computed_once(tmp_path):
    computed = []
    image = da.from_delayed(dask.delayed(lambda: computed.append(1) or STACK)(), STACK.shape, STACK.dtype)
    *_, last = restore_array(image, tmp_path / "a.ome.tif", Settings(lam=9, **QUICK))
    assert (last.outcome.status, computed) == ("restored", [1])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(5, 40)] * 3), st.integers(0, 11), st.integers(0, 31), st.integers(1, 40))
def test_a_full_cache_gives_the_same_pixels_and_keeps_to_its_limit(chunks, z, top, width):
    image = cached(da.from_array(STACK, chunks), memory=4000)
    for index in [(z, slice(top, 32), slice(0, width)), (slice(0, 12), top, slice(0, 40)), (z, top, 0)]:
        np.testing.assert_array_equal(image[index], STACK[index])
    assert len(image._chunks) == 1 or sum(chunk.nbytes for chunk in image._chunks.values()) <= 1000


@pytest.mark.parametrize("image", [STACK[:3], make_sample((1, 400, 400)).image], ids=["stack", "plane"])
def test_one_thread_starts_no_other_and_gives_the_same_image(monkeypatch, image):
    monkeypatch.setattr(machine, "cores", lambda: 4)
    many = restore(image, psf.gaussian(1), **QUICK)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    np.testing.assert_array_equal(restore(image, psf.gaussian(1), threads=1, **QUICK).image, many.image)


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC"])
def test_a_schedulers_allocation_is_followed(monkeypatch, name):
    free = plan(STACK).threads
    for value, threads in [("1", 1), ("0", free), ("2(x3)", free)]:
        monkeypatch.setenv(name, value)
        assert plan(STACK).threads == threads


@pytest.mark.parametrize(("name", "dtype"), [("mask", bool), ("background", float), ("weights", "f4")])
def test_settings_own_their_arrays(name, dtype):
    mine = np.ones((4, 5), dtype)
    made = Settings(**{name: np.broadcast_to(mine, (10**6, 4, 5))})
    mine[0] = 0
    own = getattr(made, name)
    assert own[-1].all()
    with pytest.raises(ValueError, match="read-only"):
        own[0] = 0
    assert getattr(made.with_changes(lam=3), name) is own
