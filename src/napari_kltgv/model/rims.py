"""Fill in the dark rims that undoing a blur digs beside thin structures on a glow.

On a dark ground, light cannot go negative, and that prevents them. On a glow, the glow has to be that bound.
"""

from __future__ import annotations

import numpy as np

from ..measure.filters import lowest_within, smooth

# In FWHMs of the PSF: how far to look for the glow, and the half-width of a gap that blur has partly filled.
GLOW_REACH, GAP_REACH = 2.0, 1.0
# A real gap shows as a valley in the blurred image, and may be this many times deeper again. That holds at
# the valley's bottom, and ends quickly up its sides.
GAP_DEEPENING, SIDE_STEEPNESS = 2.0, 8.0


def without_rims(sharp: np.ndarray, blurred: np.ndarray, fwhm_px: float) -> np.ndarray:
    """The plane `sharp`, no darker than its `blurred` fit is nearby. Light is moved, not added."""
    reach, gap = (max(round(each * fwhm_px), 1) for each in (GLOW_REACH, GAP_REACH))
    lowest = lowest_within(blurred, reach)
    valley = lowest_within(-lowest_within(-blurred, gap), gap) - blurred
    deeper = np.maximum(GAP_DEEPENING * valley - SIDE_STEEPNESS * (blurred - lowest), 0)
    bound = np.maximum(smooth(lowest, (reach / 3,) * 2) - deeper, 0)
    added, above = np.maximum(bound - sharp, 0), np.maximum(sharp - bound, 0)
    # Smoothing the ratio again makes what is taken equal to what was added.
    sigmas = (fwhm_px, fwhm_px)
    owed = smooth(added, sigmas)
    ratio = owed / np.maximum(np.maximum(smooth(above, sigmas), owed), np.finfo(np.float32).tiny)
    return bound + above * (1 - smooth(ratio, sigmas))
