"""One experiment's part of the Gauss–Newton system."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from mevi_fenics.engines.newton.noise import Noise
from mevi_fenics.fem.discretisation import Discretisation, Trial
from mevi_fenics.fem.material import Response

import os

ALONG = float(os.environ.get("AL", 0.1))
RIM_STRAIN, INNER_STRAIN = 3.0, 100.0
"""The prior deviation of the strain about its first estimate, in typical strains. It restrains only nodes that
neither data nor balance hold, which lie on boundaries with unknown tractions."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """The law at the current state, on this rank's cells. `entries` counts a cell's stress points, parts and fluxes.

    Attributes:
        strain: (cells, entries).
        response: The law's stress and derivatives.
        scale: (cells,), the stress that the error is relative to.
        ceiling: For all cells, the largest relative variance that an error can need.
        direction: (cells, entries), the unit vector along the predicted stress.
        sensitivity: (cells, entries, parameters), the derivative of the stress with its error.
    """

    strain: np.ndarray
    response: Response
    scale: np.ndarray
    ceiling: np.ndarray
    direction: np.ndarray
    sensitivity: np.ndarray

    @property
    def stress(self) -> np.ndarray:
        """(cells, entries), as the law predicts it."""
        return self.response.stress.reshape(self.strain.shape)

    def on(self, cells: np.ndarray) -> "Linearised":
        """The same, with the scale and direction of only these local cells."""
        return replace(self, scale=self.scale[cells], direction=self.direction[cells])

    def mixed(self, along: np.ndarray, across: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """(cells, entries, columns) vectors, with their parts along and across the predicted stress scaled."""
        result = across[:, None, None] * vectors
        differ = np.flatnonzero(along != across)
        direction = self.direction[differ]
        weight = (along - across)[differ, None, None] * (direction[:, None] @ vectors[differ])
        result[differ] += direction[..., None] * weight
        return result


def linearise(
    model: Discretisation, trial: Trial, field: np.ndarray, parameters: np.ndarray, balanced: np.ndarray
) -> Linearised:
    """Evaluate the law."""
    cells, modulus = model.cells, model.law.parameters[0]
    count, local = len(cells.mine), parameters[cells.mine]
    strain = (model.operators.strain @ field).reshape(count, -1)
    response = model.material(strain, local)
    stress = response.stress.reshape(strain.shape)
    stiffness = modulus.bounded(local[:, 0], np.exp)
    lengths = np.sqrt(np.einsum("ce,ce->c", stress, stress))
    if field.any():
        # The smaller stress, or else the huge strain across a crack would excuse any error there.
        least = np.minimum(lengths**2, np.einsum("ce,ce->c", balanced, balanced))
        squares = cells.gather(least / stiffness**2) / strain.shape[1]
        nearby = cells.pool(squares) + 0.1 * np.median(squares) + 1e-3 * cells.mean(squares)
    else:
        nearby = np.full(cells.count, trial.data.strain**2)
    ceiling = 9 * np.maximum(cells.pool(cells.gather((lengths / stiffness) ** 2)) / strain.shape[1] / nearby, 1)
    sensitivity = response.sensitivity.reshape(*strain.shape, -1).copy()
    sensitivity[..., 0] += (balanced - stress) * (
        modulus.bounded(local[:, :1] + 1e-30j, np.exp).imag * 1e30 / stiffness[:, None]
    )
    direction = stress / np.maximum(lengths, 1e-300)[:, None]
    return Linearised(strain, response, stiffness * np.sqrt(nearby[cells.mine]), ceiling, direction, sensitivity)


class Block:
    """The entries that one experiment puts in the system: its field u, and the multiplier w of its balance.

    Attributes:
        u: The place of u among the unknowns.
        w: The place of w.
        rows: The rows of this rank's entries.
        columns: Their columns.
        restraint: The square root of the strain's prior precision, on this rank's cells at the boundary.
    """

    def __init__(self, model: Discretisation, trial: Trial, noise: Noise, start: int) -> None:
        self.model, self.trial, ops, cells = model, trial, model.operators, model.cells
        self.u, self.w = slice(start, start + ops.size), slice(start + ops.size, start + 2 * ops.size)
        self.correlated = noise.correlated
        count, parameters = len(cells.mine), len(model.law.parameters)

        rim = np.repeat(cells.on_boundary[cells.mine], ops.strain.shape[0] // max(count, 1))
        self.restraint = ops.strain[rim] / (RIM_STRAIN * trial.data.strain)
        self._ridge = 1 / (INNER_STRAIN * trial.data.strain * np.ptp(cells.points, axis=0).max()) ** 2
        self.centre = np.zeros(ops.size)
        mine = np.flatnonzero(np.repeat(ops.owners, ops.width) == cells.comm.rank)
        restraint = sp.triu(self.restraint.T @ self.restraint, format="coo")
        mass = (ops.mass * bool(trial.inertia)).tocoo()
        mass.eliminate_zeros()
        self._constant = np.r_[restraint.data, np.full(len(mine), self._ridge)]
        self._mass = mass.data

        total = trial.observe.shape[0]
        self._share = slice(
            total * cells.comm.rank // cells.comm.size, total * (cells.comm.rank + 1) // cells.comm.size
        )
        reach = noise.pattern[self._share] @ abs(self.trial.observe)
        data = sp.triu(reach.T @ reach, format="csr").sorted_indices().tocoo()
        self._keys, self._whiten = data.row.astype(np.int64) * self.model.operators.size + data.col, None

        dofs = ops.dofs
        by_part = dofs.reshape(count * ops.parts, -1)
        self._upper = np.triu_indices(dofs.shape[1])
        unknowns = cells.mine[:, None] * parameters + np.arange(parameters)
        u, w = self.u.start, self.w.start
        entries = [
            (u + data.row, u + data.col),
            (u + np.r_[restraint.row, mine], u + np.r_[restraint.col, mine]),
            (w + mass.row, u + mass.col),
            np.broadcast_arrays(w + dofs[:, :, None], u + dofs[:, None]),
            np.broadcast_arrays(w + dofs[:, :, None], unknowns[:, None]),
            (w + dofs[:, self._upper[0]], w + dofs[:, self._upper[1]]),
        ]
        self.rows, self.columns = (np.concatenate([e[i].ravel() for e in entries], dtype=np.int32) for i in (0, 1))
        gram = np.kron(np.eye(ops.parts), ops.cell_divergence @ ops.cell_divergence.transpose(0, 2, 1))
        self._gram = gram[:, self._upper[0], self._upper[1]] * (1 + 1e-9 * (self._upper[0] == self._upper[1]))

    def values(
        self, law: Linearised, noise: Noise, floor: float, excess: np.ndarray, inertia: float
    ) -> list[np.ndarray]:
        """This rank's entries, in pieces. `excess` is for its own cells."""
        ops = self.model.operators
        count, points, parts, fluxes = ops.shape
        stresses = law.response.tangent.reshape(count, points, -1, fluxes) @ ops.cell_strain
        stiffness = self._forces(stresses.reshape(count, points, parts, fluxes, -1))
        coupling = self._forces(law.sensitivity.reshape(*ops.shape, -1))
        compliance = -((floor + excess) * law.scale**2)[:, None] * self._gram
        free = np.flatnonzero(excess)
        along = self._forces(law.direction.reshape(*ops.shape, 1))[free, :, 0]
        along *= (np.sqrt((1 - ALONG) * excess) * law.scale)[free, None]
        compliance[free] += along[:, self._upper[0]] * along[:, self._upper[1]]
        pieces = [self._data(noise), self._constant, -inertia * self._mass, stiffness, coupling, compliance]
        return [piece.ravel() for piece in pieces]

    def restraint_pull(self, field: np.ndarray) -> np.ndarray:
        """This rank's share of the gradient of the field's log prior."""
        offset = field - self.centre
        return -self.restraint.T @ (self.restraint @ offset)

    def _forces(self, stresses: np.ndarray) -> np.ndarray:
        """From (cells, points, parts, fluxes, columns) stresses to (cells, dofs, columns) nodal forces."""
        count, points, parts, fluxes, columns = stresses.shape
        stresses = stresses.transpose(0, 2, 1, 3, 4).reshape(count, parts, points * fluxes, columns)
        return (self.model.operators.cell_divergence[:, None] @ stresses).reshape(count, -1, columns)

    def _data(self, noise: Noise) -> np.ndarray:
        if noise.whiten is not self._whiten:
            self._whiten, root = noise.whiten, noise.whiten[self._share] @ self.trial.observe
            product = (root.T.tocsr() @ root).tocoo()
            upper = product.row <= product.col
            keys = product.row[upper].astype(np.int64) * self.model.operators.size + product.col[upper]
            self._data_values = np.zeros(len(self._keys))
            self._data_values[np.searchsorted(self._keys, keys)] = product.data[upper]
        return self._data_values
