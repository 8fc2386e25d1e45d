"""The lens of `terms.lens` on voxels.

The field on the box follows the data, lens and all, and the law sees its strain less the lens's. So
the lens's coefficients are unknowns of the balance alone, and conjugate gradients find them as
readily as a parameter. They are counted in their prior's deviations.
"""

from typing import Any

import numpy as np
import scipy.linalg as la

from mevi_fenics.backends.voxel.model import Model, Scan
from mevi_fenics.data.rigid import unsettled_angle
from mevi_fenics.terms.lens import Lens


def first_lenses(model: Model) -> dict[int, Lens]:
    """By the index of each static experiment, its lens before it is fitted."""
    lenses = {}
    for i, scan in enumerate(model.scans):
        if not (scan.inertia or model.law.complex):
            lenses[i] = _first_lens(model, scan)
    return lenses


def _first_lens(model: Model, scan: Scan) -> Lens:
    at_rest = np.zeros((len(model.basis), 1, 1, 1), np.float32)
    initial = model.material.initial[:, None, None, None]
    directions = model.known[:, model.grid.mask][:, :1, None, None]
    stiffness = np.zeros((len(model.basis),) * 2)
    for place, entry in model.material(at_rest, scan.unit, initial, 0, directions).tangent.items():
        stiffness[place] = entry.item()
    tensor = np.einsum("aij,ab,bkl->ijkl", model.basis, stiffness, model.basis)
    data = scan.source
    lens = Lens.before(data.points, tensor)
    if model.law.balance.kinematics != "strain":
        return lens
    angle = unsettled_angle(scan.experiment.data, data)
    return lens.with_turns(data.points, data.values[:, np.argsort(data.components)], angle)


class VoxelLens:
    """One experiment's lens at a state. Unknowns and strains are arrays of the solver's device.

    Attributes:
        lens: Its prior, and its coefficients.
        size: The number of its unknowns.
        strain: (fluxes, ...), its false strain on the box, in NumPy.
    """

    def __init__(self, model: Model, scan: Scan, lens: Lens) -> None:
        self.lens, self.size, self._xp, self._box = lens, lens.size, model.xp, model.grid.shape
        polynomials, samples = lens.polynomials, lens.samples
        quadratics = model.quadratics.reshape(len(model.quadratics), -1)
        at_samples = np.moveaxis(model.quadratics, 0, -1)[model.grid.locate(samples)]
        slopes = [la.lstsq(at_samples, slope)[0] for slope in polynomials.slopes(samples)]
        strains = np.einsum("aij,jqp,ipf->aqf", model.basis, slopes, lens.shapes) / scan.unit
        self.strain = self._on_box(np.float32(strains @ lens.coefficients[0]), quadratics)
        self._deviations = np.sqrt(np.tensordot(lens.variances, lens.kernels, 1).diagonal())
        self._to_strain = self._xp.put(np.vstack(strains * self._deviations))
        self._shapes = self._xp.put(quadratics)

    def forward(self, unknowns: Any) -> Any:
        """The false strain of a change of the unknowns."""
        coefficients = (self._to_strain @ unknowns).reshape(len(self.strain), -1)
        return self._on_box(coefficients, self._shapes)

    def backward(self, strain: Any) -> Any:
        """The adjoint of `forward`."""
        return (strain.reshape(len(strain), -1) @ self._shapes.T).ravel() @ self._to_strain

    @property
    def unknowns(self) -> Any:
        """Their values at the state, which are also the gradient of minus their log prior."""
        return self._xp.put(self.lens.coefficients[0] / self._deviations)

    def learned(self, step: np.ndarray, normal: np.ndarray, draws: np.ndarray) -> Lens:
        """The lens after a step of the unknowns, with its variances learned from their draws."""
        moved = self.lens.moved(self._deviations * step)
        return moved.updated(normal, self._deviations[:, None] * draws)

    def _on_box(self, coefficients: Any, quadratics: Any) -> Any:
        return (coefficients @ quadratics).reshape(-1, *self._box)
