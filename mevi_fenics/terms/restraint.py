"""A loose prior on the strain at the boundary, for the nodes that neither data nor balance hold."""

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation, Loading

LOOSENESS = 3.0
"""The prior's deviation, over the typical or the local strain, whichever is larger."""


class Restraint:
    """A Gaussian prior on the strain of the boundary's cells, about that of a first fit.

    Nodes on a boundary with an unknown traction have no equation, and take wild strains if no point
    is near.

    Attributes:
        centre: The first fit; zero until there is one.
        deviations: Of the strain, in each of this rank's boundary cells.
        root: The square root of the precision.
    """

    def __init__(
        self,
        model: Discretisation,
        loading: Loading,
        centre: np.ndarray | None = None,
        before: np.ndarray | None = None,
    ) -> None:
        """`before` is the first fit of the frame from which a law with a memory steps to this one.

        The deviation is then only that step's strain, since whatever a loose node does stays in the
        state.
        """
        cells, ops = model.cells, model.operators
        held, entries = cells.on_boundary[cells.mine], int(np.prod(ops.shape[1:]))
        self.centre = np.zeros(ops.size) if centre is None else centre
        step = self.centre if before is None else self.centre - before
        squares = ((ops.strain @ step).reshape(-1, entries) ** 2).mean(1)
        local = np.sqrt(cells.pool(cells.gather(squares)))
        if before is None:
            self.deviations = LOOSENESS * np.maximum(local[cells.mine][held], loading.data.strain)
        else:
            typical = max(np.sqrt(cells.mean(local**2)), loading.data.strain / 100)
            self.deviations = np.maximum(local[cells.mine][held], typical)
        weights = 1 / np.repeat(self.deviations, entries)[:, None]
        self.root = ops.restrained[np.repeat(held, entries)].multiply(weights).tocsr()

    def squares(self, field: np.ndarray) -> float:
        """This rank's share of the prior's χ² at a field."""
        return float(np.sum((self.root @ (field - self.centre)) ** 2))

    def pull(self, field: np.ndarray) -> np.ndarray:
        """This rank's share of the gradient of the log prior."""
        return self.root.T @ (self.root @ (self.centre - field))
