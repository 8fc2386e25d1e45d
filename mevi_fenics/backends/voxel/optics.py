"""What a lens means for a fit on voxels: its size, its rival, and the bias of its unseen part."""

from collections.abc import Iterator

import numpy as np

from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.solver import FEWEST, MatrixFree
from mevi_fenics.inference.loop import NEGLIGIBLE
from mevi_fenics.model.law import is_map
from mevi_fenics.terms.grading import Grading, grading_behind


def distorted_share(posterior: VoxelPosterior) -> float:
    """The optics' false strain, over the usual strain."""
    shares = [0.0]
    for i, lens in posterior.state.lenses.items():
        balance = posterior.balances[i]
        squares = (balance.strain[:, posterior.model.grid.mask] ** 2).mean(0)
        shares.append(lens.false_strain / np.sqrt(np.median(squares)) / balance.scan.unit)
    return float(max(shares))


def grading_of(posterior: VoxelPosterior) -> Grading:
    """The grading that the lenses may have taken from a map. A uniform modulus has none."""
    model, state, grid = posterior.model, posterior.state, posterior.model.grid
    lenses, gradients = [], []
    for i, lens in state.lenses.items() if is_map(model.law.parameters[0].prior) else []:
        strain = posterior.balances[i].strain[:, grid.mask] * model.scans[i].unit
        lenses.append(lens)
        gradients.append(np.tensordot(strain.T, model.basis, 1))
    lawful = grid.taper * state.floor / (state.floor + state.excess)
    return grading_behind(lenses, gradients, grid.centres, lawful[grid.mask])


def hidden_moves(posterior: VoxelPosterior, solver: MatrixFree) -> Iterator[np.ndarray]:
    """The (voxels, parameters, 1) bias from each entry of `Lens.unseen_gradient`.

    Each costs a solve, so a lens that is negligible has none.
    """
    model = posterior.model
    if distorted_share(posterior) < NEGLIGIBLE:
        return
    for flux, tensor in enumerate(model.basis):
        errors = [0 * balance.residual for balance in posterior.balances]
        for i, lens in posterior.state.lenses.items():
            balance = posterior.balances[i]
            strain = np.linalg.norm(tensor * lens.unseen_gradient) / balance.scan.unit
            stress = np.multiply.outer(strain * balance.mean_tangent[:, flux], balance.stiffness)
            errors[i] = balance.of_stress(model.xp.put(stress))
        solution = model.xp.get(solver.column(posterior.pushed(errors), FEWEST))
        yield posterior.on_host(solution)[1][:, model.grid.mask].T[..., None]
