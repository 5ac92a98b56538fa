"""Draw images/time.png from the sample scene: python docs/make_time_figure.py"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from napari_kltgv import restore
from napari_kltgv.sample import make_sample

SIZE, FRAMES, PHOTONS, SPEED = 160, 40, 10, 0.3
ZOOM, CAPTION = 2, 26
SHOWN, ROW = 12, 80  # the frame that is shown, and the row of the kymograph


def main():
    sample = make_sample((1, SIZE, SIZE), PHOTONS)
    camera, rng = sample.camera, np.random.default_rng(0)
    scene = (sample.truth[0] - camera.offset) / camera.gain
    y, x = np.indices(scene.shape)
    flow = SPEED * np.array([np.sin(x / 30), 2**0.5 * np.cos(y / 40)])
    places = ((y, x) + (frame - SHOWN) * flow for frame in range(FRAMES))
    truth = np.array([ndimage.map_coordinates(scene, each, mode="reflect") for each in places]).clip(0)
    counts = rng.poisson(ndimage.convolve(truth, sample.psf[None]))

    def psnr(movie):
        return 10 * np.log10(truth.max() ** 2 / np.mean((movie - truth) ** 2))

    panels = {
        f"Input, {PHOTONS} photons": counts,
        "Frame by frame": restore(counts, sample.psf, axes="TYX").image,
        "Smoothed over time": restore(counts, sample.psf, axes="TYX", time_smoothing="auto").image,
    }
    panels = {f"{title}: {psnr(movie):.1f} dB": movie for title, movie in panels.items()} | {"Truth": truth}
    side, white = SIZE * ZOOM, np.percentile(truth, 99.7)
    figure = Image.new("L", (4 * (side + 4) - 4, CAPTION + side + 4 + 2 * ZOOM * FRAMES), 255)
    for column, (title, movie) in enumerate(panels.items()):
        left = column * (side + 4)
        for top, view in (CAPTION, movie[SHOWN]), (CAPTION + side + 4, movie[:, ROW].repeat(2, 0)):
            grey = (255 * (view / white).clip(0, 1)).astype(np.uint8)
            figure.paste(Image.fromarray(grey.repeat(ZOOM, 0).repeat(ZOOM, 1)), (left, top))
        ImageDraw.Draw(figure).text((left + 2, 4), title, 0, ImageFont.load_default(16))
    figure.save(Path(__file__).parent / "images" / "time.png", optimize=True)


if __name__ == "__main__":
    main()
