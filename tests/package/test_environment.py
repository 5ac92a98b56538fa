"""What must work in any environment that the plugin fits. scripts/environments.py runs it in old ones."""

import tomllib
from importlib.util import find_spec
from pathlib import Path

import napari
import numpy as np
import pytest
import yaml
from packaging.requirements import Requirement

from napari_kltgv import InputError, files
from napari_kltgv.cli import main
from napari_kltgv.files import zarr_versions
from napari_kltgv.gui.napari_versions import camera_of
from napari_kltgv.gui.widget import RestorationWidget
from napari_kltgv.sample import make_sample

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_run_restores_the_sample(make_napari_viewer, qtbot):
    viewer, sample = make_napari_viewer(show=True), make_sample((2, 64, 64))
    viewer.add_image(sample.image, name="cells")
    _, widget = viewer.window.add_plugin_dock_widget("napari-kltgv", "KL-TGV restoration")
    widget.run_button.native.click()
    qtbot.waitUntil(lambda: not widget.busy, timeout=300_000)
    restored = viewer.layers["cells restored"]
    assert "kltgv" in restored.metadata
    assert np.linalg.norm(restored.data - sample.truth) < 0.9 * np.linalg.norm(sample.image - sample.truth)


def test_the_sample_opens_in_full_view(make_napari_viewer, qtbot):
    viewer = make_napari_viewer(show=True)
    viewer.open_sample("napari-kltgv", "cells")
    qtbot.waitUntil(lambda: tuple(camera_of(viewer).center[-2:]) == pytest.approx((127.5, 127.5)))


def test_an_older_napari_is_told_which_version_is_needed(monkeypatch):
    monkeypatch.setattr(napari, "__version__", "0.5.6")
    with pytest.raises(InputError, match=r"needs napari 0\.6 or later, and this is napari 0\.5\.6"):
        RestorationWidget(napari.components.ViewerModel())


def test_ome_zarr_is_restored_to_ome_zarr(tmp_path):
    source, output = tmp_path / "in.ome.zarr", tmp_path / "out.ome.zarr"
    image = make_sample((2, 32, 40)).image
    files.write_image(source, files.Scene(image, "ZYX", spacing=(0.3, 0.1, 0.1)), None)
    assert main(["restore", str(source), "-o", str(output), "--denoise", "--lam", "20"]) == 0
    (scene,) = files.open_scenes(output)
    assert (scene.spacing, files.read_provenance(output).settings.lam) == ((0.3, 0.1, 0.1), 20)
    assert np.mean(scene.data) == pytest.approx(image.mean(), rel=0.01)
    if find_spec("ome_zarr"):
        from ome_zarr import io, reader

        np.testing.assert_array_equal(next(reader.Reader(io.parse_url(output))()).data[0], scene.data)


def test_beside_zarr_2_format_3_says_what_it_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_versions, "HAS_FORMAT_3", False)
    (tmp_path / "zarr.json").write_text('{"zarr_format": 3, "node_type": "group"}')
    with pytest.raises(InputError, match="needs zarr 3"):
        files.open_scenes(tmp_path)


def test_every_dependency_has_a_lower_bound():
    extras = PROJECT["optional-dependencies"]
    needs = [Requirement(line) for line in [*PROJECT["dependencies"], *extras["all"], *extras["cluster"]]]
    bounded = {need.name for need in needs if any(each.operator == ">=" for each in need.specifier)}
    assert {need.name for need in needs} - bounded == {"napari-kltgv"}


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
