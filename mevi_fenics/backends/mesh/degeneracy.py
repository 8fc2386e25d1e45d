"""Where a law's further parameters have taken away its stiffness.

A law that predicts no stress is in balance with any static data. One with more fields than the data
can fix may end there, and fits perfectly without having been tested.
"""

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.terms.parameters import further_initials

LEAST_STIFFNESS = 0.01
"""The least stiffness against the softest strain, as a share of what the law has at its initial
values and the same modulus."""


def degenerate(model: Discretisation, parameters: np.ndarray) -> np.ndarray:
    """A mask of the cells with next to no stiffness, from (cells, parameters) unbounded values."""
    cells, fluxes = model.cells, model.operators.shape[3]
    if len(model.law.parameters) == 1:
        return np.zeros(cells.count, dtype=bool)

    def softest(values: np.ndarray) -> np.ndarray:
        at_rest = model.material(np.zeros(model.operators.shape), values[cells.mine])
        tangent = np.nan_to_num(at_rest.tangent[:, 0, :fluxes, :fluxes]) * model.law.balance.sign
        spectrum = cells.gather(np.linalg.eigvalsh(tangent + tangent.transpose(0, 2, 1)))
        return spectrum[:, rotations]

    # At finite strain, the gradient includes rotations, which nothing resists.
    is_finite_strain = model.law.balance.kinematics == "deformation_gradient"
    rotations = cells.gdim * (cells.gdim - 1) // 2 if is_finite_strain else 0
    initial = parameters.copy()
    initial[:, 1:] = further_initials(model.law)
    usual = softest(initial)
    return (usual > 0) & (softest(parameters) < LEAST_STIFFNESS * usual)
