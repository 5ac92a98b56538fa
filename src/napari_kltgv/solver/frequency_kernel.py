"""The fast solver's linear system, which has a closed form at each frequency."""

from __future__ import annotations

from typing import Any

from .compiling import HALF, ONE, ZERO, fused, kernel
from .pixel_kernels import AU, BEND, DATA, POSITIVE, SLOPE, Array, U, W
from .vectors import LANES, load, parts, store, times_minus_i


@kernel
def solve_frequencies(
    spectra: Array,
    blur: Array,
    g_rows: Array,
    g_x: Array,
    penalties: Array,
    blurs: bool,
    start: int,
    stop: int,
) -> None:
    """Turn the spectra of the right-hand side (r, f, h) into those of (Au, u, w), in place.

    With a and g the symbols of A and ∇, G = |g|², and ρ the penalties, the system at each frequency is

        (ρ_data |a|² + ρ_positive + ρ₀ G) u − ρ₀ gᴴw  =  ā r + f
        −ρ₀ g u + (ρ₀ + ρ₁ (G + g gᴴ) / 2) w         =  h

    Multiplying the second line by gᴴ gives gᴴw in terms of u, and the rest follows. Unless A `blurs`, `blur`
    is one row of ones, r is already part of f, and Au is left out. `spectra`, `blur` and `g_x` are padded
    rows of floats that hold complex numbers.
    """
    (leading, rows), width = g_rows.shape, len(g_x)
    size, rho0, rho1 = rows * width, penalties[SLOPE], penalties[BEND]
    rho_data, rho_positive = penalties[DATA], penalties[POSITIVE]
    for row in range(start, stop):
        for i in range(0, width, LANES):
            at = row * width + i
            g_re, g_im = parts(load(g_x, i))
            g_squared = g_re * g_re + g_im * g_im
            along_g = _times(g_re, ZERO - g_im, load(spectra, (W + leading) * size + at))
            for axis in range(leading):
                g = g_rows[axis, row]
                g_squared = g_squared + (g.real * g.real + g.imag * g.imag)
                along_g = along_g + _times(g.real, -g.imag, load(spectra, (W + axis) * size + at))

            right, (a_re, a_im) = load(spectra, U * size + at), parts(load(blur, at if blurs else i))
            if blurs:
                right = right + _times(a_re, ZERO - a_im, load(spectra, AU * size + at))
            damping = ONE / (rho0 + rho1 * g_squared)
            stiffness = rho_data * (a_re * a_re + a_im * a_im) + rho_positive
            stiffness = stiffness + rho0 * rho1 * g_squared * g_squared * damping
            u = (right + rho0 * damping * along_g) / stiffness
            store(spectra, U * size + at, u)
            if blurs:
                store(spectra, AU * size + at, _times(a_re, a_im, u))

            pull = rho0 * u - HALF * rho1 * damping * (along_g + rho0 * g_squared * u)
            scale, place = ONE / (rho0 + HALF * rho1 * g_squared), (W + leading) * size + at
            store(spectra, place, scale * (load(spectra, place) + _times(g_re, g_im, pull)))
            for axis in range(leading):
                g, place = g_rows[axis, row], (W + axis) * size + at
                store(spectra, place, scale * (load(spectra, place) + _times(g.real, g.imag, pull)))


@fused
def _times(real: Any, imaginary: Any, vector: Any) -> Any:
    """A product of complex numbers, with the first given by its parts."""
    return real * vector - imaginary * times_minus_i(vector)
