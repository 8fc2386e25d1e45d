"""Bayes factors of a coherent change in a patch: one that has few unknowns, and so shows where no excess would grow.

Its sizes a have the prior ``N(0, τ² I)``. With g and J the gradient and the information of the evidence by them::

    2 log BF = gᵀ (J + I / τ²)⁻¹ g − log det (I + τ² J)
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.cells import Cells
from mevi_fenics.judge.patterns import discs, patch_diameter, stiffness_patterns, unit_strains
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.laplace.posterior import Laplace

SPREAD = 0.5
"""τ: how far one material's stiffness tensor is from another's, or one traction from another, as a share of it."""


class Change(NamedTuple):
    """One change of the stiffness tensor, which no change of the modulus makes.

    Attributes:
        log_bayes_factor: Against none.
        size: Of its part that the data show, relative to the tensor, or of the stress that it adds if that is less.
    """

    log_bayes_factor: float
    size: float


def tensor_change(posterior: Laplace, mask: np.ndarray) -> Change:
    """The change in these cells that the data ask for, from the exact information."""
    patterns = stiffness_patterns(posterior)
    inside = mask[posterior.model.cells.mine, None, None] * patterns.shape[1] ** 0.5
    stresses = [np.tensordot(inside * unit_strains(posterior, i), patterns.T, 1) for i in posterior.experiments]
    _, gradients, information = posterior.weighed([posterior.forces(i, s) for i, s in enumerate(stresses)])
    factor, sizes = weighed(gradients, information)
    # Only the directions that stand out count: the others are large by chance, or cannot be seen at all.
    values, directions = np.linalg.eigh(information)
    shown = directions[:, (directions.T @ gradients) ** 2 > POLICY.significant**2 * abs(values)]
    sizes, mine = shown @ (shown.T @ sizes), mask[posterior.model.cells.mine]
    # A large change does not matter if it acts on a strain that the test hardly has.
    each = zip(stresses, posterior.laws, strict=True)
    squares = np.sum([[(s[mine] ** 2).sum() for s in (added @ sizes, law.stress)] for added, law in each], axis=0)
    added, whole = posterior.model.cells.sum(squares)
    return Change(float(factor), float(min(np.linalg.norm(sizes), np.sqrt(added / whole))))


def all_discs(cells: Cells) -> sp.csr_array:
    """The (discs, cells) members of discs of three sizes, from the patch's diameter to twice that."""
    return sp.vstack([discs(cells, factor * patch_diameter(cells))[0] for factor in (1, 2**0.5, 2)], format="csr")


def weighed(gradients: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log Bayes factors, and the sizes' posterior means."""
    scaled = np.eye(gradients.shape[-1]) + SPREAD**2 * information
    sizes = SPREAD**2 * np.linalg.solve(scaled, gradients[..., None])[..., 0]
    return ((gradients * sizes).sum(-1) - np.linalg.slogdet(scaled)[1]) / 2, sizes


def weighed_by_draws(patches: sp.csr_array, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`weighed` for (patches, cells) members, from the (cells, patterns, columns) scores of a step and then draws."""
    sums = (patches @ scores.reshape(len(scores), -1)).reshape(-1, *scores.shape[1:])
    return weighed(sums[..., 0], sums[..., 1:] @ sums[..., 1:].transpose(0, 2, 1) / (sums.shape[2] - 1))
