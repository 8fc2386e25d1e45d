"""Errors of the law that are coherent: a change of the stiffness tensor that no change of modulus can mimic."""

from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from mevi_fenics.fem.cells import Cells
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.laplace.posterior import Laplace


def symmetric_basis(size: int) -> np.ndarray:
    """An orthonormal basis of the symmetric (size, size) matrices."""
    unit = np.eye(size)
    basis = np.array([np.outer(unit[i], unit[j]) for i, j in combinations_with_replacement(range(size), 2)])
    basis = basis + basis.transpose(0, 2, 1)
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


def stiffness_patterns(posterior: Laplace) -> np.ndarray:
    """An orthonormal basis of the symmetric (fluxes, fluxes) matrices that are orthogonal to the law's stiffness."""
    fluxes = posterior.model.operators.shape[3]
    basis = symmetric_basis(fluxes)
    stiffness = posterior.model.cells.sum(posterior.laws[0].response.tangent[..., :fluxes, :fluxes].sum((0, 1)))
    return np.tensordot(np.linalg.svd(np.tensordot(basis, stiffness, 2)[None])[2][1:], basis, 1)


def unit_strains(posterior: Laplace, i: int) -> np.ndarray:
    """The strain that a pattern acts on, as (cells, rest, fluxes), scaled by the ratio of stress to strain near by.

    It is that of the cells around, an instrumental variable. A cell's own fitted strain holds its noise and its error,
    so a pattern that took stiffness away would always seem to help.
    """
    cells, ops, state, law = posterior.model.cells, posterior.model.operators, posterior.state, posterior.laws[i]
    trust = 1 / (state.floor + state.excess + POLICY.suspect**2)
    stiffness = posterior.model.law.parameters[0].bounded(state.parameters[cells.mine, 0], np.exp)
    strain, stress = (
        cells.around(cells.gather(ops.cell_mean(each.reshape(*ops.shape[:2], -1))), trust)
        for each in (law.strain, law.stress / stiffness[:, None])
    )
    ratio = cells.pool((stress**2).sum(1)) / (cells.pool((strain**2).sum(1)) + 1e-300)
    scaled = strain[cells.mine] * (stiffness * np.sqrt(ratio[cells.mine]))[:, None]
    return np.tile(scaled, ops.shape[1]).reshape(len(scaled), -1, ops.shape[3])


def pattern_scores(posterior: Laplace, scores: list[np.ndarray]) -> np.ndarray:
    """(cells, patterns, columns): the evidence's gradient by each pattern's size in each cell, from `Laplace.scores`.

    A size of 1 is a stress error about as large as the stress.
    """
    patterns, terms = stiffness_patterns(posterior), []
    for i, law in enumerate(posterior.laws):
        strains = unit_strains(posterior, i) / law.scale[:, None, None]
        terms.append(strains.transpose(0, 2, 1) @ scores[i].reshape(*strains.shape[:2], -1))
    moments = sum(terms[1:], terms[0])
    fluxes = patterns.shape[1]
    moments = moments.reshape(-1, fluxes**2, scores[0].shape[2])
    return posterior.model.cells.gather(-(fluxes**0.5) * patterns.reshape(len(patterns), -1) @ moments)


def patch_diameter(cells: Cells) -> float:
    """That of the patch in which an error must be seen. It is three cells at the least."""
    return float(max(POLICY.patch * cells.volumes.sum() ** (1 / cells.gdim), 3 * np.median(cells.sizes)))


def discs(cells: Cells, diameter: float) -> tuple[sp.csr_array, np.ndarray]:
    """The (discs, cells) members of discs or balls that are centred on a lattice, and each cell's nearest."""
    sites = np.round((cells.centres - cells.points.min(0)) / (diameter / 5)).astype(int)
    _, first, nearest = np.unique(
        np.ravel_multi_index(sites.T, sites.max(0) + 1), return_index=True, return_inverse=True
    )
    pairs = KDTree(cells.centres[first]).sparse_distance_matrix(
        KDTree(cells.centres), diameter / 2, output_type="ndarray"
    )
    return sp.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (len(first), cells.count)), nearest


def detectable_error(posterior: Laplace, scores: np.ndarray, coherent: float) -> tuple[np.ndarray, float]:
    """The size at which an average pattern, in a patch around each cell, would stand clear of chance.

    Returns:
        That size by cell, and the patch's diameter.
    """
    cells, diameter = posterior.model.cells, patch_diameter(posterior.model.cells)
    patches, nearest = discs(cells, diameter)
    sums = (patches @ scores.reshape(cells.count, -1)).reshape(-1, *scores.shape[1:])
    information = moments_by_chance(sums)[0]
    chance = POLICY.clear * sums.shape[1] / (np.trace(information, axis1=1, axis2=2) + 1e-300)
    # A small-strain balance is itself off by about the strain, in a way that a uniform field cannot show.
    # The amplitude of a wave is often in arbitrary units, so it is exempt.
    neglected = np.zeros(cells.count)
    for trial, law in zip(posterior.model.trials, posterior.laws, strict=True):
        if posterior.model.law.balance.kinematics == "strain" and not trial.inertia:
            neglected = np.maximum(
                neglected, cells.pool(cells.gather((law.strain**2).sum(1))) / posterior.model.operators.shape[1]
            )
    squares = (chance + 4 * coherent**2)[nearest] + posterior.state.floor + neglected
    return np.sqrt(squares), diameter


def moments_by_chance(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covariance of (places, patterns, columns) scores by chance, and two figures of their sum of squares.

    These are its deviation by chance and the data's surplus. Sizes of variance v give a surplus of v · deviation² / 2.
    """
    information = sums[..., 1:] @ sums[..., 1:].transpose(0, 2, 1) / (sums.shape[2] - 1)
    surplus = (sums[..., 0] ** 2).sum(1) - np.trace(information, axis1=1, axis2=2)
    return information, np.sqrt(2 * (information**2).sum((1, 2))) + 1e-150, surplus
