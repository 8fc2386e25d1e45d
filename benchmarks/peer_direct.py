"""Direct algebraic inversion. Usage: FOLDER.

Where the modulus is locally constant, ``E · L(u) + ρω² u = 0``, with L the Navier operator for a modulus of 1. The
data are smoothed, differenced, and E is fitted by least squares in a window. A margin, where the filters run off the
image, takes the nearest value inside. The three widths are those with the least error against the truth.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from peer_data import GRID, INERTIA, POISSON, SIZE, errors, pixels, truth
from scipy.ndimage import correlate1d, gaussian_filter

SMOOTHING, WINDOW, MARGIN = (0, 0.5, 0.75, 1, 1.5, 2), (0.5, 1, 1.5, 2, 3, 4), (2, 3, 4, 6, 8)  # pixels
STENCILS = {1: np.array([1, -8, 0, 8, -1]) / 12, 2: np.array([-1, 16, -30, 16, -1]) / 12}  # of fourth order


def derivative(image, axis, order=1):
    return correlate1d(image, STENCILS[order], axis) * ((GRID[axis] - 1) / SIZE[axis]) ** order


def invert(image, smoothing, window, margin):
    """The modulus at each pixel."""
    u = gaussian_filter(image, smoothing, axes=(0, 1))
    second = [derivative(u, axis, 2) for axis in (0, 1)]
    grad_div = np.stack([second[0][..., 0], second[1][..., 1]], -1) + derivative(derivative(u, 0), 1)[..., ::-1]
    navier = (second[0] + second[1] + grad_div / (1 - 2 * POISSON)) / (2 + 2 * POISSON)
    inside = np.s_[margin:-margin, margin:-margin]
    above, below = (gaussian_filter(term.sum(-1)[inside], window) for term in (-INERTIA * u * navier, navier**2))
    return np.pad(above / below, margin, mode="edge")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    image, (points, exact) = np.load(folder / "image.npy"), truth(folder)
    at, scan = pixels(points), list(product(SMOOTHING, WINDOW, MARGIN))
    best = min(scan, key=lambda widths: errors(invert(image, *widths)[at], exact).mean())
    modulus = invert(image, *best)
    note = f"best of {len(scan)}, all timed: smoothing {best[0]}, window {best[1]}, margin {best[2]} pixels"
    np.savez(folder / "direct.npz", modulus=modulus[at], image=modulus, note=note)
