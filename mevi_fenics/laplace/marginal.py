"""The evidence for a law: the data's probability, with fields and parameters integrated out."""

import numpy as np

from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.linalg.mumps import Mumps


def log_evidence(posterior: Laplace) -> float:
    """Laplace's approximation at the state's variances.

    It leaves out constants, and the flat prior of the field on unknown boundaries. They are the
    same for every law on one mesh.
    """
    step, cells = posterior.step, posterior.model.cells
    mean = posterior.advanced(step)
    parameters = posterior.state.parameters + step.parameters[..., 0]
    by_parameter = zip(mean.priors.each, parameters.T, strict=True)
    total = sum(prior.log_density(field) for prior, field in by_parameter)
    for i, law in enumerate(posterior.laws):
        misfit = posterior.misfit(i) - posterior.data_changes(i, step)[:, 0]
        scores = posterior.scores(i, step)
        relative_errors = posterior.errors(i, scores)[..., 0] / law.scale[:, None]
        errors = -cells.comm.allreduce(np.vdot(relative_errors, scores))
        errors += mean.crossings[i].squares(step.multipliers[i])
        section_multipliers = step.multipliers[i][posterior.model.operators.size :, 0]
        cuts = posterior.section_root(i).T @ section_multipliers
        instrument = mean.noises[i].log_determinant + mean.nuisances[i].log_density()
        total += instrument + _log_jacobian(posterior, i)
        errors += cells.comm.allreduce(mean.restraints[i].squares(mean.fields[i]))
        total -= (errors + misfit @ misfit + cuts @ cuts) / 2
    return float(total - posterior.log_determinant() / 2)


def _log_jacobian(posterior: Laplace, i: int) -> float:
    """The balance gives a density of forces. Its Jacobian turns that into a density of fields."""
    ops, cells = posterior.model.operators, posterior.model.cells
    loading = posterior.model.loadings[i]
    mass = ops.mass.tocoo()
    rows, columns = np.broadcast_arrays(ops.dofs[:, :, None], ops.dofs[:, None])
    owners = np.where(loading.tested, np.repeat(ops.owners, ops.width), -1)
    rows, columns = np.r_[rows.ravel(), mass.row], np.r_[columns.ravel(), mass.col]
    balance = Mumps(cells.comm, owners, rows, columns, symmetric=False)
    # A specimen with no support has rigid modes, whose share is the same under every law.
    stiffness = cells.comm.allreduce(abs(posterior.laws[i].response.tangent).sum()) / cells.count
    inertia = loading.inertia or -1e-9 * stiffness / cells.volumes.sum() ** (2 / cells.gdim)
    balance.factor(np.r_[posterior.stiffness(i).ravel(), -inertia * mass.data])
    volume = balance.log_determinant()
    balance.close()
    return volume
