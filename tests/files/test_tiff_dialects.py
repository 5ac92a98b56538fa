import pickle

import numpy as np
import pytest
import tifffile
from made_up_files import edit_header, metaseries, micromanager, noise, ome_set, stk, uuid

from napari_kltgv import InputError
from napari_kltgv.files import Scene, open_scenes, write_image
from napari_kltgv.files.header import Series
from napari_kltgv.files.lazy import LazyImage
from napari_kltgv.files.readers import lsm
from napari_kltgv.files.splitting import scenes_of


def assert_pixels(scene, image):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scene.data)), image)


@pytest.mark.parametrize(
    ("stated", "depth", "noted"),
    [({}, 1.0, True), ({"spacing": -0.3}, 0.3, False), ({"spacing": 2}, 2, False)],
)
def test_imagejs_z_step_is_what_fiji_shows(tmp_path, stated, depth, noted):
    metadata = {"axes": "ZYX", "unit": "micron", **stated}
    tifffile.imwrite(tmp_path / "a.tif", noise(5, 8, 9), imagej=True, resolution=(10, 10), metadata=metadata)
    (scene,) = open_scenes(tmp_path / "a.tif")
    assert (scene.spacing, bool(scene.notes)) == (pytest.approx((depth, 0.1, 0.1)), noted)


def test_no_z_step_is_made_up_for_our_own_output(tmp_path):
    write_image(tmp_path / "a.ij.tif", Scene(noise(5, 8, 9), "ZYX", spacing=(1.0, 1.0)), None)
    assert open_scenes(tmp_path / "a.ij.tif")[0].spacing == (1, 1)


@pytest.mark.parametrize("values", [noise(8, 9) / 100, noise(8, 9) * 5000.0 - 300_000])
def test_sixteen_bits_come_back_in_their_own_units(tmp_path, values):
    write_image(tmp_path / "a.ij16.tif", Scene(values, "YX"), None)
    (scene,) = open_scenes(tmp_path / "a.ij16.tif")
    np.testing.assert_allclose(pickle.loads(pickle.dumps(scene.data)), values, atol=np.ptp(values) / 10_000)
    assert "calibration" in scene.notes[0]


def test_imagejs_calibration_of_signed_pixels_changes_nothing(tmp_path):
    image = noise(8, 9).astype(np.int16) - 50
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1})
    (scene,) = open_scenes(tmp_path / "a.tif")
    assert (scene.data.dtype, scene.notes) == (np.int16, ())
    assert_pixels(scene, image)


@pytest.mark.parametrize(("held", "counted", "axes"), [(1, 3500, "YX"), (6, 40, "TYX"), (6, 2, "TYX")])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_stale_imagej_count_is_only_a_note(tmp_path, held, counted, axes, compression):
    image, header = noise(held, 30, 31), f"ImageJ=1.49i\nimages={counted}\nframes={counted}\nfinterval=2\n"
    tifffile.imwrite(tmp_path / "a.tif", image, description=header, metadata=None, compression=compression)
    (scene,) = open_scenes(tmp_path / "a.tif")
    assert (scene.axes, scene.time_step) == (axes, 2)
    assert f"counts {counted} planes, and the file holds {held}" in scene.notes[0]
    assert_pixels(scene, image.squeeze())


@pytest.mark.parametrize("opened", ["c0.ome.tif", "c1.ome.tif", "c.companion.ome"])
def test_a_companion_set_opens_whole_from_any_of_its_files(tmp_path, opened):
    ome_set(tmp_path, image := noise(2, 5, 8, 9), companion=True)
    (scene,) = open_scenes(tmp_path / opened)
    assert (scene.axes, scene.spacing, scene.notes) == ("CZYX", (0.5, 0.1, 0.1), ())
    assert set(scene.files) == set(tmp_path.iterdir())
    assert_pixels(scene, image)


def test_what_a_set_lacks_is_named(tmp_path):
    ome_set(tmp_path, image := noise(2, 5, 8, 9), companion=True)
    (tmp_path / "c1.ome.tif").unlink()
    with pytest.raises(InputError, match=r"lacks 5 of its 10 planes.*c1\.ome\.tif"):
        open_scenes(tmp_path / "c0.ome.tif")
    (tmp_path / "c.companion.ome").unlink()
    (scene,) = open_scenes(tmp_path / "c0.ome.tif")
    assert "c.companion.ome, which is missing" in scene.notes[0]
    assert_pixels(scene, image[0])


