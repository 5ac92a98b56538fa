"""What release 0.1 stored, documented and wrote for users keeps working. `freeze.py` made the folder 0.1."""

import importlib
import inspect
import json
import os
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

import napari_kltgv
from napari_kltgv import Camera, Result, Settings, batch, files, iterate, psf, restore
from napari_kltgv.batch import fingerprint, work
from napari_kltgv.cli import main
from napari_kltgv.sample import make_sample

FROZEN = Path(__file__).parent / "0.1"
INDEX = json.loads((FROZEN / "index.json").read_text(encoding="utf-8"))
with np.load(FROZEN / "pixels.npz") as stored:
    PIXELS = dict(stored)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs ``napari-kltgv restore`` in a copy of the folder, whose inputs have their times back."""
    monkeypatch.chdir(shutil.copytree(FROZEN, tmp_path / "copy"))
    for path in Path("in").rglob("*"):
        os.utime(path, (INDEX["modified"],) * 2)
    return lambda line: (main(["restore", *line.split()]), "".join(capsys.readouterr()))


def images_in(name):
    return sorted(Path(name).glob("*.tif")) or [Path(name)]


def pixels_of(name):
    return np.squeeze([np.asarray(files.open_scenes(path)[0].data) for path in images_in(name)])


def assert_repeats(image, name):
    """Within 2% of the image's contrast: beside the camera's offset, any error would look small."""
    expected = PIXELS[name].astype(float)
    assert image.shape == expected.shape
    assert np.linalg.norm(image - expected) < 0.02 * np.linalg.norm(expected - expected.mean())


@pytest.mark.parametrize("name", INDEX["finished"])
def test_an_output_opens_whole_and_repeats_its_result(command, name):
    np.testing.assert_array_equal(pixels_of(f"finished/{name}"), PIXELS[name])
    made = files.read_provenance(Path("finished", name))
    assert (made.version, made.settings.model) == ("0.1.0", 1)
    source = INDEX["finished"][name].split()[0]
    assert command(f"{source} --settings finished/{name} -o again-{name}")[0] == 0
    assert_repeats(pixels_of(f"again-{name}"), name)


def test_the_settings_file_opens_whole_and_repeats_its_result(command):
    settings, recipes = files.load_settings("in/tuned.toml")
    mask = ~np.eye(48, 56, dtype=bool)
    assert settings == Settings(lam=(9, 14), beta=0.5, camera=Camera(2, 100, 2.5), mask=mask, model=1)
    assert (recipes[0].sigma, recipes[1].optics) == (1.6, psf.Optics(1.1, 600))
    assert command("in/optics.ome.tif --settings in/tuned.toml -o again.ome.tif")[0] == 0
    assert_repeats(pixels_of("again.ome.tif"), "settings.ome.tif")


def test_a_settings_file_that_leaves_lam_open_keeps_its_model_too(tmp_path):
    (tmp_path / "open.toml").write_text('version = 1\nlam = "auto"\nbeta = 0.5\n')
    assert files.load_settings(tmp_path / "open.toml")[0] == Settings(beta=0.5, model=1)


def test_a_command_with_a_numeric_lam_gives_the_same_image(command):
    assert command(f"{INDEX['finished']['gaussian.ij.tif']} -o again.ij.tif")[0] == 0
    assert_repeats(pixels_of("again.ij.tif"), "gaussian.ij.tif")
    assert files.read_provenance(Path("again.ij.tif")).settings.model == 1


@pytest.mark.parametrize(("name", "arguments"), INDEX["finished"].items())
def test_resume_keeps_a_finished_output(command, name, arguments):
    status, text = command(f"{arguments} -o finished/{name} --resume")
    assert (status, "1 already finished" in text) == (0, True), text


@pytest.mark.parametrize(("name", "arguments"), INDEX["unfinished"].items())
def test_resume_finishes_an_output_as_it_was_started(command, monkeypatch, name, arguments):
    output = Path("unfinished", name)
    (folder,) = [each for each in output.parent.rglob("*.kltgv-partial") if name in str(each)]
    state = json.loads((folder / "state.json").read_text(encoding="utf-8"))
    parts = {path.stem: np.load(path) for path in folder.glob("blocks-*/*.npy")}
    written, restore_block = [], work.restore_block

    def counting(job, *arguments, **options):
        written.append(job.chunks)
        return restore_block(job, *arguments, **options)

    monkeypatch.setattr(work, "restore_block", counting)
    status, text = command(f"{arguments} -o {output} --resume")
    assert status == 0, text

    resumed = folder.with_suffix("")
    (scene,), made = files.open_scenes(resumed), files.read_provenance(resumed)
    stored, chunks = state["provenance"], state["chunks"]
    assert (made.settings.axes, made.settings.model) == (stored["settings"]["axes"], 1)
    assert [each.kind for each in made.psf] == [each["kind"] for each in stored["psf"]]
    assert scene.axes == made.settings.axes
    count = np.prod(-(-np.array(state["shape"]) // chunks))
    assert written == [tuple(chunks)] * (count - len(parts) + count * (name == "held"))
    for cell, part in parts.items():
        starts = np.array(cell.split("-"), int) * chunks
        np.testing.assert_array_equal(scene.data[tuple(map(slice, starts, starts + part.shape))], part)
    assert_repeats(pixels_of(output), name)
    assert "restored" not in command(f"{arguments} -o {output} --resume")[1].splitlines()[-1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("in/plane.tif -o finished/auto.ome.tif --beta 0.3", "settings have"),
        ("in/plane.tif -o finished/auto.ome.tif --psf-sigma 2", "PSF has"),
        ("in/plane.tif -o finished/denoised.ij16.tif --denoise", "settings have"),
        ("in/plane.tif -o finished/denoised.ij16.tif --lam balancing", "PSF has"),
        ("in/wide.tif -o finished/auto.ome.tif", "input has"),
        ("in/unlabelled.tif -o unfinished/guessed.ome.tif --axes ZCYX", "settings have"),
        ("in/optics.ome.tif -o unfinished/channels.ome.zarr --na 1.3", "PSF has"),
    ],
)
def test_resume_still_refuses_what_has_changed(command, line, cause):
    status, text = command(f"{line} --resume")
    assert (status, f"The {cause} changed" in text) == (1, True), text


def test_resume_outlives_a_changed_default(command, monkeypatch):
    assert command("in/plane.tif --denoise --lam 9 -o new.ome.tif")[0] == 0
    defaults = dict(
        zip((each.name for each in fields(Settings)), Settings.__init__.__defaults__, strict=True)
    )
    monkeypatch.setattr(Settings.__init__, "__defaults__", tuple((defaults | {"beta": 0.3}).values()))
    assert fingerprint.plain(Settings())["beta"] == 0.3
    assert "already finished" in command("in/plane.tif --denoise --lam 9 -o new.ome.tif --resume")[1]
    assert command("in/unlabelled.tif -o unfinished/guessed.ome.tif --resume")[0] == 0
    assert_repeats(pixels_of("unfinished/guessed.ome.tif"), "guessed.ome.tif")


@pytest.mark.parametrize("name", ["untouched", "optics", "layers"])
def test_the_copied_python_runs(name):
    viewer = ViewerModel()
    viewer.add_image(tifffile.imread(FROZEN / "in/plane.tif"), name="X")
    viewer.add_image(np.load(FROZEN / "in/psf.npy"), name="PSF")
    viewer.add_image(np.full((48, 56), 90), name="background")
    viewer.add_labels(np.eye(48, 56, dtype=np.uint8), name="bad")
    exec((FROZEN / f"copied/{name}.txt").read_text(encoding="utf-8"), names := {"viewer": viewer})
    image = names["result"].image
    if name == "untouched":  # it holds no λ, so it gets today's choice
        noise = np.std(viewer.layers["X"].data - PIXELS[name])
        assert np.std(image - PIXELS[name]) < 0.5 * noise
    else:
        assert_repeats(image, name)


def test_files_are_restored_from_python(command):
    recipes = [psf.Recipe("gaussian", sigma=1.6)]
    updates = batch.restore_files("in/plane.tif", "out", Settings(12, False, 0.4, background=100), recipes)
    (outcome,) = [update.outcome for update in updates if update.outcome]
    assert (outcome.status, outcome.provenance.settings.lam) == ("restored", 12)
    assert_repeats(pixels_of(outcome.output), "gaussian.ij.tif")


def test_the_names_and_the_order_of_fields_are_kept():
    for module, names in INDEX["names"].items():
        assert set(names) <= set(importlib.import_module(module).__all__)
    assert [each.name for each in fields(Settings)][: len(INDEX["settings"])] == INDEX["settings"]
    assert Settings.paper().solver == "paper"
    assert napari_kltgv.__version__ != "0.1.0"


@pytest.mark.parametrize(
    ("function", "parameters"),
    [
        (restore, "image psf settings changes"),
        (iterate, "image psf settings first out warm changes"),
        (Result, "image lam history converged notes settings"),
        (Camera, "gain offset read_noise"),
        (make_sample, "shape photons seed"),
        (files.open_scenes, "path"),
        (files.read_provenance, "path"),
        (
            batch.restore_files,
            "inputs output settings recipes optics setting_files format hold_estimates resume overwrite "
            "scheduler stop",
        ),
        (
            psf.Optics,
            "na emission_nm modality excitation_nm immersion_index sample_index depth_um pinhole_au",
        ),
        (psf.airy, "na emission_nm spacing_um"),
        (psf.disk, "radius ndim"),
        (psf.from_beads, "image spacing_um target_spacing_um"),
        (psf.from_optics, "optics spacing_um shape center"),
        (psf.fwhm, "psf spacing_um"),
        (psf.gaussian, "sigma"),
        (psf.prepare, "image spacing_um target_spacing_um"),
        (psf.build, "recipe spacing volume source_image center"),
        (psf.Recipe, "kind sigma optics source source_spacing"),
    ],
)
def test_parameters_keep_their_names_and_order(function, parameters):
    today, old = inspect.signature(function).parameters, parameters.split()
    assert [name for name in today if name in old] == old
    positional = [name for name, each in today.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert sorted(positional, key=lambda name: name not in old) == positional
    assert all(each.default is not each.empty for name, each in today.items() if name not in old)


@pytest.mark.parametrize(("name", "flags"), INDEX["flags"].items())
def test_the_flags_are_kept(capsys, name, flags):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())
