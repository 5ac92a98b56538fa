"""The solvers' own FFT and Gaussian filter, against SciPy's."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import fft, ndimage

from napari_kltgv.solver.gaussian import gaussian_filter
from napari_kltgv.solver.spectra import Spectra

seeded = settings(max_examples=60, derandomize=True, deadline=None)


def transformed(fields, threads=1):
    spectra = Spectra(len(fields), fields.shape[1:], threads)
    for number, field in enumerate(fields):
        spectra.field(number)[:] = field
    spectra.forward()
    return spectra


@seeded
@given(st.lists(st.integers(1, 40), min_size=1, max_size=3))
@example([540, 14])
@example([3, 2160])
@example([127, 2 * 49 * 11])
def test_the_fft_matches_scipys_and_inverts(shape):
    fields = np.random.default_rng(0).normal(size=(3, *shape))
    spectra, expected = transformed(fields), fft.rfftn(fields, axes=range(1, fields.ndim))
    found = spectra.complex[..., : spectra.frequencies].reshape(expected.shape)
    np.testing.assert_allclose(found, expected, atol=5e-6 * fields[0].size ** 0.5)
    spectra.backward()
    np.testing.assert_allclose([spectra.field(number) for number in range(3)], fields, atol=1e-5)


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("shape", [(3, 5, 21, 150), (6, 22, 150)])
def test_threads_do_not_change_a_bit_of_the_fft(threads, shape):
    fields = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_array_equal(transformed(fields, threads).real, transformed(fields).real)


@seeded
@given(
    st.lists(st.tuples(st.integers(1, 70), st.sampled_from([0, 0.1, 0.6, 4])), min_size=1, max_size=3),
    st.sampled_from(["reflect", "nearest", "wrap"]),
)
def test_the_gaussian_filter_matches_scipys(axes, mode):
    shape, sigmas = zip(*axes, strict=True)
    image = np.random.default_rng(0).random(shape, np.float32)
    smooth = gaussian_filter(image, sigmas, mode, truncate=3)
    np.testing.assert_allclose(
        smooth, ndimage.gaussian_filter(image, sigmas, mode=mode, truncate=3), atol=1e-6
    )
    assert not np.shares_memory(smooth, image)
