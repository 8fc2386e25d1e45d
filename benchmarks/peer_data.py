"""The data that every method in peers.py gets, and the form of its answer. Lengths are in mm and stresses in kPa."""

from math import tau

import numpy as np
from scipy.spatial import KDTree

SIZE, GRID = (76.0, 108.0), (65, 91)
POISSON, INERTIA, TRACTION = 0.4, 1e-6 * (tau * 50) ** 2, 0.1
NOISE_PERCENT = 0.3


def prepare(folder):
    """Simulate the brain on a fine mesh that no method inverts on, and store its data, truth and case file."""
    import tomlkit

    from mevi_fenics.synthetic import shipped, simulate

    spec = tomlkit.parse(shipped.path("brain").read_text()).unwrap()
    spec["mesh"] = {"vertices": [108, 152], "degree": 2, "cell": "quadrilateral"}
    spec["sampling"], spec["noise"] = {"grid": list(GRID)}, {"percent": NOISE_PERCENT}
    del spec["case"]["mesh"]
    (folder / "spec.toml").write_text(tomlkit.dumps(spec))
    brain = simulate(folder / "spec.toml")
    brain.write(folder)
    data, image = brain.observations, np.empty((*GRID, 2))
    image[pixels(data.points)] = data.values
    np.save(folder / "image.npy", image)
    np.savez(folder / "truth.npz", **brain.truth())


def pixels(points):
    """The indices of the nearest data point to each of (n, 2) points."""
    return tuple(np.rint(points[:, :2] / SIZE * (np.array(GRID) - 1)).astype(int).T)


def truth(folder):
    """The centres of the simulation's cells, and the modulus there: NaN in the anisotropic inclusion."""
    stored = np.load(folder / "truth.npz")
    return np.column_stack([stored["x"], stored["y"]]), stored["modulus"]


def errors(modulus, exact):
    """Relative errors where the law holds."""
    return abs(modulus / exact - 1)[np.isfinite(exact)]


def answer(folder, name, centres, **fields):
    """Store fields by cell at the truth's points, each from the cell with the nearest centre."""
    cells = KDTree(centres[:, :2]).query(truth(folder)[0])[1]
    np.savez(
        folder / f"{name}.npz", **{key: value[cells] if np.ndim(value) else value for key, value in fields.items()}
    )


if __name__ == "__main__":
    import sys
    from pathlib import Path

    prepare(Path(sys.argv[1]))
