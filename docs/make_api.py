"""Write api.md from the public docstrings: python docs/make_api.py"""

import inspect
import re
from pathlib import Path

import napari_kltgv
from napari_kltgv import Settings, batch, files, psf, sample

PAGE = Path(__file__).with_name("api.md")
_FIRST = [
    "restore",
    "restore_file",
    "iterate",
    "Result",
    "Settings",
    "Settings.with_changes",
    "Settings.paper",
]
PUBLIC = {
    **{name: getattr(Settings if "." in name else napari_kltgv, name.split(".")[-1]) for name in _FIRST},
    **{name: getattr(napari_kltgv, name) for name in napari_kltgv.__all__ if name != "psf"},
    **{f"psf.{name}": getattr(psf, name) for name in psf.__all__},
    "files.open_scenes": files.open_scenes,
    "files.read_provenance": files.read_provenance,
    "batch.restore_files": batch.restore_files,
    "sample.make_sample": sample.make_sample,
}

INTRODUCTION = """\
# API reference

<!-- Written by make_api.py. -->

These names in `napari_kltgv` are public, and keep working in later releases. So do `psf.Recipe` and
`psf.build`, as *Copy as Python* writes them. **Every other module and name is internal.** The examples take
`cells.ome.tif` to be a small calibrated stack.
"""


def sections(thing):
    """A numpydoc docstring's text by heading. The summary has the heading ""."""
    parts = ["", *re.split(r"(?m)^(\w+)\n-+\n", inspect.getdoc(thing))]
    return {heading: text.strip() for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def _items(text):
    for head, body in re.findall(r"(?m)^(\S.*)((?:\n +.*)*)", text):
        name, _, kind = head.partition(" : ")
        yield f"- `{name}`{f' ({kind})' * bool(kind)}{':' * bool(body)} {' '.join(body.split())}".rstrip()


def _call(name, thing):
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(thing).parameters.values()]
    return f"{name}{inspect.Signature([each for each in bare if each.name != 'self'])}"


def page():
    blocks = [INTRODUCTION.rstrip()]
    for name, thing in PUBLIC.items():
        blocks += [f"## {name}"] if inspect.isclass(thing) else [f"## {name}", f"`{_call(name, thing)}`"]
        for heading, text in sections(thing).items():
            if not heading:
                blocks.append(text)
            elif heading == "Examples":
                blocks.append(f"```pycon\n{text}\n```")
            elif thing is Settings:
                blocks.append("Its fields are on [the settings page](settings.md).")
            else:
                blocks += [f"**{heading}**", "\n".join(_items(text))]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
