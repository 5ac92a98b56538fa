"""Draw images/before_after.png and comparison.png from the sample scene: python docs/make_comparison.py"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage.restoration import richardson_lucy

from napari_kltgv import restore
from napari_kltgv.sample import make_sample

SIZE, ZOOM, MARGIN, CAPTION = 160, 2, 16, 26


def row(photons):
    sample = make_sample((1, SIZE + 2 * MARGIN, SIZE + 2 * MARGIN), photons)
    inside = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]  # scikit-image rings at the edge
    image, offset = sample.image[0].astype(float), sample.camera.offset
    truth = sample.truth[0][inside] - offset

    def psnr(candidate):
        return 10 * np.log10(truth.max() ** 2 / np.mean((candidate - truth) ** 2))

    signal = (image - offset).clip(0)
    peer = max((richardson_lucy(signal, sample.psf, n, clip=False)[inside] for n in range(1, 60)), key=psnr)
    panels = {
        f"Input, {photons} photons": image[inside] - offset,
        "Richardson-Lucy at its best": peer,
        "KL-TGV, automatic": restore(image, sample.psf).image[inside] - offset,
    }
    panels = {f"{title}: {psnr(panel):.1f} dB": panel for title, panel in panels.items()} | {"Truth": truth}
    return {title: panel / np.percentile(truth, 99.7) for title, panel in panels.items()}


def before_and_after():
    sample = make_sample((1, 256, 256), photons=30)
    image, offset = sample.image[0], sample.camera.offset
    panels = {"Before": image, "After Run, with no PSF given": restore(image, "estimate").image}
    white = np.percentile(sample.truth, 99.7) - offset
    return {title: (panel[40:160, 30:230] - offset) / white for title, panel in panels.items()}


def draw(name, rows):
    height, width = np.multiply(next(iter(rows[0].values())).shape, ZOOM)
    figure = Image.new("L", (len(rows[0]) * (width + 4) - 4, len(rows) * (height + CAPTION)), 255)
    for y, panels in enumerate(rows):
        for x, (title, panel) in enumerate(panels.items()):
            left, top = x * (width + 4), y * (height + CAPTION)
            picture = Image.fromarray((255 * panel.clip(0, 1)).astype(np.uint8))
            figure.paste(picture.resize((width, height), Image.Resampling.NEAREST), (left, top + CAPTION))
            ImageDraw.Draw(figure).text((left + 2, top + 4), title, 0, ImageFont.load_default(16))
    figure.save(Path(__file__).parent / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    draw("before_after", [before_and_after()])
    draw("comparison", [row(20), row(200)])
