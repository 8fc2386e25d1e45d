"""A load cell's part of the system. Each of its equations is one more weight function."""

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.operators import Operators
from mevi_fenics.fem.sections import Sections
from mevi_fenics.terms.law import Linearised


class SectionBlock:
    """The entries, listed by each pair of an equation and a cell of this rank that it holds."""

    def __init__(self, ops: Operators, sections: Sections) -> None:
        self._ops, self._sections = ops, sections
        entries = int(np.prod(ops.shape[1:]))
        table = sections.resultants.tocoo()
        keys = table.row.astype(np.int64) * ops.shape[0] + table.col // entries
        pairs, place = np.unique(keys, return_inverse=True)
        self._rows, self._cells = np.divmod(pairs, ops.shape[0])
        self._weights = np.zeros((len(pairs), entries))
        self._weights[place, table.col % entries] = table.data
        self._upper = np.triu_indices(len(sections.readings))

    def pattern(self, u: int, w: int, index: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows and columns of the entries.

        Args:
            u: Where the field's unknowns start.
            w: Where the multipliers start.
            index: (local cells, parameters), the unknown that each value is.
        """
        first, dofs = w + self._ops.size, self._ops.dofs[self._cells]
        rows = first + self._rows[:, None]
        return [
            (rows, u + dofs),
            (rows, index[self._cells]),
            (rows, w + dofs),
            (first + self._upper[0], first + self._upper[1]),
        ]

    def values(
        self,
        law: Linearised,
        floor: float,
        excess: np.ndarray,
        *,
        loaded: bool,
    ) -> list[np.ndarray]:
        """The entries at `pattern`. Unless `loaded`, the equations are cut off from all else."""
        ops, cells, near = self._ops, self._cells, law.on(self._cells)
        weights = loaded * self._weights
        by_strain = weights.reshape(len(cells), ops.shape[1], 1, -1) @ law.response.tangent[cells]
        by_field = np.einsum("nqk,nqkd->nd", by_strain[:, :, 0], ops.cell_strain[cells])
        along = (floor + near.along * excess[cells]) * near.scale**2
        across = (floor + excess[cells]) * near.scale**2
        errors = near.mixed(along, across, weights[..., None])[..., 0]
        columns = cells[:, None] * weights.shape[1] + np.arange(weights.shape[1])
        places = np.repeat(self._rows, weights.shape[1]), columns.ravel()
        resultants = self._sections.resultants
        from_law = sp.csr_array((errors.ravel(), places), resultants.shape) @ resultants.T
        # Until the modulus has its scale, the readings' shared errors would swamp the rest, and
        # leave it singular.
        root = self.root(law) if loaded else self.root(law)[:, : len(self._sections.readings)]
        covariance = from_law.toarray() + root @ root.T / ops.cells.comm.size
        return [
            by_field,
            np.einsum("ne,nep->np", weights, law.sensitivity[cells]),
            -np.einsum("nde,ne->nd", ops.cell_divergence[cells], errors),
            -covariance[self._upper],
        ]

    def root(self, law: Linearised) -> np.ndarray:
        """A square root of the covariance of the equations' own errors.

        Its columns are each equation's scatter, and then the causes that they share.
        """
        sections = self._sections
        sizes = abs(self._weights).sum(1) * law.scale[self._cells]
        typical = self._ops.cells.sum(np.bincount(self._rows, sizes, len(sections.readings)))
        return np.hstack([np.diag(sections.scatter * typical), sections.shared])
