"""The modulus's scale from a load cell, after a fit that did not take its force in."""

import numpy as np

from mevi_fenics.backends.mesh.estimate import MeshEstimate
from mevi_fenics.data.survey import MAD_TO_DEVIATION
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.laplace.draws import FittedField
from mevi_fenics.posterior.specimen import Scale

SECTIONS = 20
"""The most sections across the force that are compared."""
MEASURED_WIDTH = (
    "The force is taken to pass through the measured width alone. If the specimen is wider than "
    "its data, the modulus is too high in that ratio."
)


def weighed(
    model: Discretisation,
    estimate: MeshEstimate,
    rng: np.random.Generator,
) -> Scale | None:
    """The scale that matches the load cells which were not fitted; None if there are none."""
    matches = []
    for loading, fit in zip(model.loadings, estimate.fits, strict=True):
        if loading.experiment.load_cell and not loading.sections:
            matches.append(_match_force(model, loading, fit, rng))
    if not matches:
        return None
    shifts, draws = zip(*matches, strict=True)
    disagreement = np.std(shifts) * rng.standard_normal(len(draws[0]))
    return Scale(float(np.mean(shifts)), np.mean(draws, 0) + disagreement, True, [MEASURED_WIDTH])


def _match_force(
    model: Discretisation, loading: Loading, fit: FittedField, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The scale at which the usual section carries the load cell's force."""
    cells, reading, basis = model.cells, loading.experiment.load_cell, model.operators.basis
    assert reading is not None and reading.force is not None
    normal = basis[:, min(reading.axis, basis.shape[1] - 1), reading.axis] * model.law.balance.sign
    mean_and_draws = np.concatenate([fit.stress[:, 0, :, None], fit.stress_draws[:, 0]], 2)
    stresses = np.einsum("cks,k->cs", mean_and_draws, normal)
    along = cells.points[:, reading.axis]
    length = np.ptp(along)
    count = int(np.clip(length / np.median(cells.sizes) / 2, 1, SECTIONS))
    # Smooth weights make each section's force a weak form, so it does not matter how cells straddle
    # the sections.
    in_sections = (along - along.min()) / length * (count + 1)
    hats = np.maximum(1 - abs(in_sections - np.arange(1, count + 1)[:, None]), 0)
    forces = (hats[:, cells.corners].mean(2) * cells.volumes) @ stresses * (count + 1) / length
    forces *= model.problem.thickness if cells.gdim == 2 else 1
    usual = np.median(forces[:, 0])
    if usual * reading.force <= 0:
        kind = "compression, so the force must be negative"
        kind = kind if usual < 0 else "tension, so the force must be positive"
        raise InputError(f"Along the force's axis the data show {kind}. Check its sign and axis.")
    # Sections that disagree show load that bypasses the data; the specimen's edge is known to about
    # a spacing.
    disagreement = MAD_TO_DEVIATION * np.median(abs(forces[:, 0] / usual - 1))
    relative_spacings = loading.data.cloud.spacings / np.ptp(cells.points, axis=0)
    margin = np.delete(relative_spacings, reading.axis).sum()
    of_the_fit = -forces[:, 1:].mean(0) / forces[:, 0].mean()
    draws = of_the_fit + np.hypot(disagreement, margin) * rng.standard_normal(len(of_the_fit))
    return float(np.log(reading.force / usual)), draws
