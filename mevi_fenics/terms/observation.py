"""The data's term of the system: ``Ĥ = [H Z]`` takes the field and the nuisance to the data.

Its entries ``ĤᵀτĤ`` are found for one column of the data at a time, since the noise ties no two
columns together. The real and the imaginary part of a component have the same entries.
"""

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.terms.noise import Noise
from mevi_fenics.terms.smooth import Smooth


class Observation:
    """One experiment's Ĥ. Unknowns are counted from the field's first, and the nuisance's follow.

    A wave's nuisance is a sparse field for each column of the data. A lens's is one dense field
    over all columns.
    """

    def __init__(
        self,
        model: Discretisation,
        loading: Loading,
        nuisance: Smooth,
        noise: Noise,
    ) -> None:
        ops, comm, count = model.operators, model.cells.comm, len(loading.data.points)
        self._observe, self._size = loading.observe, ops.size
        self._mine = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
        self._noise: Noise | None = None
        columns, functions = loading.data.columns, nuisance.basis.shape[1]
        if len(nuisance.coefficients) == len(columns):
            self._added = sp.kron(sp.eye_array(len(columns)), nuisance.basis, format="csr")
            self._design = sp.hstack([loading.sampling, nuisance.basis], format="csr")
            self._lens = np.empty((len(columns), count, 0))
        else:
            functions = 0
            self._added = nuisance.basis.toarray()
            self._design = loading.sampling
            self._lens = self._added.reshape(len(columns), count, -1)

        reach = noise.pattern[self._mine] @ abs(self._design)
        self._pairs = sp.triu(reach.T @ reach, format="csr").sorted_indices().tocoo()
        nodal = ops.width * np.arange(len(ops.owners))
        own = ops.size + np.arange(functions)
        self._unknowns = []
        for n, column in enumerate(columns):
            self._unknowns.append(np.r_[nodal + column, own + n * functions])

    def forward(self, fields: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Ĥ times columns of the field and of the nuisance's coefficients."""
        return self._observe @ fields + self._added @ coefficients

    def backward(self, residuals: np.ndarray) -> np.ndarray:
        """Ĥᵀ times columns of residuals."""
        return np.concatenate([self._observe.T @ residuals, self._added.T @ residuals])

    def pattern(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows and columns of the upper entries, which broadcast to each of `values`."""
        lens = self._size + np.arange(self._lens.shape[2])
        first, second = np.triu_indices(len(lens))
        pieces = []
        for unknowns in self._unknowns:
            pieces.append((unknowns[self._pairs.row], unknowns[self._pairs.col]))
            pieces += [(unknowns[:, None], lens), (lens[first], lens[second])]
        return pieces

    def values(self, noise: Noise) -> list[np.ndarray]:
        """This rank's share of the entries at `pattern`, under this noise."""
        if self._noise is None or noise.whiten is not self._noise.whiten:
            self._noise, self._values = noise, self._normal_entries(noise)
        return self._values

    def _normal_entries(self, noise: Noise) -> list[np.ndarray]:
        whitenings = [whiten[self._mine] for whiten in noise.by_component]
        by_component = []
        for whiten in whitenings:
            root = whiten @ self._design
            # The product is symmetric, and transposing sorts its rows fastest.
            normal = (root.T.tocsr() @ root).T.tocsr()
            by_component.append(normal[self._pairs.row, self._pairs.col])
        pieces, upper = [], np.triu_indices(self._lens.shape[2])
        for column, lens in enumerate(self._lens):
            component = column % len(whitenings)
            pulled = whitenings[component].T @ (whitenings[component] @ lens)
            pieces += [by_component[component], self._design.T @ pulled, (lens.T @ pulled)[upper]]
        return pieces
