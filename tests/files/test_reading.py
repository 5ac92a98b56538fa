import pickle
import struct
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis.extra.numpy import basic_indices

from napari_kltgv import InputError
from napari_kltgv.files import open_scenes, scene_behind
from napari_kltgv.runs import recipes_from

LAYOUTS = {
    "contiguous": {},
    "big-endian": {"byteorder": ">"},
    "strips": {"compression": "lzw", "rowsperstrip": 7, "predictor": True},
    "tiles": {"compression": "zlib", "tile": (16, 16), "byteorder": ">"},
    "raw tiles": {"tile": (16, 32), "bigtiff": True},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((2, 3, 37, 41), {"photometric": "minisblack", "metadata": {"axes": "TCYX"}}, "TCYX"),
        ((2, 37, 41, 3), {"photometric": "rgb", "metadata": {"axes": "TYXS"}}, "TYXS"),
        ((2, 3, 37, 41), {"photometric": "rgb", "planarconfig": "separate", "metadata": None}, "ZCYX"),
    ],
)
def test_any_slice_of_any_tiff_equals_numpys(tmp_path, pixels, layout, shape, options, axes):
    image = pixels(*shape)
    tifffile.imwrite(tmp_path / "a.tif", image, **options, **LAYOUTS[layout])
    (scene,) = open_scenes(tmp_path / "a.tif")
    assert scene.axes == axes
    sent = pickle.loads(pickle.dumps(scene.data))

    @settings(max_examples=15, derandomize=True, deadline=None, database=None)
    @given(basic_indices(shape))
    def check(index):
        np.testing.assert_array_equal(sent[index], image[index], strict=True)

    check()
    np.testing.assert_array_equal(sent[1, ..., 30:2:-3, 1:], image[1, ..., 30:2:-3, 1:])


def test_pages_written_one_by_one(tmp_path, pixels):
    image = pixels(5, 20, 30)
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for plane in image:
            tiff.write(plane, metadata=None)
    (scene,) = open_scenes(tmp_path / "a.tif")
    np.testing.assert_array_equal(scene.data[1:, 3:9], image[1:, 3:9])
    assert (scene.axes, scene.axes_guessed, scene.spacing) == ("ZYX", True, None)
    assert "`axes`" in scene.notes[0]


def test_planes_that_a_script_appended_are_one_stack(tmp_path, pixels):
    image = pixels(5, 20, 30)
    for plane in image:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    (scene,) = open_scenes(tmp_path / "a.tif")
    assert (scene.axes, scene.axes_guessed) == ("ZYX", True)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scene.data)), image)


def test_ome_calibration_and_optics_as_another_library_writes_them(tmp_path, pixels):
    model = pytest.importorskip("ome_types.model")
    channels = [
        model.Channel(name="DAPI", emission_wavelength=0.461, emission_wavelength_unit="µm"),
        model.Channel(name="GFP", emission_wavelength=520, acquisition_mode="SpinningDiskConfocal"),
    ]
    sizes = {"size_x": 9, "size_y": 8, "size_z": 3, "size_c": 2, "size_t": 1, "dimension_order": "XYCZT"}
    steps = {
        "physical_size_x": 65,
        "physical_size_x_unit": "nm",
        "physical_size_y": 0.07,
        "physical_size_z": 0.2,
    }
    planes = model.Pixels(
        type="uint16", channels=channels, tiff_data_blocks=[{"plane_count": 6}], **sizes, **steps
    )
    lenses = [model.Objective(id="Objective:0", lens_na=0.3), model.Objective(id="Objective:1", lens_na=1.4)]
    used = model.ObjectiveSettings(id="Objective:1", refractive_index=1.51)
    ome = model.OME(
        instruments=[model.Instrument(objectives=lenses)],
        images=[model.Image(pixels=planes, objective_settings=used)],
    )
    tifffile.imwrite(
        tmp_path / "a.ome.tif", pixels(6, 8, 9), description=ome.to_xml().encode(), metadata=None
    )

    (scene,) = open_scenes(tmp_path / "a.ome.tif")
    assert (scene.axes, scene.channel_names) == ("ZCYX", ("DAPI", "GFP"))
    assert scene.spacing == pytest.approx((0.2, 0.07, 0.065))
    optics = [recipe.optics for recipe in recipes_from(scene)]
    assert [(each.na, each.emission_nm, each.immersion_index, each.modality) for each in optics] == [
        (1.4, 461, 1.51, "confocal"),
        (1.4, 520, 1.51, "confocal"),
    ]
    assert [each.optics.na for each in recipes_from(scene, {"na": 1.2})] == [1.2, 1.2]


@pytest.mark.parametrize(
    ("options", "spacing"),
    [
        ({"imagej": True, "resolution": (0.01, 0.02), "metadata": {"unit": "nm"}}, (0.05, 0.1)),
        ({"imagej": True, "resolution": (10, 10), "metadata": {"unit": "\\u00B5m"}}, (0.1, 0.1)),
        ({"imagej": True, "resolution": (1, 1), "metadata": {"unit": "inch"}}, None),
        ({"resolution": (1e5, 1e5), "resolutionunit": "centimeter"}, (0.1, 0.1)),
        ({"resolution": (300, 300), "resolutionunit": "inch"}, None),
    ],
)
def test_pixel_sizes_are_in_micrometres_and_a_printers_are_ignored(tmp_path, pixels, options, spacing):
    tifffile.imwrite(tmp_path / "a.tif", pixels(8, 9), **options)
    assert open_scenes(tmp_path / "a.tif")[0].spacing == pytest.approx(spacing)


