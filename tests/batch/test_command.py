import os
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from napari_kltgv import Camera, InputError, Settings, psf, restore
from napari_kltgv.batch import command_line, shell_text
from napari_kltgv.cli import _parser, main
from napari_kltgv.cli.restore import request_of
from napari_kltgv.files import Scene, load_settings, open_scenes, read_provenance, save_settings
from napari_kltgv.psf import OPTICS_OPTIONS, Optics, Recipe
from napari_kltgv.runs import recipes_from
from napari_kltgv.settings import OPTIONS

QUICK = Settings(lam=20, max_iter=3, tol=0)


@pytest.mark.parametrize(("axes", "flags"), [("TCYX", []), ("ZCYX", ["--volume"])])
def test_the_command_gives_what_restore_gives(tmp_path, cells, command, axes, flags):
    image = cells(tmp_path / "a.tif", (5, 2, 32, 40), axes)
    assert command("a.tif", "-o", "b.ome.tif", "--psf-sigma", "1.5", *flags)[0] == 0
    volume = bool(flags)
    settings = QUICK.with_changes(axes=axes, volume=volume, spacing=(0.3, 0.1, 0.1))
    expected = restore(image, psf.gaussian((1.5,) * (2 + volume)), settings)
    np.testing.assert_array_equal(tifffile.imread("b.ome.tif"), expected.image)
    assert read_provenance(tmp_path / "b.ome.tif").settings.camera == expected.settings.camera


def test_tiles_are_those_of_restore(tmp_path, cells, command):
    image = cells(tmp_path / "a.tif", (330, 301), "YX")
    _, text = command("a.tif", "-o", "b.ome.zarr", "--psf-sigma", "1", "--memory", "8MB")
    assert "tiles" in text
    expected = restore(image, psf.gaussian(1), QUICK, memory="8MB")
    np.testing.assert_array_equal(open_scenes("b.ome.zarr")[0].data, expected.image)


def test_an_output_repeats_its_run(tmp_path, cells, command):
    cells(tmp_path / "a.tif", (2, 48, 48), "CYX")
    tifffile.imwrite("mask.tif", np.eye(48, dtype=np.uint8) == 0)
    flags = ["--na", "1.2", "--emission-nm", "460,600", "--mask", "mask.tif", "--max-iter", "8"]
    assert command("a.tif", "-o", "first.ome.zarr", *flags, quick=())[0] == 0
    made = read_provenance(tmp_path / "first.ome.zarr")
    assert made.input == str(tmp_path / "a.tif")
    assert [recipe.optics.emission_nm for recipe in made.psf] == [460, 600]
    assert {trial.channel for trial in made.history} == {0, 1}

    (tmp_path / "mask.tif").unlink()
    assert command("a.tif", "-o", "again.ome.zarr", "--settings", "first.ome.zarr", quick=())[0] == 0
    np.testing.assert_array_equal(*(open_scenes(f"{name}.ome.zarr")[0].data for name in ("first", "again")))
    assert read_provenance(tmp_path / "again.ome.zarr").history == ()


def test_an_outputs_settings_leave_another_file_its_own_calibration(tmp_path, cells, command):
    image = cells(tmp_path / "a.tif", (3, 32, 40), "TYX")
    tifffile.imwrite("b.tif", image, imagej=True, resolution=(4, 4), metadata={"axes": "ZYX", "unit": "um"})
    command("a.tif", "-o", "first.ome.tif")
    command("b.tif", "-o", "second.ome.tif", "--settings", "first.ome.tif")
    (scene,) = open_scenes("second.ome.tif")
    assert (scene.axes, scene.spacing) == ("ZYX", (1, 0.25, 0.25))


def test_flags_override_the_settings_file_and_the_image_file(tmp_path, cells, command):
    cells(tmp_path / "a.tif")
    save_settings(
        "s.toml", Settings(beta=0.3, boundary="periodic"), [Recipe("optics", optics=Optics(1.4, 520))]
    )
    flags = ["--beta", "0.4", "--na", "1.2", "--axes", "zyx", "--spacing", "0.5,0.08,0.08"]
    _, text = command("a.tif", "-o", "b.ome.tif", "--settings", "s.toml", *flags)
    settings, (recipe,) = load_settings("b.ome.tif")
    assert (settings.beta, settings.boundary, recipe.optics) == (0.4, "periodic", Optics(1.2, 520))
    (scene,) = open_scenes("b.ome.tif")
    assert (scene.axes, scene.spacing) == ("ZYX", (0.5, 0.08, 0.08))
    assert "gives its axes as TYX" in text
    assert "gives a voxel size of 0.1 × 0.1" in text