def test_a_renamed_file_is_read_from_itself(tmp_path):
    ome_set(tmp_path, image := noise(1, 5, 8, 9))
    edit_header(tmp_path / "c0.ome.tif", f' UUID="{uuid(0)}"', "")
    (scene,) = open_scenes((tmp_path / "c0.ome.tif").rename(tmp_path / "control.ome.tif"))
    assert (scene.axes, scene.axes_guessed, scene.notes) == ("ZYX", False, ())
    assert_pixels(scene, image[0])


@pytest.mark.parametrize("before", ['<Image ID="Image:0"', "</OME>"])
def test_a_position_whose_file_is_gone_costs_the_others_nothing(tmp_path, before):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", noise(5, 8, 9), metadata={"axes": "ZYX", **sizes})
    gone = (
        '<Image ID="Image:9"><Pixels ID="Pixels:9" DimensionOrder="XYCZT" Type="uint16" SizeX="9" SizeY="8" '
        'SizeZ="1" SizeC="1" SizeT="1" PhysicalSizeX="7"><TiffData IFD="0" PlaneCount="1">'
        f'<UUID FileName="gone.ome.tif">{uuid(1)}</UUID></TiffData></Pixels></Image>'
    )
    edit_header(path, before, gone + before)
    (scene,) = open_scenes(path)
    assert scene.spacing == (0.3, 0.1, 0.1)
    assert "gone.ome.tif is missing" in scene.notes[0]


