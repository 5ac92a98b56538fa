"""`restore_file` gives what the command gives."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_kltgv import InputError, psf, restore_file

QUICK = {"lam": 20, "max_iter": 3, "tol": 0}


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({}, []),
        ({"na": 1.2, "emission_nm": [460, 600]}, ["--na", "1.2", "--emission-nm", "460,600"]),
        ({"psf": psf.gaussian(1.3)}, ["--psf-sigma", "1.3"]),
        ({"psf": None, "axes": "TYX"}, ["--denoise", "--axes", "TYX"]),
    ],
)
def test_the_call_the_command_and_a_replay_of_its_output_agree(cells, command, options, flags):
    cells(Path("a.tif"), (2, 32, 40), "CYX")
    result = restore_file("a.tif", "out/call.ome.tif", **options, **QUICK)
    assert command("a.tif", "-o", "command.ome.tif", *flags)[0] == 0
    assert command("a.tif", "-o", "replay.ome.tif", "--settings", "out/call.ome.tif", quick=())[0] == 0
    for name in ("out/call", "command"):
        np.testing.assert_array_equal(tifffile.imread(f"{name}.ome.tif"), result.image)
    np.testing.assert_allclose(tifffile.imread("replay.ome.tif"), result.image, rtol=0.01, atol=0.1)


def test_nothing_is_replaced_or_dropped_unasked(tmp_path, cells):
    image, source, output = cells(tmp_path / "b.tif"), tmp_path / "a.ome.tif", tmp_path / "b.tif"
    with tifffile.TiffWriter(source) as file:
        for plane in image[:2]:
            file.write(plane)
    for arguments, cause in [
        ({}, "holds 2 scenes"),
        ({"scene": 2}, "at most 1"),
        ({"scene": 0, "output": output}, "exists"),
        ({"scene": 0, "output": source, "overwrite": True}, "input"),
    ]:
        with pytest.raises(InputError, match=cause):
            restore_file(source, **arguments)
    restore_file(source, output, scene=1, psf=None, overwrite=True, **QUICK)
    assert tifffile.imread(output).mean() == pytest.approx(image[1].mean(), rel=0.02)
