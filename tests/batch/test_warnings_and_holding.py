"""What the command says about its results, and what --hold-estimates carries from image to image."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_kltgv import psf
from napari_kltgv.batch import work
from napari_kltgv.files import Scene, read_provenance, write_image
from napari_kltgv.results import Alert
from napari_kltgv.sample import make_sample

PAIR = make_sample((4, 32, 40)).image[1:3] * np.array([1, 30], "f4")[:, None, None]


def write_channels(path, order, names):
    write_image(path, Scene(PAIR[order], "CYX", channel_names=names), None)


def test_warnings_come_last_with_their_files_and_survive_resuming(cells, command, monkeypatch):
    warning, restore_block = Alert("Channel 0: It may be wrong. Look at it."), work.restore_block

    def warning_of_wide_images(job, *arguments, **options):
        result = restore_block(job, *arguments, **options)
        return replace(result, notes=(warning,) * (job.layout.shape[-1] == 48))

    def interrupt(*_):
        raise KeyboardInterrupt

    for name, width in [("bad", 48), ("good", 40)]:
        cells(Path(f"in/{name}.tif"), (2, 32, width))
    with monkeypatch.context() as patch:
        patch.setattr(work, "restore_block", warning_of_wide_images)
        patch.setattr(work, "publish", interrupt)
        assert command("in", "-o", "out", "--denoise")[0] == 130
    for flags in [(), ("--quiet",)]:  # the second time, the outputs are only kept
        status, text = command("in", "-o", "out", "--denoise", "--resume", *flags)
        assert (status, text.splitlines()[-2:], text.count(warning)) == (0, ["bad.tif", f"  {warning}"], 1)
    assert read_provenance(Path("out/bad_restored.ome.tif")).warnings == (warning,)
    assert read_provenance(Path("out/good_restored.ome.tif")).warnings == ()


@pytest.mark.parametrize("spacing", [(), ("--psf-spacing", "0.1"), ("--psf-spacing", "0.3,0.1,0.1")])
def test_a_psf_file_with_no_voxel_size_gets_a_note(cells, command, spacing):
    cells(Path("a.tif"), (5, 16, 16), "ZYX")
    tifffile.imwrite("p.tif", psf.gaussian((1, 1, 1)).astype("f4"), photometric="minisblack")
    status, text = command("a.tif", "-o", "b.ome.tif", "--psf", "p.tif", "--volume", *spacing)
    assert (status, "is unknown" in text and "--psf-spacing" in text) == (0, "0.3,0.1,0.1" not in spacing)


def test_held_estimates_follow_the_channels_names(command):
    write_channels("a.ome.tif", [0, 1], ("DAPI", "GFP"))
    write_channels("b.ome.tif", [1, 0], ("GFP", "DAPI"))
    write_channels("c.ome.tif", [1, 0], ("GFP", "RFP"))
    write_channels("d.ome.tif", [0, 1], ("Hoechst", "GFP"))
    sigmas = ["--psf-sigma", "1", "--psf-sigma", "1.5"]
    status, text = command("*.tif", "-o", "out", "--hold-estimates", *sigmas, quick=("--max-iter", "3"))
    a, b, d = (tifffile.imread(f"out/{name}_restored.ome.tif") for name in "abd")
    np.testing.assert_array_equal(a, b[::-1])
    np.testing.assert_array_equal(a, d)
    assert (status, "c.ome.tif: failed. It has the channels GFP, RFP" in text) == (1, True)
    assert "matched by name" in text
    assert "(Hoechst, GFP) got the estimates of a.ome.tif (DAPI, GFP)" in text
