"""Synthetic MR slices: our |G*| beside that of a smoothed Helmholtz inversion.

    python benchmarks/slices.py [--seeds 0 1 2] [KIND ...]

The waves come from finite differences on a grid twice as fine as the image, and not from this package. The tissue
does not change across the slice, so a wave that crosses it is a 2D solve with a wavenumber k_z. The plain
Helmholtz inversion smooths over 1.5 pixels. The tuned one gets the smoothing and the high-pass filter that suit each
slice best, judged by the truth.
"""

import argparse
import time
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter, laplace
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

import mevi_fenics as mevi

PIXELS, PIXEL, RIM = 96, 1.4, 8
FREQUENCY, DENSITY, MODULUS, LOSS = 60.0, 1e-6, 2.5, 0.2
INERTIA = DENSITY * (2 * np.pi * FREQUENCY) ** 2


class Kind(NamedTuple):
    """A slice: its inclusion's contrast, and what the scan adds, relative to the wave.

    `angles` are those of its waves to the slice, in degrees, and `filling` is the factor of zero filling.
    """

    contrast: float = 2.0
    noise: float = 0.05
    filling: int = 3
    bulk: float = 0.0
    angles: tuple[float, ...] = (0.0,)


KINDS = {
    "inclusion": Kind(),
    "stiff-inclusion": Kind(contrast=4.0),
    "noisy": Kind(noise=0.3, filling=1),
    "bulk-motion": Kind(bulk=3.0),
    "crossing": Kind(angles=(0, 15, 30)),
    "steep-crossing": Kind(angles=(0, 20, 40, 60), bulk=1.0),
}


def storage_modulus(x: np.ndarray, y: np.ndarray, kind: Kind) -> np.ndarray:
    """G′ in kPa, at places in mm."""
    return MODULUS * np.where(np.hypot(x - 75, y - 60) < 22, kind.contrast, 1)


def scan(kind: Kind, rng: np.random.Generator) -> np.ndarray:
    """The image of complex amplitudes, for a square that is shaken along its edge."""
    count, step = 2 * PIXELS, PIXEL / 2
    x, y = step * np.mgrid[:count, :count]
    difference, same = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count)) / step, sp.eye_array(count)
    modulus = (storage_modulus(x, y, kind) * (1 + 1j * LOSS)).ravel()
    operator = -INERTIA * sp.eye_array(count**2)
    for slope in (sp.kron(difference, same), sp.kron(same, difference)):
        operator = operator + slope.T @ sp.diags_array(2 / (step * abs(slope) @ (1 / modulus))) @ slope
    inner = np.pad(np.ones((count - 2,) * 2, dtype=bool), 1).ravel()
    wave = np.zeros(count**2, dtype=complex)
    for angle in kind.angles:
        across = INERTIA / MODULUS * np.sin(np.radians(angle)) ** 2
        rows = (operator + sp.diags_array(across * modulus)).tocsr()[inner]
        part = gaussian_filter(_normal(rng, count), 30).ravel() * ~inner
        part[inner] = splu(rows[:, inner].tocsc(), permc_spec="MMD_AT_PLUS_A").solve(-rows @ part)
        wave += part / part.std()
    image = (wave / wave.std()).reshape(count, count)[::2, ::2]
    tilt = 1 + (x / x.max() - 1j * (y / y.max()) ** 2)[::2, ::2] / 2
    band = abs(np.fft.fftfreq(PIXELS)) <= 0.5 / kind.filling
    noise = np.fft.ifft2(np.outer(band, band) * np.fft.fft2(_normal(rng, PIXELS)))
    return image + kind.bulk * tilt + kind.noise * noise / noise.std()


def helmholtz(image: np.ndarray, smoothing: float, longest: float) -> np.ndarray:
    """|G*| = ρω² |u| / |∇²u|, pooled over 3 pixels, after a band-pass between two Gaussians of these widths."""
    u = gaussian_filter(image, smoothing) - (gaussian_filter(image, longest) if longest else 0)
    return INERTIA * gaussian_filter(abs(u), 3) / gaussian_filter(abs(laplace(u)) / PIXEL**2, 3)


def compare(kind: Kind, seed: int) -> dict[str, float]:
    """Both inversions of one slice, away from its rim."""
    image, places = scan(kind, np.random.default_rng(seed)), np.argwhere(np.ones((PIXELS, PIXELS)))
    inside = ((places >= RIM) & (places < PIXELS - RIM)).all(1)
    truth = storage_modulus(*PIXEL * places[inside].T, kind) * np.hypot(1, LOSS)
    filters = product((0.5, 1, 1.5, 2, 3), (0, 6, 12))
    rivals = {widths: np.mean(abs(helmholtz(image, *widths).ravel()[inside] / truth - 1)) for widths in filters}
    data = mevi.Observations(PIXEL * places, image.ravel(), scanned="mr", length_unit="mm")
    start = time.process_time()
    problem = mevi.Problem(mevi.laws.incompressible(), mevi.Experiment(data, frequency=FREQUENCY), density=DENSITY)
    result = mevi.infer(problem).result
    seconds = time.process_time() - start
    cells = KDTree(result.points[result.cells].mean(1)).query(PIXEL * places[inside])[1]
    ours, lower, upper = (result.cell_data[f"shear_magnitude{end}"][cells] for end in ("", "_lower", "_upper"))
    verdict = result.cell_data["verdict"][cells]
    return {
        "plain Helmholtz error": rivals[1.5, 0],
        "tuned Helmholtz error": min(rivals.values()),
        "our error": np.mean(abs(ours / truth - 1)),
        "our bias": np.mean(ours / truth - 1),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "width": np.median((upper - lower) / truth),
        "supported": np.mean(verdict == 0),
        "violated": np.mean(verdict == 2),
        "seconds": seconds,
    }


def _normal(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.standard_normal((count, count, 2)) @ [1, 1j]


def main() -> None:
    """Print each kind's means over the seeds."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", choices=list(KINDS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2])
    arguments = parser.parse_args()
    for name in arguments.kinds or KINDS:
        rows = [compare(KINDS[name], seed) for seed in arguments.seeds]
        print(f"{name}:", ", ".join(f"{key} {np.mean([row[key] for row in rows]):.3f}" for key in rows[0]), flush=True)


if __name__ == "__main__":
    main()
