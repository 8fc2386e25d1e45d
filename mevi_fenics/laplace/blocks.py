"""One experiment's part of the Gauss–Newton system."""

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.laplace.state import State
from mevi_fenics.linalg.direct import Unknowns
from mevi_fenics.linalg.dissection import EVERYWHERE
from mevi_fenics.terms.law import Linearised
from mevi_fenics.terms.load_cell import SectionBlock
from mevi_fenics.terms.observation import Observation


class Block:
    """The entries that one experiment puts in the system, and the places of its unknowns.

    Attributes:
        u: The place of the field's step.
        b: That of the nuisance's coefficients.
        w: That of the multipliers: the nodes' balance, and then the load cell's sections.
        unknowns: All three, for the solver. The multiplier of a node whose balance is not tested is
            held at zero.
        observation: From the field and the coefficients to the data.
        gradient: From the multipliers to a strain of this rank's cells. Its transpose gives a
            stress's forces.
        sections: The load cell's entries, if there is one.
        correlated: Whether the pattern has room for correlated noise.
    """

    def __init__(self, model: Discretisation, state: State, i: int, start: int) -> None:
        loading, nuisance = model.loadings[i], state.nuisances[i]
        ops, comm = model.operators, model.cells.comm
        self._model, self._i = model, i
        self.correlated = state.noises[i].correlated
        self._index = state.priors.index[model.cells.mine]
        self._nuisance_entries = nuisance.pattern()
        cuts = len(loading.sections.readings) if loading.sections else 0
        self.u = slice(start, start + ops.size)
        self.b = slice(self.u.stop, self.u.stop + nuisance.size)
        self.w = slice(self.b.stop, self.b.stop + ops.size + cuts)
        holders = np.repeat(ops.owners, ops.width)
        tested_holders = np.where(loading.tested, holders, -1)
        owners = np.r_[holders, [0] * nuisance.size, tested_holders, [0] * cuts]
        nodal = np.repeat(ops.paths, ops.width)
        paths = np.r_[nodal, np.full(nuisance.size, EVERYWHERE), nodal, np.full(cuts, EVERYWHERE)]
        is_multiplier = np.arange(start, self.w.stop) >= self.w.start
        self.unknowns = Unknowns(owners.astype(int), paths, is_multiplier)
        self.observation = Observation(model, loading, nuisance, state.noises[i])
        self.gradient, self.sections = ops.divergence_transposed, None
        if loading.sections:
            self.sections = SectionBlock(ops, loading.sections)
            self.gradient = sp.hstack([self.gradient, loading.sections.resultants.T], format="csr")

        self._mass = ops.mass.tocoo() if loading.inertia else sp.coo_array(ops.mass.shape)
        self._upper = np.triu_indices(ops.dofs.shape[1])
        divergence = ops.cell_divergence
        self._gram = self._upper_entries(divergence @ divergence.transpose(0, 2, 1))
        # The balance is exact but for this slack, which keeps a specimen with no support from being
        # singular.
        self._gram *= 1 + 1e-9 * (self._upper[0] == self._upper[1])

        self._held = model.cells.on_boundary[model.cells.mine]
        strain = ops.cell_restrained[self._held].reshape(
            self._held.sum(), ops.shape[1] * ops.shape[3], ops.cell_strain.shape[3]
        )
        self._strain_gram = self._upper_entries(strain.transpose(0, 2, 1) @ strain)
        self._own = np.flatnonzero(holders == comm.rank)
        # A ridge far below any data's weight keeps the pivots of unobserved nodes from vanishing.
        loose_deviation = 100 * loading.data.strain * np.ptp(model.cells.points)
        self._ridge = np.full(len(self._own), loose_deviation**-2)

    def pattern(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows and columns of this rank's entries, which broadcast to each of `values`."""
        ops = self._model.operators
        u, w = self.u.start, self.w.start
        first, second = self._upper
        pieces = [(u + rows, u + columns) for rows, columns in self.observation.pattern()]
        pieces += [
            (u + self._own, u + self._own),
            (u + ops.dofs[self._held][:, first], u + ops.dofs[self._held][:, second]),
            (self.b.start + self._nuisance_entries[0], self.b.start + self._nuisance_entries[1]),
            (w + self._mass.row, u + self._mass.col),
            (w + ops.dofs[:, :, None], u + ops.dofs[:, None]),
            (w + ops.dofs[:, :, None], self._index[:, None]),
            (w + ops.dofs[:, first], w + ops.dofs[:, second]),
        ]
        if self.sections:
            pieces += self.sections.pattern(u, w, self._index)
        return pieces

    def values(self, law: Linearised, state: State, *, loaded: bool) -> list[np.ndarray]:
        """This rank's entries, in pieces. Inertia and the load cell enter only if `loaded`."""
        model, i = self._model, self._i
        shape, excess = model.operators.shape, state.excess[model.cells.mine]
        compliance = -((state.floor + excess) * law.scale**2)[:, None] * self._gram
        free = np.flatnonzero(excess)
        along = self._forces(law.direction.reshape(*shape, 1))[free, :, 0]
        along *= (np.sqrt((1 - law.along) * excess) * law.scale)[free, None]
        compliance[free] += along[:, self._upper[0]] * along[:, self._upper[1]]
        compliance -= loaded * state.crossings[i].compliance(self._upper)
        pieces = [
            *self.observation.values(state.noises[i]),
            self._ridge,
            self._strain_gram / state.restraints[i].deviations[:, None] ** 2,
            state.nuisances[i].values() / model.cells.comm.size,
            -loaded * model.loadings[i].inertia * self._mass.data,
            self.stiffness(law),
            self._forces(law.sensitivity.reshape(*shape, law.sensitivity.shape[2]))
            + state.crossings[i].sensitivity(law),
            compliance,
        ]
        if self.sections:
            pieces += self.sections.values(law, state.floor, excess, loaded=loaded)
        return pieces

    def stiffness(self, law: Linearised) -> np.ndarray:
        """(cells, dofs, dofs), the derivative of the law's nodal forces by the field."""
        count, points, parts, fluxes = self._model.operators.shape
        tangent = law.response.tangent.reshape(count, points, -1, fluxes)
        stresses = tangent @ self._model.operators.cell_strain
        return self._forces(stresses.reshape(count, points, parts, fluxes, -1))

    def _upper_entries(self, blocks: np.ndarray) -> np.ndarray:
        """The upper triangle of each cell's matrix, from its block for one part."""
        (first, second), size = self._upper, blocks.shape[1]
        return blocks[:, first % size, second % size] * (first // size == second // size)

    def _forces(self, stresses: np.ndarray) -> np.ndarray:
        """(cells, dofs, columns), the forces of (cells, points, parts, fluxes, columns) stress."""
        count, points, parts, fluxes, columns = stresses.shape
        stresses = stresses.transpose(0, 2, 1, 3, 4).reshape(count, parts, points * fluxes, columns)
        forces = self._model.operators.cell_divergence[:, None] @ stresses
        return forces.reshape(count, -1, columns)
