"""Installed outside the checkout, the plugin is found and restores an image.

Only the package itself is installed. Its dependencies are this environment's, so no network is needed.
"""

import os
import shutil
import site
import subprocess
from pathlib import Path

import pytest

import napari_kltgv
from napari_kltgv.sample import make_sample

ROOT = Path(__file__).parents[2]

USE_THE_PLUGIN = """
import sys
from importlib.metadata import distribution
from pathlib import Path

import npe2
import numpy as np
import tifffile

import napari_kltgv
from napari_kltgv.sample import make_sample

manager = npe2.PluginManager.instance()
manager.discover()
manifest = manager.get_manifest("napari-kltgv")
for path in (napari_kltgv.__file__, manifest._source_file):
    assert Path(path).is_relative_to(sys.argv[1]), path
assert [widget.display_name for widget in manifest.contributions.widgets] == ["KL-TGV restoration"]
command = distribution("napari-kltgv").entry_points["napari-kltgv"].load()

sample = make_sample((1, 64, 64))
tifffile.imwrite("in.tif", sample.image[0])
assert command(["restore", "in.tif", "-o", "out.ome.tif", "--psf-sigma", "1.6"]) == 0
restored = tifffile.imread("out.ome.tif")
print(np.linalg.norm(restored - sample.truth) / np.linalg.norm(sample.image - sample.truth))
"""


@pytest.fixture
def project(tmp_path):
    """A copy of what a build needs, so that uncommitted changes are tested too."""
    copy = tmp_path / "project"
    shutil.copytree(ROOT / "src", copy / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "napari.yaml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture
def wheel(project, python, tmp_path):
    python("-m", "uv", "build", "--offline", "--no-cache", "--no-build-isolation", "-o", "dist", project)
    return next((tmp_path / "dist").glob("*.whl"))  # built from the sdist, which checks that too


@pytest.fixture
def git_url(project):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    # Inside a git hook, GIT_DIR and its kin would point these commands at the checkout.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    environment["GIT_CONFIG_GLOBAL"] = os.devnull
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Test"]):
        subprocess.run(["git", *command], cwd=project, env=environment, check=True, capture_output=True)
    return f"git+{project.as_uri()}"


def lend_compiled_kernels(target):
    """Save the new copy from compiling what this one has compiled."""
    sample = make_sample((1, 64, 64))
    napari_kltgv.restore(sample.image, sample.psf)
    package = Path(napari_kltgv.__file__).parent
    for compiled in package.rglob("*.nb[ic]"):
        destination = target / compiled.relative_to(package.parent)
        destination.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, destination)


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_installed_plugin_is_found_and_restores(source, request, python, tmp_path):
    target = tmp_path / "installed"
    local_only = ["--no-index", "--no-deps", "--no-cache", "--no-build-isolation"]
    python("-m", "uv", "pip", "install", *local_only, "--target", target, request.getfixturevalue(source))
    modules = {path.relative_to(ROOT / "src") for path in (ROOT / "src").rglob("*.py")}
    assert modules <= {path.relative_to(target) for path in target.rglob("*.py")}
    lend_compiled_kernels(target)

    # -S skips the .pth file through which an editable install would reach the checkout.
    search_path = os.pathsep.join([str(target), *site.getsitepackages()])
    error_ratio = python("-S", "-c", USE_THE_PLUGIN, target, PYTHONPATH=search_path).stdout
    assert float(error_ratio.split()[-1]) < 0.9
