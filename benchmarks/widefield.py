"""Widefield stacks and spots: python benchmarks/widefield.py DATA_FOLDER [--only SECTION ...]

The peer is Richardson-Lucy with open edges and Biggs-Andrews acceleration.
"""

import multiprocessing
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import tifffile
import widefield_scenes as scenes
from protocols import psnr, run_sections
from scipy import fft
from widefield_scores import score_lines, score_spots

from napari_kltgv import psf, restore
from napari_kltgv.pipeline import cost, plan

OPTICS = psf.Optics(scenes.NA, scenes.EMISSION_NM, immersion_index=scenes.INDEX)
DAPI_OPTICS, DAPI_SPACING = psf.Optics(1.45, 461, immersion_index=1.512), (0.3, 0.13, 0.13)
SEEDS = (0, 1)
SPECIMEN_SHARE = 0.2  # of the brightest column
SPOT_FIGURES = "{f1:.3f}  {fwhm_x:.0f}  {sum_error:.0%}  {psnr:.1f}"


def accelerated(photons, psf, iterations):
    """Yields each iterate. `photons` has no camera offset. The grid is padded by half the PSF."""
    data = np.maximum(photons, 0).astype(np.float32)
    grid = tuple(fft.next_fast_len(n + w // 2, real=True) for n, w in zip(data.shape, psf.shape, strict=True))
    window, kernel = tuple(map(slice, data.shape)), np.zeros(grid, np.float32)
    np.add.at(
        kernel,
        np.ix_(*[(np.arange(w) - w // 2) % n for w, n in zip(psf.shape, grid, strict=True)]),
        psf / psf.sum(),
    )
    otf = fft.rfftn(kernel)
    adjoint = otf.conj()

    def blur(image, transfer):
        return fft.irfftn(fft.rfftn(image, grid) * transfer, grid, overwrite_x=True)

    seen = blur(np.ones_like(data), adjoint)
    share = np.where(seen > 1e-3, 1 / np.maximum(seen, 1e-3), 0).astype(np.float32)
    image = previous = np.full(grid, data.mean(), np.float32)
    step = earlier = None
    for _ in range(iterations):
        ahead = image
        if earlier is not None:
            momentum = np.clip(np.vdot(step, earlier) / max(np.vdot(earlier, earlier), 1e-20), 0, 1)
            ahead = np.maximum(image + np.float32(momentum) * (image - previous), np.float32(1e-3))
        ratio = data / np.maximum(blur(ahead, otf)[window], 1e-6)
        previous, image = image, ahead * np.maximum(blur(ratio, adjoint), 0) * share
        step, earlier = image - ahead, step
        yield image[window]


def restored(scene, spacing, **changes):
    kernel = psf.from_optics(OPTICS, spacing)
    result = restore(scene.data, kernel, volume=scene.data.ndim == 3, spacing=spacing, **changes)
    return result.image - scenes.OFFSET, kernel


def thick(_):
    """Nuclei and filaments: PSNR in dB, and the peer's at its best iteration up to 70"""
    for make in scenes.nuclei, scenes.filaments:
        for seed in SEEDS:
            scene = make(seed=seed)
            (image, kernel), peak = restored(scene, scenes.SPACING), scene.truth.max()
            iterates = accelerated(scene.data - float(scenes.OFFSET), kernel, 70)
            peer = max(psnr(each, scene.truth, peak) for each in iterates)
            print(
                f"  {make.__name__:10} seed {seed}  {psnr(image, scene.truth, peak):.2f}  {peer:.2f}",
                flush=True,
            )


def spots(_):
    """With spots=True | by default: F1, FWHM along X in nm, the median error of sums, and PSNR in dB"""
    for ndim in 2, 3:
        for photons in 50, 500:
            for seed in SEEDS:
                scene = scenes.spots(ndim, photons, seed)
                spacing = scenes.SPACING[-ndim:]
                images = restored(scene, spacing, spots=True)[0], restored(scene, spacing)[0]
                figures = "  |  ".join(SPOT_FIGURES.format(**score_spots(each, scene)) for each in images)
                print(f"  {ndim}D {photons:4} photons, seed {seed}  {figures}", flush=True)


def lines(_):
    """Line pairs: the smallest gap resolved in nm, and how often each of three decoys is split"""
    for photons in 20, 200, 2000:
        print(
            f"  {photons:4}  {score_lines(restored(scenes.lines(photons), (scenes.LINE_PIXEL_UM,) * 2)[0])}"
        )


def mirrored_dapi(data, shape):
    """The DAPI stack mirrored to `shape`, its PSF, and the settings for it."""
    image = tifffile.imread(data / "stacks" / "dapi_widefield.tif")
    image = np.pad(image, [(0, new - old) for new, old in zip(shape, image.shape, strict=True)], "symmetric")
    return image, psf.from_optics(DAPI_OPTICS, DAPI_SPACING), {"volume": True, "spacing": DAPI_SPACING}


def measure(data, shape, ours):
    """One run on the DAPI stack. It has a process to itself, for its peak memory."""
    image, kernel, settings = mirrored_dapi(data, shape)
    if ours:
        restore(image[:8, :16, :16], kernel, max_iter=1, **settings)  # loads the kernels
    cpu, wall, said = time.process_time(), time.perf_counter(), ""
    if ours:
        said = f"; settled: {restore(image, kernel, **settings).converged}"
        said += f"; expected {cost(plan(image, kernel, **settings))}"
    else:
        for _ in accelerated(image, kernel, 50):
            pass
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    # Linux only. getrusage would report the parent's peak, if that is higher.
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
    return cpu, f"{cpu:.1f} s of CPU, {wall:.1f} s in all, {peak:.0f} MB{said}"


def compare(data, shape):
    times = []
    for name, ours in ("peer", False), ("ours", True):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, text = pool.submit(measure, data, shape, ours).result()
        times.append(seconds)
        print(f"  {name}: {text}", flush=True)
    print(f"  {times[1] / times[0]:.1f}x the peer's CPU time")


def dapi(data):
    """A real stack of 40 × 201 × 101, against 50 iterations of the peer"""
    compare(data, (40, 201, 101))


def large(data):
    """The same, mirrored to 40 × 512 × 512"""
    compare(data, (40, 512, 512))


def tiled(data):
    """That stack in tiles, with half the memory that it needs whole"""
    compare_tiles(*mirrored_dapi(data, (40, 512, 512)))


def uneven(data):
    """The same with the specimen fading to 3% towards one side, so that the tiles see different things"""
    image, kernel, settings = mirrored_dapi(data, (40, 512, 512))
    share = 0.03 + 0.97 / (1 + np.exp((np.arange(512) - 190) / 25))
    photons = np.random.default_rng(0).poisson(share * (image - image.min()) / 8 + 20)
    compare_tiles((100 + 8 * photons).astype(np.uint16), kernel, settings)


def compare_tiles(image, kernel, settings):
    restore(image[:8, :16, :16], kernel, max_iter=1, **settings)  # loads the kernels
    results, times = [], []
    for memory in "auto", plan(image, kernel, **settings).block_bytes // 2:
        planned = plan(image, kernel, memory=memory, **settings)
        cpu, wall = time.process_time(), time.perf_counter()
        results.append(restore(image, kernel, memory=memory, **settings))
        times.append(time.perf_counter() - wall)
        print(
            f"  blocks of {planned.chunks}: {time.process_time() - cpu:.1f} s of CPU, "
            f"{times[-1]:.1f} s in all; expected {cost(planned)}; {len(results[-1].warnings)} warnings",
            flush=True,
        )
    whole, tiles = (each.image - np.float32(each.settings.camera.offset) for each in results)
    sums, tile_sums = (
        each.reshape(40, 32, 16, 32, 16).sum((0, 2, 4), dtype=float) for each in (whole, tiles)
    )
    errors, specimen = abs(tile_sums - sums), sums > SPECIMEN_SHARE * sums.max()
    steps = np.array(
        [
            abs(np.diff(tiles, axis=axis)).mean((0, 3 - axis))
            / abs(np.diff(whole, axis=axis)).mean((0, 3 - axis))
            for axis in (1, 2)
        ]
    )
    borders = [each[size - 1 :: size] for each, size in zip(steps, planned.chunks[1:], strict=True)]
    print(f"  {times[1] / times[0]:.2f}x the elapsed time")
    print(f"  sums over 16² columns of the specimen: at most {(errors / sums)[specimen].max():.1%} off")
    print(f"  elsewhere: at most {errors[~specimen].max() / sums.max():.1%} of the brightest")
    print(f"  the step across a tile's border: at most {np.hstack(borders).max():.2f}x the untiled one")
    print(f"  between any two rows or columns: at most {steps.max():.2f}x, after {steps.max(0).argmax()}")
    return whole, tiles


def full_frame(data):
    """The stack mirrored to 40 × 2048 × 2048, restored to disk by the command under --memory 8GB"""
    image, kernel, settings = mirrored_dapi(data, (40, 2048, 2048))
    planned = plan(image, kernel, memory="8GB", **settings)
    print(f"  blocks of {planned.chunks}; expected {cost(planned)}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "stack.ome.tif"), Path(folder, "restored.ome.tif")
        sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", DAPI_SPACING, strict=True)}
        tifffile.imwrite(source, image, metadata={"axes": "ZYX", **sizes})
        del image
        flags = [
            "--volume",
            "--memory",
            "8GB",
            "--na",
            "1.45",
            "--emission-nm",
            "461",
            "--immersion-index",
            "1.512",
        ]
        command = [sys.executable, "-m", "napari_kltgv.cli", "restore", source, "-o", output, *flags]
        started, peak = time.perf_counter(), 0
        with psutil.Popen(command) as process:
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.05)
        seconds = time.perf_counter() - started
        print(f"  exit code {process.returncode}, {seconds:.0f} s, {peak / 1e9:.1f} GB resident at most")


if __name__ == "__main__":
    run_sections(__doc__, [thick, spots, lines, dapi, large, tiled, uneven, full_frame])
