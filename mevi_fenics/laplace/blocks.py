"""One experiment's part of the Gauss–Newton system."""

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.discretisation import Discretisation, Trial
from mevi_fenics.laplace.linearised import ALONG, Linearised
from mevi_fenics.laplace.noise import Noise
from mevi_fenics.laplace.restraint import Restraint


class Block:
    """The entries that one experiment puts in the system: its field u, and the multiplier w of its balance.

    Attributes:
        trial: The experiment.
        u: The place of u among the unknowns.
        w: The place of w.
        correlated: Whether the pattern has room for correlated noise.
    """

    def __init__(self, model: Discretisation, trial: Trial, noise: Noise, start: int) -> None:
        self._model, self.trial, self.correlated = model, trial, noise.correlated
        ops, comm = model.operators, model.cells.comm
        self.u, self.w = slice(start, start + ops.size), slice(start + ops.size, start + 2 * ops.size)
        self._mass = ops.mass.tocoo() if trial.inertia else sp.coo_array(ops.mass.shape)
        self._upper = np.triu_indices(ops.dofs.shape[1])
        self._gram = self._upper_entries(ops.cell_divergence @ ops.cell_divergence.transpose(0, 2, 1))
        # The balance is exact but for this slack, which keeps a specimen with no support from being singular.
        self._gram *= 1 + 1e-9 * (self._upper[0] == self._upper[1])

        self._held = model.cells.on_boundary[model.cells.mine]
        strain = ops.cell_strain[self._held].reshape(
            self._held.sum(), ops.shape[1] * ops.shape[3], ops.cell_strain.shape[3]
        )
        self._strain_gram = self._upper_entries(strain.transpose(0, 2, 1) @ strain)
        self._own = np.flatnonzero(np.repeat(ops.owners, ops.width) == comm.rank)
        # A ridge far below any data's weight keeps the pivots of unobserved nodes from vanishing.
        self._ridge = np.full(len(self._own), (100 * trial.data.strain * np.ptp(model.cells.points)) ** -2)

        total = trial.observe.shape[0]
        self._share = slice(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)
        reach = noise.pattern[self._share] @ abs(trial.observe)
        self._seen = sp.triu(reach.T @ reach, format="csr").sorted_indices().tocoo()
        self._whiten: sp.csr_array | None = None

    def pattern(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows and columns of this rank's entries, in the pieces of `values`. Each pair broadcasts."""
        model, u, w, (first, second) = self._model, self.u.start, self.w.start, self._upper
        dofs, count = model.operators.dofs, len(model.law.parameters)
        return [
            (u + self._seen.row, u + self._seen.col),
            (u + self._own, u + self._own),
            (u + dofs[self._held][:, first], u + dofs[self._held][:, second]),
            (w + self._mass.row, u + self._mass.col),
            (w + dofs[:, :, None], u + dofs[:, None]),
            (w + dofs[:, :, None], (model.cells.mine[:, None] * count + np.arange(count))[:, None]),
            (w + dofs[:, first], w + dofs[:, second]),
        ]

    def values(
        self, law: Linearised, noise: Noise, restraint: Restraint, floor: float, excess: np.ndarray, inertia: float
    ) -> list[np.ndarray]:
        """This rank's entries, in pieces. `excess` is for its own cells."""
        shape = self._model.operators.shape
        compliance = -((floor + excess) * law.scale**2)[:, None] * self._gram
        free = np.flatnonzero(excess)
        along = self._forces(law.direction.reshape(*shape, 1))[free, :, 0]
        along *= (np.sqrt((1 - ALONG) * excess) * law.scale)[free, None]
        compliance[free] += along[:, self._upper[0]] * along[:, self._upper[1]]
        return [
            self._data(noise),
            self._ridge,
            self._strain_gram / restraint.deviations[:, None] ** 2,
            -inertia * self._mass.data,
            self.stiffness(law),
            self._forces(law.sensitivity.reshape(*shape, law.sensitivity.shape[2])),
            compliance,
        ]

    def stiffness(self, law: Linearised) -> np.ndarray:
        """(cells, dofs, dofs), the derivative of the law's nodal forces by the field."""
        count, points, parts, fluxes = self._model.operators.shape
        stresses = law.response.tangent.reshape(count, points, -1, fluxes) @ self._model.operators.cell_strain
        return self._forces(stresses.reshape(count, points, parts, fluxes, -1))

    def _upper_entries(self, blocks: np.ndarray) -> np.ndarray:
        """The upper triangle of each cell's matrix, from its block for one part."""
        (first, second), size = self._upper, blocks.shape[1]
        return blocks[:, first % size, second % size] * (first // size == second // size)

    def _forces(self, stresses: np.ndarray) -> np.ndarray:
        """From (cells, points, parts, fluxes, columns) stresses to (cells, dofs, columns) nodal forces."""
        count, points, parts, fluxes, columns = stresses.shape
        stresses = stresses.transpose(0, 2, 1, 3, 4).reshape(count, parts, points * fluxes, columns)
        return (self._model.operators.cell_divergence[:, None] @ stresses).reshape(count, -1, columns)

    def _data(self, noise: Noise) -> np.ndarray:
        if noise.whiten is not self._whiten:
            self._whiten, root = noise.whiten, noise.whiten[self._share] @ self.trial.observe
            self._data_values = (root.T.tocsr() @ root).sorted_indices()[self._seen.row, self._seen.col]
        return self._data_values
