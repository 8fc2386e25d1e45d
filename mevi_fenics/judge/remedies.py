"""How much of a region's error another material would leave."""

from itertools import product

import numpy as np

from mevi_fenics.judge.patterns import symmetric_basis
from mevi_fenics.judge.waves import dispersion_forces
from mevi_fenics.laplace.posterior import Laplace

INDEPENDENT = 25
"""The most independent values in a small region's error, and twice that in the whole specimen's. It is coherent, so
finer data add none."""


class _Fit:
    """Force patterns whose sizes are fitted to what is out of balance, by generalised least squares.

    Each rank passes its share of the (multipliers, patterns) forces. Errors are the patch's χ² times
    ``exp(2k/n)``, for k sizes fitted to n independent values. That ranks them as Akaike's criterion does.
    """

    def __init__(self, posterior: Laplace, forces: list[np.ndarray], patch: np.ndarray) -> None:
        cells = posterior.model.cells
        responses, self._scores, self._information = posterior.weighed(forces)
        self._errors = np.zeros((len(self._scores) + 1,) * 2)
        for i, law in enumerate(posterior.laws):
            scores = np.concatenate([posterior.scores(i, each) for each in (posterior.step, responses)], axis=2)
            errors = (posterior.errors(i, scores) / law.scale[:, None, None])[patch[cells.mine]]
            self._errors -= cells.sum(np.tensordot(errors, scores[patch[cells.mine]], ((0, 1), (0, 1))))
        self.plain = float(self._errors[0, 0]) + 1
        self._independent = min(self.plain, INDEPENDENT * (1 + cells.mean(patch)))

    def best(self, basis: np.ndarray) -> tuple[float, np.ndarray]:
        """The error that the best combination of the columns of `basis` leaves, and the patterns' sizes in it."""
        information = basis.T @ self._information @ basis
        ridge = 1e-3 * np.trace(information) / len(information) + 1e-300
        sizes = basis @ np.linalg.solve(information + ridge * np.eye(len(information)), basis.T @ self._scores)
        whole = np.r_[1, sizes]
        price = np.exp(2 * len(information) / self._independent)
        return float((whole @ self._errors @ whole + 1) * price), sizes


def other_material(
    posterior: Laplace, outline: np.ndarray, patch: np.ndarray
) -> tuple[float, float, float, list[float]]:
    """The error as it is, under the best anisotropic material and under the best isotropic one; and the stiff axis.

    A change of stiffness acts on the strain, and one of compliance on the stress. The first suits softer material
    and the second stiffer, where the strain is too small to measure. Each is tried on the region and on its core.
    """
    ops, cells = posterior.model.operators, posterior.model.cells
    fluxes, matrices = ops.shape[3], symmetric_basis(ops.shape[3])
    usual = (
        cells.sum(posterior.laws[0].response.tangent[outline[cells.mine], 0, :fluxes, :fluxes].sum(0)) / outline.sum()
    )
    core, elastic = cells.shrunk(outline), ops.basis.shape[1] > 1
    identity = np.trace(ops.basis, axis1=1, axis2=2) if elastic else np.zeros(fluxes)
    found = []
    for shape, compliance in product([outline] if outline.all() or core.sum() < 4 else [outline, core], (False, True)):
        changes, forces = (usual @ matrices if compliance else matrices).T * posterior.model.law.balance.sign, []
        for i, (law, stress) in enumerate(zip(posterior.laws, posterior.state.stresses, strict=True)):
            source = ((stress if compliance else law.strain) * shape[cells.mine, None]).reshape(-1, fluxes)
            forces.append(posterior.forces(i, np.tensordot(source, changes, 1)))
        fit = _Fit(posterior, forces, patch)
        # Another modulus is free already. Among these patterns it would explain anything, by removing all stress.
        modulus = np.tensordot(matrices, np.linalg.pinv(usual) if compliance else usual, 2)
        others = np.linalg.svd(modulus[None])[2][1:].T
        poisson = others @ others.T @ np.tensordot(matrices, np.outer(identity, identity), 2)
        found.append((*fit.best(others), fit.best(poisson[:, None])[0]))
    anisotropic, sizes, _ = min(found, key=lambda each: each[0])
    axes = _directions(cells.gdim)
    stretches = np.einsum("kij,ni,nj->nk", ops.basis, axes, axes) if elastic else axes
    along = np.einsum("nk,kl,nl->n", stretches, np.tensordot(sizes, matrices, 1), stretches)
    return fit.plain, anisotropic, min(each[2] for each in found), axes[np.argmax(along)].round(4).tolist()


def other_dispersion(posterior: Laplace, outline: np.ndarray, patch: np.ndarray) -> float:
    """The error if the region's modulus changes with the frequency, where the data have several."""
    forces = dispersion_forces(posterior, outline)
    return _Fit(posterior, forces, patch).best(np.eye(forces[0].shape[1]))[0] if forces else np.inf


def _directions(gdim: int) -> np.ndarray:
    """Unit vectors spread over a half circle or a hemisphere."""
    if gdim == 2:
        angles = np.radians(np.arange(180))
        return np.column_stack([np.cos(angles), np.sin(angles)])
    height, angles = (np.arange(2000) + 0.5) / 2000, np.pi * (3 - 5**0.5) * np.arange(2000)
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(angles), np.sqrt(1 - height**2) * np.sin(angles), height])
