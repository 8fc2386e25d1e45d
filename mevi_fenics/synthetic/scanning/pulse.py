"""The pulse from a push, by finite volumes and explicit steps in time.

The motion u along the depth of a Kelvin–Voigt solid obeys ρ ü = (1/w) div(w (G grad u + η grad u̇)). With w = 1 that
is antiplane shear. With w the distance from the push, each side of it is a body of revolution about the push, in which
the wave spreads. The push is short, so it only sets the first velocity.
"""

from collections.abc import Sequence

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.forward import Material
from mevi_fenics.synthetic.scanning import lattice as lattices
from mevi_fenics.synthetic.scanning.lattice import Field, Lattice
from mevi_fenics.synthetic.spec import PushTable

_SPONGE = 0.15  # the share of the box at each end of x that absorbs the wave
_ABSORBED = 6.0  # the logarithm of what a wave loses on its way into the sponge and out
_SAFETY = 0.8  # of the longest stable step


def solve(
    push: PushTable,
    lattice: Lattice,
    materials: Sequence[Material],
    density: float,
    frequency: float,
    times: np.ndarray,
    quantity: str,
) -> Field:
    """The displacement or velocity at even times, the first of which is one step after the push.

    The materials' loss factors are those at `frequency`, and so give η = G · loss_factor / ω.
    """
    if len(lattice.shape) != 2 or not lattice.box[0, 0] < push.x < lattice.box[1, 0]:
        raise InputError("A [push] needs a 2D specimen, and an x inside its box.")
    moduli = lattice.blurred(lattices.shear_moduli(materials, 2)[lattices.numbers(materials, lattice.points)])
    elastic, viscous = moduli.real / density, moduli.imag / (2 * np.pi * frequency * density)
    offsets = lattice.points[:, 0].reshape(lattice.shape) - push.x
    weights = _weights(offsets, lattice.steps[0], push.spreading)
    faces = [
        [_on_faces(each, axis) * weights[axis] / lattice.steps[axis] ** 2 for each in (elastic, viscous)]
        for axis in (0, 1)
    ]
    substeps = int(np.ceil(times[0] / _stable_step(elastic.max(), viscous.max(), lattice.steps)))
    step = times[0] / substeps
    kept = np.exp(-step * _absorption(lattice, np.sqrt(elastic)))
    u, v = np.zeros(lattice.shape), np.exp(-4 * np.log(2) * (offsets / push.width) ** 2)
    # Strain along x decays as the velocity does, which matches the sponge to the solid so that it reflects nothing.
    strains, strain_kept = [np.diff(u, axis=axis) for axis in (0, 1)], (_on_faces(kept, 0), 1.0)
    frames = []
    for count in range(len(times) * substeps + 1):
        force = np.zeros(lattice.shape)
        for axis, (spring, dashpot) in enumerate(faces):
            flux = spring * strains[axis] + dashpot * np.diff(v, axis=axis)
            force += np.diff(flux, axis=axis, prepend=0, append=0)
        later = kept * (v + step * (1 if count else 0.5) * force / weights[2])
        if count and count % substeps == 0:
            frames.append((v + later) / 2 if quantity == "velocity" else u)
        u, v = u + step * later, later
        strains = [strain_kept[axis] * (strains[axis] + step * np.diff(v, axis=axis)) for axis in (0, 1)]
    return Field(lattice, np.array(frames))


def _weights(offsets: np.ndarray, step: float, is_spreading: bool) -> list[np.ndarray]:
    """w on the faces across x, on those across y, and as the mean over each cell."""
    if not is_spreading:
        return [np.ones(1)] * 3
    left, right = offsets - step / 2, offsets + step / 2
    cells = (right * np.abs(right) - left * np.abs(left)) / (2 * step)
    return [np.abs(right[:-1]), cells[:, 1:], cells]


def _on_faces(values: np.ndarray, axis: int) -> np.ndarray:
    return np.delete(values, 0, axis) - np.diff(values, axis=axis) / 2


def _stable_step(elastic: float, viscous: float, steps: np.ndarray) -> float:
    """From λ (G Δt² + 2 η Δt) ≤ 4 ρ, where λ bounds the Laplacian's eigenvalues, on the axis too."""
    bound = 8 / steps[0] ** 2 + 4 / steps[1] ** 2
    return float(_SAFETY * (np.sqrt(viscous**2 + 4 * elastic / bound) - viscous) / elastic)


def _absorption(lattice: Lattice, speed: np.ndarray) -> np.ndarray:
    """The rate at which velocity decays, which grows as the square of the depth into the sponge."""
    depth = np.maximum(np.abs(np.linspace(-0.5, 0.5, lattice.shape[0])) - (0.5 - _SPONGE), 0) / _SPONGE
    return 3 * _ABSORBED * speed / (_SPONGE * np.ptp(lattice.box[:, 0])) * depth[:, None] ** 2