def test_every_scene_is_read_and_thumbnails_are_not(tmp_path, pixels):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(pixels(64, 64), metadata={"Name": "left"})
        tiff.write(pixels(8, 8).astype(np.uint8), metadata={"Name": "thumbnail"})
        tiff.write(pixels(10, 12), metadata={"Name": "small crop"})
    scenes = open_scenes(tmp_path / "a.ome.tif")
    assert [(each.name, each.data.shape) for each in scenes] == [("left", (64, 64)), ("small crop", (10, 12))]


def test_lsm(tmp_path, pixels):
    image = pixels(3, 4, 32, 40)
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    stated = {"MagicNumber": 0x0400494C, "StructureSize": info.nbytes, "DimensionX": 40, "DimensionY": 32}
    stated |= {"DimensionZ": 3, "DimensionChannels": 4, "DimensionTime": 1, "ThumbnailX": 8, "ThumbnailY": 8}
    for key, value in (stated | {"VoxelSizeX": 1e-7, "VoxelSizeY": 1e-7, "VoxelSizeZ": 4e-7}).items():
        info[key] = value
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    with tifffile.TiffWriter(tmp_path / "a.lsm") as tiff:
        for plane in image:
            tiff.write(
                plane, planarconfig="separate", photometric="minisblack", extratags=tags, metadata=None
            )
            thumbnail = np.zeros((3, 8, 8), np.uint8)
            tiff.write(thumbnail, photometric="rgb", planarconfig="separate", subfiletype=1, metadata=None)
    (scene,) = open_scenes(tmp_path / "a.lsm")
    assert (scene.axes, scene.modality) == ("ZCYX", "confocal")
    assert scene.spacing == pytest.approx((0.4, 0.1, 0.1))
    np.testing.assert_array_equal(scene.data, image)


@pytest.mark.parametrize(("samples", "axes", "kept"), [(1, "YX", 0), (2, "YX", 0), (4, "YXS", slice(3))])
def test_png_keeps_sixteen_bits_and_drops_transparency(tmp_path, pixels, samples, axes, kept):
    image = pixels(9, 11, samples)
    (tmp_path / "É à.PNG").write_bytes(imagecodecs.png_encode(image))
    (scene,) = open_scenes(tmp_path / "É à.PNG")
    assert (scene.axes, bool(scene.notes)) == (axes, samples > 1)
    np.testing.assert_array_equal(scene.data, image[..., kept], strict=True)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_every_well_of_a_plate_is_a_scene(tmp_path, pixels, zarr_format):
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [100, 50]}]}
    metadata = {"multiscales": [{"axes": axes, "datasets": [level]}]}
    plate = zarr.create_group(tmp_path / "plate.zarr", zarr_format=zarr_format)
    for number, well in enumerate(["A/2/0", "A/10/0"]):
        field = plate.create_group(well, attributes={"ome": metadata} if zarr_format == 3 else metadata)
        field.create_array("s0", data=pixels(8, 9) + number)
    scenes = open_scenes(tmp_path / "plate.zarr")
    assert [(each.name, each.spacing) for each in scenes] == [("A/2/0", (0.1, 0.05)), ("A/10/0", (0.1, 0.05))]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scenes[1].data)), pixels(8, 9) + 1)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.9])
@pytest.mark.parametrize(
    "options",
    [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib"}, {"compression": "zlib", "metadata": None}],
    ids=str,
)
def test_a_cut_off_tiff_is_never_taken_for_a_shorter_stack(tmp_path, pixels, options, share):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pixels(6, 40, 40), **options)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(InputError, match=r"a\.tif.*cut off"):
        open_scenes(path)


def test_headers_beyond_the_limits_are_refused(tmp_path, pixels):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**6, 10**5, 10**5), chunks=(1, 64, 64), dtype="u2")
    tifffile.imwrite(tmp_path / "a.tif", pixels(8, 8), compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(200_000, dtype="I")
    png = bytearray(imagecodecs.png_encode(pixels(8, 8)))
    png[16:24] = struct.pack(">II", 200_000, 200_000)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    for name in ("a.zarr", "a.tif", "a.png"):
        with pytest.raises(InputError, match=r"declares.*limit"):
            open_scenes(tmp_path / name)


@pytest.mark.parametrize(
    ("suffix", "package", "reader"),
    [
        ("nd2", "nd2", "nikon"),
        ("czi", "czifile", "zeiss"),
        ("lif", "liffile", "leica"),
        ("dv", "mrc", "deltavision"),
    ],
)
def test_a_missing_reader_names_its_install_command(tmp_path, monkeypatch, suffix, package, reader):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"napari_kltgv.files.readers.{reader}", raising=False)
    (tmp_path / f"a.{suffix}").touch()
    with pytest.raises(InputError, match=f"pip install {package}$"):
        open_scenes(tmp_path / f"a.{suffix}")


def test_the_scene_behind_another_readers_layer(tmp_path, pixels):
    path = tmp_path / "a.ome.tif"
    metadata = {"axes": "ZCYX", "Channel": {"Name": ["GFP", "GFP long"], "EmissionWavelength": [510, 540]}}
    tifffile.imwrite(path, pixels(5, 2, 8, 9), metadata=metadata)
    assert scene_behind(path, (5, 2, 8, 9)).axes == "ZCYX"
    assert scene_behind(path, (5, 8, 9), "a :: GFP long").emission_nm == (540,)
    assert scene_behind(path, (5, 8, 9), "a layer 0").emission_nm == (510,)
    assert scene_behind(path, (5, 8, 9), "renamed").emission_nm == ()
    assert scene_behind(path, (7, 7)) is scene_behind(tmp_path / "gone.tif", (8, 9)) is None