def test_an_ome_header_that_is_no_xml_is_named(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", noise(5, 8, 9), metadata={"axes": "TYX"})
    edit_header(path, "</OME>", "</OME>\n<!-- saved by a script, which had more to say -->")
    assert open_scenes(path)[0].axes == "TYX"
    edit_header(path, "</Pixels>", "")
    (scene,) = open_scenes(path)
    assert scene.axes_guessed
    assert "OME header is damaged" in scene.notes[0]


def test_only_a_photograph_of_the_slide_is_skipped_for_its_name(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for name in ("Control", "Label"):
            tiff.write(noise(5, 32, 32), metadata={"axes": "ZYX", "Name": name})
        tiff.write(noise(20, 30, 3).astype(np.uint8), photometric="rgb", metadata={"Name": "macro image"})
    scenes = open_scenes(tmp_path / "a.ome.tif")
    assert [each.name for each in scenes] == ["Control", "Label"]
    assert "'macro image' is skipped" in scenes[0].notes[0]


CALIBRATED = {
    **{"spatial-calibration-state": True, "spatial-calibration-units": "um", "_MagNA_": 1.4},
    **{"spatial-calibration-x": 0.11, "spatial-calibration-y": 0.11, "wavelength": 525.0},
}


@pytest.mark.parametrize(
    ("varying", "expected"),
    [
        ({"z-position": [9.0, 8.5, 8.0]}, {"axes": "ZYX", "spacing": (0.5, 0.11, 0.11), "na": 1.4}),
        (
            {"acquisition-time-local": [f"20230221 10:41:{second}.500" for second in (10, 15, 20)]},
            {"axes": "TYX", "time_step": 5, "emission_nm": (525,)},
        ),
        (
            {"_IllumSetting_": ["DAPI", "CSU GFP", "TL 20"], "wavelength": [450.0, 525.0, 600.0]},
            {"axes": "CYX", "emission_nm": (450, 525, None), "transmitted": (False, False, True)},
        ),
        ({"stage-position-x": [1.0, 2.0, 3.0]}, {"axes_guessed": True}),
        ({"spatial-calibration-state": [False] * 3}, {"spacing": None}),
    ],
)
def test_metamorphs_planes_tell_their_axis(tmp_path, varying, expected):
    planes = [CALIBRATED | {key: each[number] for key, each in varying.items()} for number in range(3)]
    metaseries(tmp_path / "a.tif", image := noise(3, 8, 9), planes)
    (scene,) = open_scenes(tmp_path / "a.tif")
    assert {name: getattr(scene, name) for name in expected} == expected
    assert_pixels(scene, image)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_metamorph_stack_in_either_direction(tmp_path, sign):
    (scene,) = open_scenes(stk(tmp_path / "a.stk", image := noise(4, 8, 9), sign * 25, (sign * 123456, 789)))
    assert (scene.axes, scene.emission_nm, scene.notes) == ("ZYX", (525,), ())
    assert (*scene.spacing, *scene.position) == pytest.approx((0.25, 0.2, 0.2, 7.89, sign * 1234.56))
    assert_pixels(scene, image)


def test_fluoview(tmp_path):
    header = np.zeros((), tifffile.TIFF.MM_HEADER)
    axes = [("X", 9, 0, 0.2, "um"), ("Y", 8, 0, 0.2, "um"), ("Z", 5, 0, -0.5, "um"), *[("", 1, 0, 0, "")] * 7]
    header["Dimensions"] = axes
    tags = [(34361, "B", header.nbytes, header.tobytes(), True), (34362, "d", 8, [0] * 8, True)]
    tifffile.imwrite(tmp_path / "a.tif", noise(5, 8, 9), extratags=tags, metadata=None)
    (scene,) = open_scenes(tmp_path / "a.tif")
    assert (scene.axes, scene.spacing) == ("ZYX", (0.5, 0.2, 0.2))


def test_each_track_of_an_lsm_510_has_its_own_optics():
    def track(laser, *detectors, acquire=1):
        listed = [
            {"Acquire": 1, "ChannelName": name, "FilterName": band, "PinholeDiameter": 95}
            for name, band in detectors
        ]
        optics = {"IlluminationChannels": [{"Wavelength": laser}], "BeamSplitters": [{"Filter": "HFT 488"}]}
        return {"Acquire": acquire, "DetectionChannels": listed, **optics}

    tracks = [track(405, ("Ch1", "BP 420-480"), acquire=0), track(488, ("ChD", ""), ("Ch2", "BP 505-535"))]
    stated = {
        "DimensionChannels": 3,
        "ChannelColors": {"ColorNames": ["Ch2-T2", "ChD-T2", "Ch3-T3"]},
        "ScanInformation": {
            "Objective": "Plan-Apochromat 63x/1.4 Oil DIC",
            "Tracks": [*tracks, track(543, ("Ch3", "BP 560-620"))],
        },
    }
    lsm.describe(series := Series(LazyImage(None, (3, 8, 9), np.uint8, "a.lsm"), "CYX"), stated)
    (scene,) = scenes_of(series)
    assert (scene.emission_nm, scene.excitation_nm) == ((520, None, 590), (488, None, 543))
    assert (scene.pinhole_au, scene.transmitted) == ((1, None, 0.88), (False, True, False))


def test_a_stopped_micromanager_run_gives_what_was_taken(tmp_path):
    image = noise(2, 3, 2, 8, 9)
    summary = {"Channels": 2, "Slices": 1, "Frames": 10**9, "Positions": 3, "PixelSize_um": 0.2}
    summary |= {"ChNames": ["GFP", "BF"], "ChColors": [-16711936, -1], "Interval_ms": 500}
    for position in range(2):
        planes = {(c, 0, t, position): image[position, t, c] for t in range(3) for c in range(2)}
        path = micromanager(tmp_path / f"run_MMStack_Pos{position}.ome.tif", planes, summary)
    write_image(tmp_path / "run_MMStack_Pos0_s1_restored.ome.tif", Scene(image[0], "TCYX"), None)
    scenes = open_scenes(path)
    for scene, taken in zip(scenes, image, strict=True):
        assert_pixels(scene, taken)
    assert (scene.axes, scene.spacing, scene.time_step) == ("TCYX", (0.2, 0.2), 0.5)
    assert (scene.colours, scene.transmitted) == (("#00FF00", "#FFFFFF"), (False, True))
    assert "3 of the 1000000000 frames" in scene.notes[0]
    assert "2 of the 3 positions" in scene.notes[1]