def test_restoring_xz_planes_keeps_the_files_axes(tmp_path, cells, command):
    image = cells(tmp_path / "a.tif", (16, 4, 20), "ZYX")
    command("a.tif", "-o", "b.ome.tif", "--axes", "YZX", "--denoise")
    (scene,) = open_scenes("b.ome.tif")
    assert (scene.axes, scene.spacing) == ("ZYX", (0.3, 0.1, 0.1))
    np.testing.assert_array_equal(
        scene.data, restore(image, None, QUICK, axes="YZX", spacing=(0.1, 0.3, 0.1)).image
    )


def test_a_psf_file_gives_each_channel_its_own(tmp_path, cells, command):
    image = cells(tmp_path / "raw/a.tif", (2, 40, 40), "CYX")
    narrow, wide = psf.gaussian(1.0), psf.gaussian(2.0)
    both = np.stack([np.pad(narrow, (len(wide) - len(narrow)) // 2), wide]).astype(np.float32)
    tifffile.imwrite("raw/psf.tif", both, imagej=True, metadata={"axes": "CYX"})
    status, text = command("raw", "-o", "out", "--psf", "raw/psf.tif")
    assert (status, "1 restored, 1 skipped" in text) == (0, True)
    expected = restore(image, [narrow, wide], QUICK, axes="CYX").image
    assert np.linalg.norm(tifffile.imread("out/a_restored.ome.tif") - expected) < 0.01 * np.linalg.norm(
        expected
    )


def test_held_estimates_are_the_first_files(tmp_path, cells, command):
    for name, photons in [("cell2", 400), ("cell10", 30)]:
        cells(tmp_path / f"raw/{name}.tif", (48, 48), "YX", photons=photons)

    def estimates(folder, *flags):
        command("raw", "-o", folder, "--max-iter", "8", *flags, quick=())
        made = [load_settings(f"{folder}/{name}_restored.ome.tif")[0] for name in ("cell2", "cell10")]
        return [(each.lam, each.camera, each.brightness) for each in made]

    first, second = estimates("free")
    assert first != second
    assert estimates("held", "--hold-estimates") == [first, first]
    (tmp_path / "held/cell10_restored.ome.tif").unlink()
    assert estimates("held", "--hold-estimates", "--resume") == [first, first]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--lam", "0"], 2, "above 0"),
        (["--memory", "lots"], 2, "4GB"),
        (["--mask", "480,470"], 2, "not a list of numbers"),
        (["--psf", "gone.tif"], 2, "gone.tif"),
        (["--settings", "gone.toml"], 2, "gone.toml"),
        (["--denoise", "--na", "1.4"], 2, "--na"),
        (["-o", "b.png"], 2, ".ome.tif"),
        (["--format", "ome-zarr"], 2, ".ome.zarr"),
        (["--na", "1.4"], 1, "--emission-nm"),
        (["--na", "1.4", "--emission-nm", "0.52"], 1, "nanometres"),
        (["--na", "1.4", "--emission-nm", "460,520"], 1, "2 values for 1 channel"),
        (["--volume"], 1, "Z axis"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(tmp_path, cells, command, flags, status, message):
    cells(tmp_path / "a.tif")
    found, text = command("a.tif", "-o", "b.ome.tif", *flags)
    assert (found, message in text, "Traceback" in text) == (status, True, False)
    assert [each.name for each in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize(
    ("settings", "recipes"),
    [
        (Settings(), ()),
        (Settings.paper(), (Recipe("denoise"),)),
        (
            Settings(lam=(2.5, 1e-7), camera=(Camera(2, -3, 1), None), background=-1e-5),
            (Recipe("gaussian", 1.5),),
        ),
        (
            Settings(lam=((1, 2), (3, 4)), camera=Camera(2, 100), brightness=(5,)),
            (Recipe("gaussian", (2, 1, 1)),) * 2,
        ),
        (Settings(axes="CZYX", spacing=(0.3, 0.1, 0.1), volume=True, memory="4GB"), ()),
        (Settings(), (Recipe("beads", source="it's $HOME.tif", source_spacing=(0.1, 0.1)),)),
        (
            Settings(),
            tuple(
                Recipe("optics", optics=Optics(1.2, nm, "confocal", ex))
                for nm, ex in [(520, 488), (600, None)]
            ),
        ),
        (Settings(mask=np.eye(4) == 0), (Recipe("denoise"),)),
        (Settings(), (Recipe("guess"), Recipe("gaussian", 2))),
    ],
)
def test_a_copied_command_asks_for_the_same_run(tmp_path, monkeypatch, settings, recipes):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "it's $HOME.tif").touch()
    words = command_line(["-a b;c.tif"], "-out", settings, recipes)
    if os.name != "nt":
        assert shlex.split(shell_text(words)) == words
    args = _parser().parse_args(words[1:])
    parsed, chosen, optics = request_of(args)
    if optics:
        scene = Scene(np.empty((2, 4, 4)), "CYX", spacing=(0.1, 0.1), na=0.5, immersion_index=1.0)
        chosen = recipes_from(replace(scene, excitation_nm=(405, 405)), optics)
    assert (parsed, chosen) == (settings, recipes)
    assert (os.path.normpath(args.inputs[0]), args.output) == ("-a b;c.tif", "-out")


def test_a_psf_that_is_only_a_layer_cannot_be_copied():
    with pytest.raises(InputError, match="save it"):
        command_line(["a.tif"], "out", Settings(), [Recipe("measured", source="my PSF layer")])


def test_help_names_every_setting_on_a_legacy_console_and_loads_nothing_heavy():
    program = [sys.executable, "-X", "importtime", "-m", "napari_kltgv.cli", "restore", "--help"]
    done = subprocess.run(
        program, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    for name in [*OPTIONS, *OPTICS_OPTIONS]:
        assert f"--{name.replace('_', '-')}".encode() in done.stdout
    assert b"lambda" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.decode("cp1252").splitlines()}
    assert "numpy" in imported
    assert not imported & {"numba", "dask", "napari", "zarr", "tifffile"}


def test_info_tells_what_was_understood(tmp_path, cells, command, capsys):
    cells(tmp_path / "a.tif", (3, 2, 32, 40), "ZCYX")
    command("a.tif", "-o", "b.ome.tif", "--na", "1.4", "--emission-nm", "520")
    assert main(["info", "a.tif", "gone.tif", "b.ome.tif"]) == 1
    text, errors = capsys.readouterr()
    for fact in [
        "ZCYX",
        "3 × 2 × 32 × 40, uint16",
        "0.3 × 0.1 × 0.1 µm",
        "--na --emission-nm",
        "NA 1.4, 520 nm",
    ]:
        assert fact in text
    assert "gone.tif does not exist" in errors


@pytest.mark.parametrize("name", ["background", "mask", "weights"])
@pytest.mark.parametrize("in_settings_file", [False, True])
def test_the_file_of_an_array_setting_is_neither_replaced_nor_restored(
    tmp_path, cells, command, name, in_settings_file
):
    cells(tmp_path / "raw/a.tif")
    tifffile.imwrite("raw/flat.tif", np.ones((32, 40), np.uint8))
    before = (tmp_path / "raw/flat.tif").read_bytes()
    (tmp_path / "raw/s.toml").write_text(f'{name} = {{file = "flat.tif"}}', encoding="utf-8")
    flags = ["--settings", "raw/s.toml"] if in_settings_file else [f"--{name}", "raw/flat.tif"]
    status, text = command("raw/a.tif", "-o", "raw/flat.tif", "--overwrite", *flags)
    assert (status, "would change the input" in text) == (1, True)
    assert (tmp_path / "raw/flat.tif").read_bytes() == before
    assert command("raw", "-o", "out", *flags)[0] == 0
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a_restored.ome.tif"]


@pytest.mark.parametrize("order", [("one.tif", "two.tif"), ("two.tif", "one.tif")])
def test_estimates_are_not_held_over_another_number_of_channels(tmp_path, cells, command, order):
    cells(tmp_path / "one.tif", (2, 32, 40), "TYX")
    cells(tmp_path / "two.tif", (2, 32, 40), "CYX")
    status, text = command(*order, "-o", "out", "--hold-estimates")
    assert (status, f"held from {order[0]}" in text) == (1, True)
    assert [path.name for path in (tmp_path / "out").iterdir()] == [
        order[0].replace(".tif", "_restored.ome.tif")
    ]


def test_one_number_is_the_side_of_a_square_pixel():
    words = ["restore", "a.tif", "-o", "b", "--spacing", "0.065", "--psf", "p.tif", "--psf-spacing", "0.04"]
    settings, (recipe,), _ = request_of(_parser().parse_args(words))
    assert (settings.spacing, recipe.source_spacing) == ((0.065, 0.065), (0.04, 0.04))


def test_a_long_run_says_beforehand_what_it_will_take(tmp_path, cells, command, monkeypatch):
    cells(tmp_path / "a.ome.tif")
    assert "will take" not in command("a.ome.tif", "-o", "short.ome.tif")[1]
    monkeypatch.setattr("napari_kltgv.pipeline.costs.LONG_SECONDS", 0)
    before, _, _ = command("a.ome.tif", "-o", "long.ome.tif")[1].partition("restored to")
    assert "this will take about 1 s and" in before
