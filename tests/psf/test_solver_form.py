import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import ndimage

from napari_kltgv import InputError, psf


def spot(shape, center, sigma):
    offsets = (np.indices(shape).T - center) / sigma
    return np.exp(-0.5 * (offsets**2).sum(axis=-1)).T


def off_center(array):
    return np.abs(ndimage.center_of_mass(array) - (np.array(array.shape) - 1) / 2).max()


def spread(array):
    offsets = np.indices(array.shape)[-1] - ndimage.center_of_mass(array)[-1]
    return np.sqrt((array * offsets**2).sum() / array.sum())


@pytest.mark.parametrize(
    "kernel", [psf.gaussian(1.5), psf.gaussian((2, 1, 1)), psf.disk(5), np.ones((1, 1)), np.ones((9, 9))]
)
def test_a_centred_symmetric_psf_is_only_normalised(kernel):
    result, notes = psf.condition(kernel * 1000, kernel.ndim, True)
    np.testing.assert_allclose(result, kernel / kernel.sum(), rtol=1e-12)
    assert notes == ()


@pytest.mark.parametrize("sigma", [0.5, 0.8, 1.5, 3])
@pytest.mark.parametrize("shape", [(32, 32), (31, 34), (32, 31, 32)])
@pytest.mark.parametrize("shift", [0, 0.25, 0.5, 3, -2.7])
def test_centring_is_sub_pixel_and_adds_no_width(sigma, shape, shift):
    kernel = spot(shape, np.array(shape) // 2 + shift, sigma)
    result, notes = psf.condition(kernel, len(shape), True)
    assert off_center(result) < 0.03
    assert spread(result) == pytest.approx(spread(kernel), rel=0.02 if sigma > 0.5 else 0.08)
    assert notes == ()


@pytest.mark.parametrize("shape", [psf.disk(5), psf.disk(1.5), np.ones((2, 2)), np.ones((4, 7)), np.eye(6)])
def test_flat_tops_are_centred(shape):
    result, _ = psf.condition(np.pad(shape, [(7, 0), (1, 4)]), 2, True)
    assert off_center(result) < 0.01


def test_a_whole_pixel_offset_changes_no_value():
    kernel = psf.gaussian(1.5)
    result, _ = psf.condition(np.pad(kernel, [(6, 0), (0, 3)]), 2, True)
    np.testing.assert_allclose(result, np.pad(kernel, [(6, 6), (3, 3)]), atol=1e-15)


def test_the_core_is_centred_and_not_a_side_lobe_or_noise():
    kernel = spot((41, 41), (17.3, 22.6), 1.5) + 0.3 * spot((41, 41), (17.3, 31), 1.5)
    kernel += np.random.default_rng(0).normal(0, 0.02, kernel.shape)
    result, notes = psf.condition(kernel, 2, True)
    y, x = np.array(result.shape) // 2
    assert off_center(result[y - 4 : y + 5, x - 4 : x + 5]) < 0.1
    assert any("negative" in note for note in notes)


def test_without_centring_the_origin_is_index_n_over_2():
    kernel = np.arange(1.0, 13).reshape(4, 3)
    result, _ = psf.condition(kernel, 2, False)
    np.testing.assert_allclose(result, np.pad(kernel, [(0, 1), (0, 0)]) / kernel.sum())


def test_a_3d_psf_gives_its_in_focus_plane_with_a_note():
    planes = [spot((21, 21), (10, 10), sigma) / sigma**2 for sigma in (2, 1, 2, 3, 4, 5, 6)]
    result, (note,) = psf.condition(np.stack(planes), 2, True)
    np.testing.assert_allclose(result, planes[1] / planes[1].sum())
    assert "in-focus plane" in note


def test_a_raw_bead_passed_as_an_array_gets_a_note():
    bead = np.random.default_rng(1).poisson(100 + 2000 * spot((32, 32), (16, 16), 1.5))
    assert "pedestal" in psf.condition(bead, 2, True)[1][0]


@pytest.mark.parametrize("half", [2, 3, 4, 5])
def test_the_tail_of_a_tightly_cropped_psf_is_no_pedestal(half):
    assert psf.condition(spot((2 * half + 1,) * 2, (half, half), 2.0), 2, True)[1] == ()


@pytest.mark.parametrize(
    ("kernel", "ndim", "cause"),
    [
        (np.zeros((5, 5)), 2, "zeros"),
        (-np.ones((5, 5)), 2, "negative"),
        (np.full((5, 5), np.nan), 2, "NaN"),
        (np.ones((5, 5), complex), 2, "complex"),
        (np.ones(5), 2, "1D"),
        (np.ones((2, 3, 5, 5)), 3, "4D"),
        (np.ones((0, 5)), 2, "empty"),
        ("psf.tif", 2, "array of numbers"),
        ([[1, 2], [3]], 2, "equal length"),
        (np.ones((5, 5)), 3, "3D PSF"),
    ],
)
def test_an_unusable_psf_is_refused_with_its_cause(kernel, ndim, cause):
    with pytest.raises(InputError, match=cause):
        psf.condition(kernel, ndim, True)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    arrays.arrays(np.int16, arrays.array_shapes(min_dims=2, max_dims=3, max_side=9)).filter(
        lambda array: array.max() > 0 and array.shape[2:] not in [(3,), (4,)]  # these may be colours
    ),
    st.booleans(),
)
def test_any_array_with_light_in_it_becomes_a_kernel(kernel, center):
    kernel.flags.writeable = False
    for ndim in range(2, kernel.ndim + 1):
        result, _ = psf.condition(kernel, ndim, center)
        assert result.ndim == ndim
        assert all(size % 2 for size in result.shape)
        assert result.min() >= 0
        assert result.sum() == pytest.approx(1)
        assert np.isfinite(psf.fwhm(result)).all()


@pytest.mark.parametrize(
    ("shape", "axes"), [((32, 32), None), ((21, 26), None), ((13, 20, 20), None), ((13, 20, 20), (1, 2))]
)
def test_a_psf_stored_for_an_fft_is_put_together(shape, axes):
    whole = spot(shape, np.array(shape) // 2, 1.5)
    wrapped = np.fft.ifftshift(whole, axes)
    array, (note,) = psf.condition(wrapped, len(shape))
    assert "corners" in note
    np.testing.assert_allclose(array, psf.condition(whole, len(shape))[0])
    np.testing.assert_allclose(psf.prepare(wrapped), psf.prepare(whole))


def test_a_hot_corner_is_not_taken_for_the_core():
    bead = np.random.default_rng(0).poisson(100 + 2000 * spot((31, 31), (15, 15), 1.5))
    bead[0, 0] = 4000
    np.testing.assert_allclose(psf.fwhm(psf.prepare(bead)), 2.355 * 1.5, rtol=0.05)


@pytest.mark.parametrize("colours", [(1, 1, 1), (1, 0.4, 0), (0, 0.2, 1), (1, 1, 1, 1)])
def test_a_colour_picture_is_refused_but_a_narrow_stack_is_not(colours):
    picture = spot((15, 15), (7, 7), 1.5)[..., None] * colours
    for use in (lambda: psf.condition(picture, 2), lambda: psf.prepare(picture)):
        with pytest.raises(InputError, match="colours"):
            use()
    assert psf.condition(spot((15, 15, 3), (7, 7, 1), (2, 2, 0.6)), 3)[0].shape == (15, 15, 3)
