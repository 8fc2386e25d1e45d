"""Algebraic inversion of the curl, the usual method for an MR volume. Usage: CASE_DIR, with its truth.csv.

The curl q of the displacement holds no compression wave, and where the modulus is locally constant
``G ∇²q + ρω² q = 0``. The curl is smoothed and differenced, and G is fitted by least squares in a window that keeps
clear of the mask's edge. The three widths are those with the least error against the truth.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

import mevi_fenics as mevi
from mevi_fenics.backends.voxel.grid import find_grid

SMOOTHING, WINDOW, MARGIN = (0.7, 1, 1.4), (1, 2), (3, 4, 5)  # voxels
FIRST, SECOND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12  # of fourth order


def inversions(u, mask, steps, inertia):
    """The complex shear modulus on the box, for each choice of the widths."""

    def derivative(image, axis, stencil):
        return ndimage.correlate1d(image, stencil / steps[axis] ** (1 if stencil is FIRST else 2), axis)

    curl = [derivative(u[i - 1], i - 2, FIRST) - derivative(u[i - 2], i - 1, FIRST) for i in range(3)]
    depth = ndimage.distance_transform_edt(mask)
    for smoothing in SMOOTHING:
        q = [ndimage.gaussian_filter(each, smoothing) for each in curl]
        power = sum(abs(each) ** 2 for each in q)
        bending = sum(each.conj() * derivative(each, axis, SECOND) for each in q for axis in range(3))
        for window, margin in product(WINDOW, MARGIN):
            inside = depth > min(margin, depth.max() - 1)
            above, below = (ndimage.gaussian_filter(term * inside, window) for term in (power, bending))
            nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
            yield -inertia * above[tuple(nearest)] / below[tuple(nearest)]


if __name__ == "__main__":
    case = Path(sys.argv[1])
    problem, truth = mevi.read_case(case / "case.toml"), np.genfromtxt(case / "truth.csv", delimiter=",", names=True)
    experiment, truth = problem.experiments[0], truth[np.isfinite(truth["modulus"])]
    grid = find_grid([experiment.data])
    u = np.zeros((3, *grid.shape), complex)
    u[(slice(None), *grid.locate(experiment.data.points))] = experiment.data.values.T
    at = grid.locate(np.c_[truth["x"], truth["y"], truth["z"]])
    maps = inversions(u, grid.mask, grid.steps.diagonal(), problem.density * (2 * np.pi * experiment.frequency) ** 2)
    errors = [
        (
            np.mean(abs(3 * shear[at].real / truth["modulus"] - 1)),
            np.mean(abs(abs(shear[at].imag / shear[at].real) / truth["loss_factor"] - 1)),
        )
        for shear in maps
    ]
    print("mean_error {:.4f}, loss_error {:.4f}".format(*min(errors)))
