"""Every public name is documented whole, with an example that runs."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

from napari_kltgv.files import Scene, write_image
from napari_kltgv.sample import make_sample

GENERATOR = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "make_api.py"))
PUBLIC = GENERATOR["PUBLIC"]


def test_the_reference_is_current():
    assert GENERATOR["PAGE"].read_text(encoding="utf-8") == GENERATOR["page"](), "run docs/make_api.py"


@pytest.mark.parametrize("name", [each for each in PUBLIC if each != "InputError"])
def test_every_parameter_and_what_is_returned_is_described(name):
    sections = GENERATOR["sections"](PUBLIC[name])
    heads = re.findall(r"(?m)^\S[^:\n]*", sections.get("Parameters", sections.get("Attributes", "")))
    described = {word for head in heads for word in re.findall(r"\w+", head)}
    assert set(inspect.signature(PUBLIC[name]).parameters) - {"self"} <= described
    assert inspect.isclass(PUBLIC[name]) or sections["Returns"]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_image("cells.ome.tif", Scene(make_sample((2, 64, 64)).image, "ZYX", spacing=(0.3, 0.1, 0.1)), None)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert (failed, attempted > 0) == (0, True)
