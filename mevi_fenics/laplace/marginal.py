"""The evidence for a law: the probability of the data, with the fields and parameters integrated out."""

import numpy as np

from mevi_fenics.laplace.system import System
from mevi_fenics.linalg.mumps import Solver


def log_evidence(system: System, step: np.ndarray) -> float:
    """Laplace's approximation at the present hyperparameters, given the factorised system's (size, 1) solution.

    It leaves out constants, and the flat prior of the field on unknown boundaries. They are the same for every law
    on one mesh.
    """
    state, cells, ops = system.state, system.model.cells, system.model.operators
    moved = step[system.m, 0].reshape(-1, state.parameters.shape[1])
    total = state.priors.log_density(state.parameters + moved[: cells.count], moved[cells.count :])
    for i, (block, noise, law) in enumerate(zip(system.blocks, state.noises, system.laws, strict=True)):
        misfit = system.misfit(i) - noise.whiten @ (block.trial.observe @ step[block.u, 0])
        scores = system.scores(i, step)
        errors = np.vdot(system.errors(i, scores)[..., 0] / law.scale[:, None], scores)
        total += noise.log_determinant + (cells.comm.allreduce(errors) - misfit @ misfit) / 2

        # The balance gives a density of forces. Its Jacobian turns that into a density of fields.
        mass = ops.mass.tocoo()
        rows, columns = np.broadcast_arrays(ops.dofs[:, :, None], ops.dofs[:, None])
        owners = np.where(block.trial.tested, np.repeat(ops.owners, ops.width), -1)
        balance = Solver(
            cells.comm, owners, np.r_[rows.ravel(), mass.row], np.r_[columns.ravel(), mass.col], symmetric=False
        )
        # A specimen with no support has rigid modes, whose share is the same under every law.
        inertia = block.trial.inertia or -1e-9 * cells.comm.allreduce(
            abs(law.response.tangent).sum()
        ) / cells.count / cells.volumes.sum() ** (2 / cells.gdim)
        balance.factor(np.r_[block.stiffness(law).ravel(), -inertia * mass.data])
        total += balance.log_determinant()
        balance.close()
    return float(total - system.solver.log_determinant() / 2)
