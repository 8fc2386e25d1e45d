"""The evidence for a law: the probability of the data, with the fields and parameters integrated out."""

import numpy as np

from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.linalg.mumps import Mumps


def log_evidence(posterior: Laplace) -> float:
    """Laplace's approximation at the state's variances.

    It leaves out constants, and the flat prior of the field on unknown boundaries. They are the same for every law
    on one mesh.
    """
    step, cells = posterior.step, posterior.model.cells
    mean, parameters = posterior.advanced(step), posterior.state.parameters + step.parameters[..., 0]
    total = sum(prior.log_density(field) for prior, field in zip(mean.priors.each, parameters.T, strict=True))
    for i, law in enumerate(posterior.laws):
        misfit, scores = posterior.misfit(i) - posterior.data_changes(i, step)[:, 0], posterior.scores(i, step)
        errors = -cells.comm.allreduce(np.vdot(posterior.errors(i, scores)[..., 0] / law.scale[:, None], scores))
        errors += mean.crossings[i].squares(step.multipliers[i])
        cuts = posterior.section_root(i).T @ step.multipliers[i][posterior.model.operators.size :, 0]
        total += mean.noises[i].log_determinant + mean.nuisances[i].log_density() + _log_jacobian(posterior, i)
        errors += cells.comm.allreduce(mean.restraints[i].squares(mean.fields[i]))
        total -= (errors + misfit @ misfit + cuts @ cuts) / 2
    return float(total - posterior.log_determinant() / 2)


def _log_jacobian(posterior: Laplace, i: int) -> float:
    """The balance gives a density of forces. Its Jacobian turns that into a density of fields."""
    ops, cells, loading = posterior.model.operators, posterior.model.cells, posterior.model.loadings[i]
    mass = ops.mass.tocoo()
    rows, columns = np.broadcast_arrays(ops.dofs[:, :, None], ops.dofs[:, None])
    owners = np.where(loading.tested, np.repeat(ops.owners, ops.width), -1)
    balance = Mumps(
        cells.comm, owners, np.r_[rows.ravel(), mass.row], np.r_[columns.ravel(), mass.col], symmetric=False
    )
    # A specimen with no support has rigid modes, whose share is the same under every law.
    stiffness = cells.comm.allreduce(abs(posterior.laws[i].response.tangent).sum()) / cells.count
    inertia = loading.inertia or -1e-9 * stiffness / cells.volumes.sum() ** (2 / cells.gdim)
    balance.factor(np.r_[posterior.stiffness(i).ravel(), -inertia * mass.data])
    volume = balance.log_determinant()
    balance.close()
    return volume
