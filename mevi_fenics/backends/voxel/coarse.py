"""The exact posterior of the few smooth unknowns of a static test, with all others held.

A lens and a trend of the modulus can cancel each other's force. Conjugate gradients would need
hundreds of iterations to move along that valley, so this block is part of their preconditioner.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from mevi_fenics.backends.voxel.balance import VoxelBalance
from mevi_fenics.backends.voxel.priors import FieldPrior, PiecePrior
from mevi_fenics.inference.variances import PROBES


class Simulated(NamedTuple):
    """Simulated data sets, along each array's last axis.

    Attributes:
        pulls: By trend, the force that the modulus's prior still exerts on the fit.
        normal: The unit normals that kicked the lenses' priors.
        draws: Of the lenses' unknowns.
    """

    pulls: np.ndarray
    normal: np.ndarray
    draws: np.ndarray


class Coarse:
    """The unknowns are the trends of a map of the modulus, and then each lens's."""

    def __init__(self, balances: Sequence[VoxelBalance], modulus: FieldPrior | PiecePrior, parameters: int) -> None:
        """`modulus` is the prior of the first of so many `parameters`."""
        model = balances[0].model
        self._xp, shapes = model.xp, model.quadratics[1:]
        shapes = shapes if isinstance(modulus, FieldPrior) else shapes[:0]
        self._trends = self._xp.put(shapes.reshape(len(shapes), model.grid.mask.size))
        self._count = len(shapes)
        sizes = [balance.lens.size if balance.lens else 0 for balance in balances]

        information = np.zeros((self._count + sum(sizes),) * 2)
        for i, balance in enumerate(balances):
            own = np.r_[: self._count, self._count + sum(sizes[:i]) + np.arange(sizes[i])]
            information[np.ix_(own, own)] += _gram(balance, shapes, parameters)
        prior = np.eye(len(information))
        for n, shape in enumerate(shapes):
            prior[n, : self._count] = self.on_trends(modulus.product(self._xp.put(shape)))
        values, vectors = np.linalg.eigh((prior + prior.T) / 2)  # round-off may have left one negative
        self._information, self._prior = information, vectors * abs(values) @ vectors.T
        self._covariance = la.inv(information + self._prior)

    def on_trends(self, force: Any) -> np.ndarray:
        """The work of a force on the log modulus along each trend."""
        return self._xp.get(self._trends @ force.ravel()).astype(float)

    def solved(self, modulus: Any, optics: Any) -> tuple[Any, Any]:
        """The changes of the log modulus and of the lenses, under these forces on them."""
        sizes = self._covariance @ np.r_[self.on_trends(modulus), self._xp.get(optics)]
        trend = self._xp.put(sizes[: self._count]) @ self._trends
        return trend.reshape(modulus.shape), self._xp.put(sizes[self._count :])

    def simulated(self, rng: np.random.Generator) -> Simulated:
        """`PROBES` simulations of this block. One of the whole volume is too few to learn it by."""
        normal, further = rng.standard_normal((2, len(self._prior), PROBES))
        kicks = la.cholesky(self._prior, lower=True) @ normal
        values, vectors = np.linalg.eigh(self._information)
        draws = self._covariance @ (kicks + vectors * np.sqrt(values.clip(0)) @ further)
        pulls = kicks - self._prior @ draws
        return Simulated(pulls[: self._count], normal[self._count :], draws[self._count :])


def _gram(balance: VoxelBalance, shapes: np.ndarray, parameters: int) -> np.ndarray:
    """The products of the whitened residuals that these trends and the lens's unknowns leave."""
    xp, changes = balance.model.xp, np.zeros((parameters, *shapes.shape[1:]), np.float32)
    still, residuals = 0 * balance.field, []
    for shape in shapes:
        changes[0] = shape
        residuals.append(xp.get(balance.forward(still, xp.put(changes))))
    for unit in np.eye(balance.lens.size if balance.lens else 0):
        residuals.append(xp.get(balance.forward(still, xp.put(0 * changes), xp.put(unit))))
    gram = np.zeros((len(residuals),) * 2)
    if not residuals:
        return gram
    for plane in np.ndindex(residuals[0].shape[:2]):  # in double precision, and so a little at a time
        table = np.array([residual[plane].ravel() for residual in residuals], complex).view(float)
        gram += table @ table.T
    return gram
