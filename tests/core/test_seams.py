"""Cross-fading tiles that disagree."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_kltgv.pipeline.seams import Seams, Stitcher


@st.composite
def grids(draw):
    shape = draw(st.tuples(st.integers(1, 3), st.integers(1, 30), st.integers(1, 30)))
    chunks = (1, *(draw(st.integers(4, 12)) for _ in range(2)))
    return Seams(shape, chunks, (0, *(draw(st.integers(0, size)) for size in chunks[1:])))


def cells_of(seams):
    return [*np.ndindex(*(-(-size // step) for size, step in zip(seams.shape, seams.chunks, strict=True)))]


def stitched(seams, tiles, order):
    out, final = np.empty(seams.shape, np.float32), []
    stitcher, cells = Stitcher(seams, out), cells_of(seams)
    for number in order:
        core = seams.core(cells[number])
        finished = stitcher.add(number, (core[0].start, *core[1:]), tiles[number][0])
        final += [(each, out[seams.core(cells[each])].copy()) for each in finished]
    assert sorted(number for number, _ in final) == sorted(order)
    for number, pixels in final:
        np.testing.assert_array_equal(pixels, out[seams.core(cells[number])])
    return out


@settings(max_examples=40, derandomize=True, deadline=None)
@given(grids())
def test_tiles_that_agree_are_kept_exactly_and_no_order_changes_a_bit(seams):
    rng = np.random.default_rng(0)
    image = rng.random(seams.shape, np.float32)
    image.flat[::7], image.flat[::11] = np.nan, np.inf
    tiles = [image[seams.extent(cell)] for cell in cells_of(seams)]
    np.testing.assert_array_equal(stitched(seams, tiles, range(len(tiles))), image)

    tiles = [rng.random(each.shape, np.float32) for each in tiles]
    first, second = (stitched(seams, tiles, rng.permutation(len(tiles))) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert 0 <= first.min() <= first.max() <= 1


def test_steps_between_tiles_become_even_ramps():
    seams = Seams((1, 32, 32), (1, 16, 16), (0, 4, 4))
    tiles = [np.full((1, 20, 20), level, np.float32) for level in (0, 8, 16, 24)]
    ramp = np.clip(np.arange(32) - 11.5, 0, 8)
    np.testing.assert_allclose(stitched(seams, tiles, range(4))[0], 2 * ramp[:, None] + ramp, atol=1e-5)
