import json

import numpy as np
import pytest
from scipy import ndimage

from napari_kltgv import InputError, psf, restore
from napari_kltgv.psf import Optics, Recipe, build

OIL = Recipe("optics", optics=Optics(1.4, 520, immersion_index=1.515))


def raw_bead(sigma=(2, 2, 2), peak=5000):
    kernel = np.pad(psf.gaussian(sigma), (6, 11))
    return np.random.default_rng(0).poisson(100 + peak * kernel / kernel.max())


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe(),
        Recipe("denoise"),
        Recipe("gaussian", sigma=np.float32(1.5)),
        Recipe("gaussian", sigma=np.array([2, 1, 1])),
        Recipe("optics", optics=Optics(1.2, 520, "confocal", 488, sample_index=1.4, depth_um=3)),
        Recipe("beads", source='<b>"µ"</b>.tif', source_spacing=[0.3, 0.1, 0.1]),
    ],
)
def test_a_recipe_survives_as_plain_data(recipe):
    text = json.dumps(recipe.to_dict())
    assert "null" not in text
    assert Recipe.from_dict(json.loads(text)) == recipe


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"kind": "gaussian", "sigam": 1}, "'sigam'. Did you mean 'sigma'"),
        ({"kind": "gaussian"}, "sigma"),
        ({"sigma": 2}, "'kind'"),
        ({"kind": "gauss"}, "'gaussian'"),
        ({"kind": "optics"}, "emission_nm"),
        ({"kind": "optics", "optics": {"na": 1.4}}, "'emission_nm'"),
        ({"kind": "optics", "optics": {"na": 1.4, "emission": 520}}, "Did you mean 'emission_nm'"),
        ({"kind": "optics", "optics": 1.4}, "table"),
        ({"kind": "measured", "source": 3}, "file or layer"),
        ({"kind": "measured", "source_spacing": [0.1, -1]}, "source_spacing"),
    ],
)
def test_a_faulty_description_is_refused_by_name(values, cause):
    with pytest.raises(InputError, match=cause):
        Recipe.from_dict(values)


def test_the_guess_says_so_and_denoising_has_no_psf():
    built = build(Recipe(), volume=True)
    np.testing.assert_array_equal(built.psf, psf.gaussian((1, 1, 1)))
    assert "guess" in built.notes[0]
    assert build(Recipe("denoise")).psf is None


def test_optics_give_a_plane_or_a_volume():
    plane, volume = (build(OIL, spacing=(0.2, 0.065, 0.065), volume=each) for each in (False, True))
    assert plane.notes == volume.notes == ()
    assert plane.fwhm == pytest.approx((0.514 * 0.52 / 1.4 / 0.065,) * 2, rel=0.02)
    assert volume.fwhm[1:] == pytest.approx(plane.fwhm)


@pytest.mark.parametrize(
    ("recipe", "given", "cause"),
    [
        (OIL, {}, "voxel size"),
        (OIL, {"spacing": (0.1, 0.1), "volume": True}, "z step"),
        (Recipe("gaussian", (1, 1)), {"volume": True}, "along z"),
        (Recipe("measured", source="gone"), {}, "'gone'"),
        (Recipe("measured"), {"source_image": psf.gaussian(1), "volume": True}, "3D PSF"),
        (Recipe("measured"), {"source_image": np.zeros((9, 9))}, "zeros"),
        (Recipe("beads"), {"source_image": np.ones((2, 3, 9, 9))}, "one channel"),
    ],
)
def test_what_is_missing_is_named(recipe, given, cause):
    with pytest.raises(InputError, match=cause):
        build(recipe, **given)


@pytest.mark.parametrize(
    ("optics", "spacing", "remark"),
    [
        (OIL.optics, (0.2, 0.3, 0.3), "image is sampled too coarsely"),
        (OIL.optics, (1.0, 0.08, 0.08), "too coarsely in z"),
        (Optics(1.4, 520), (0.2, 0.1, 0.1), "1.515 is assumed"),
        (Optics(0.8, 520, "two-photon", immersion_index=1.333), (1, 0.2, 0.2), "910 nm is assumed"),
        (Optics(1.4, 520, immersion_index=1.515, sample_index=1.33), (0.2, 0.1, 0.1), "above the sample's"),
        (Optics(1.4, 520, immersion_index=1.515, depth_um=10), (0.2, 0.1, 0.1), "depth has no effect"),
    ],
)
def test_what_the_user_should_know_is_noted(optics, spacing, remark):
    (note,) = build(Recipe("optics", optics=optics), spacing=spacing, volume=True).notes
    assert remark in note


@pytest.mark.parametrize(("kind", "remark"), [("measured", "pedestal"), ("beads", "1 of 1 beads")])
def test_a_raw_bead_is_prepared_and_resampled(kind, remark):
    recipe = Recipe(kind, source_spacing=(0.1, 0.05, 0.05))
    built = build(recipe, spacing=(0.075, 0.075), source_image=raw_bead())
    assert built.fwhm == pytest.approx((2.355 * 2 / 1.5,) * 2, rel=0.05)
    assert built.psf.sum() == pytest.approx(1)
    for expected, note in zip((remark, "in-focus plane", "resampled"), built.notes, strict=True):
        assert expected in note


def test_a_saturated_bead_is_noted():
    assert "saturated" in build(Recipe("measured"), source_image=raw_bead().clip(max=4095)).notes[0]


def test_a_measured_psf_keeps_its_origin_when_asked():
    shifted = np.pad(psf.gaussian(1), [(0, 0), (6, 0)])
    kernel = build(Recipe("measured"), source_image=shifted, center=False).psf
    assert ndimage.center_of_mass(kernel)[1] - kernel.shape[1] // 2 == pytest.approx(3, abs=0.01)


def test_the_cache_follows_edits_and_cannot_be_corrupted():
    image = np.pad(psf.gaussian(1), 4)
    first = build(Recipe("measured"), source_image=image)
    first.psf[:] = 0
    assert build(Recipe("measured"), source_image=image).psf.sum() == pytest.approx(1)
    image[:] = psf.gaussian(2)
    assert build(Recipe("measured"), source_image=image).fwhm[0] == pytest.approx(2 * first.fwhm[0], rel=0.02)


@pytest.mark.parametrize("size", [15, 16])
def test_an_off_centre_psf_does_not_move_a_spot(size):
    def spot(shape, center):
        return np.exp(-((np.indices(shape).T - center) ** 2).sum(axis=-1).T / (2 * 1.3**2))

    image = 5000 * spot((32, 32), (15.3, 16.6))
    restored = restore(image, spot((size, size), (size / 2 + 2.7, 6.2)), lam=100, camera=None).image
    assert ndimage.center_of_mass(restored) == pytest.approx((15.3, 16.6), abs=0.1)
    assert restored.max() > 1.5 * image.max()
