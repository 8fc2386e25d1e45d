"""How wrong the specimen's law is for the planted material."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False)
class Truth:
    """The true stress σ, and the stress s that the unchanged material has at the same strain.

    The law's error over a place is ``‖σ − α s‖ / ‖σ‖``. Outside the patch α is 1, and inside it α
    is the one factor on the modulus that fits best there. So a change of the modulus has no error.
    Under damping α is complex. An incompressible law's pressure counts in neither stress.

    Each array has an entry for each stress point. It is weighted by that point's volume, and summed
    over the experiments.

    Attributes:
        points: The stress points.
        inside: Whether each lies in the patch.
        true_squares: ``|σ|²``.
        law_squares: ``|s|²``.
        products: ``s̄ · σ``.
    """

    points: np.ndarray
    inside: np.ndarray
    true_squares: np.ndarray
    law_squares: np.ndarray
    products: np.ndarray

    @property
    def contrast(self) -> float:
        """The real part of α over the whole patch."""
        return float(self.products[self.inside].sum().real / self.law_squares[self.inside].sum())

    @property
    def error(self) -> float:
        """The law's error over the whole patch."""
        return self._error(np.flatnonzero(self.inside))

    def errors(self, centres: np.ndarray, diameter: float) -> np.ndarray:
        """The law's error over a disc or ball of this `diameter` around each (n, gdim) centre."""
        errors = np.zeros(len(centres))
        tree = KDTree(self.points)
        to_patch = KDTree(self.points[self.inside]).query(centres)[0]
        for i in np.flatnonzero(to_patch < diameter / 2):
            errors[i] = self._error(np.array(tree.query_ball_point(centres[i], diameter / 2)))
        return errors

    def _error(self, members: np.ndarray) -> float:
        changed = members[self.inside[members]]
        explained = abs(self.products[changed].sum()) ** 2 / self.law_squares[changed].sum()
        missed = self.true_squares[changed].sum() - explained
        share = round(missed / self.true_squares[members].sum(), 12)  # a difference of near equals
        return float(np.sqrt(abs(share)))
