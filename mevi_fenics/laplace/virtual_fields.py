"""First values of a nonlinear law's parameters, by the virtual fields method.

The smoothed fields are taken as exact, and the parameters as uniform. They are then fitted to the
load cell's equations alone, which costs no factorisation. The law's stress is taken at each cell's
mean strain, which holds less noise than a point's.
"""

import numpy as np
from scipy.optimize import least_squares

from mevi_fenics.fem.discretisation import Discretisation

MISFIT = 0.02
"""The share of a frame's largest reading by which a section is expected to miss its own."""
MOST_EVALUATIONS, SETTLED = 20, 1e-2


def fitted_to_sections(model: Discretisation, fields: list[np.ndarray], first: np.ndarray) -> np.ndarray:
    """The (parameters,) unbounded values that best explain the readings, under a prior about the `first` ones."""
    ops, memory, count = model.operators, model.material.memory, len(model.cells.mine)
    assert memory is not None
    strains = [ops.cell_mean(strain)[:, None] for strain in model.strains(fields)]
    cuts = [(i, loading.sections) for i, loading in enumerate(model.loadings) if loading.sections]
    peak = max(abs(sections.readings).max() for _, sections in cuts)
    spreads = np.array([parameter.spread for parameter in model.law.parameters])

    def carried(stresses: list[np.ndarray]) -> np.ndarray:
        """The scaled resultants of each frame's (cells, 1, fluxes, columns) stresses."""
        rows = []
        for i, sections in cuts:
            at_points = np.repeat(stresses[i], ops.shape[1], axis=1).reshape(-1, stresses[i].shape[3])
            rows.append(model.cells.sum(sections.resultants @ at_points))
        return np.vstack(rows) / errors[:, None]

    readings = np.concatenate([sections.readings for _, sections in cuts])
    # A faint frame is held no closer than one at a fifth of the peak, since its noise is as large.
    sizes = [np.full(len(sections.readings), max(abs(sections.readings).max(), peak / 5)) for _, sections in cuts]
    errors = MISFIT * np.concatenate(sizes)

    def misfits(values: np.ndarray) -> np.ndarray:
        path = model.along(memory.follow, strains, np.tile(values, (count, 1)))
        found = carried([stress[..., None] for stress, _ in path])[:, 0]
        return np.r_[found - readings / errors, (values - first) / spreads]

    def slopes(values: np.ndarray) -> np.ndarray:
        path = model.along(memory.sensitivities, strains, np.tile(values, (count, 1)))
        return np.vstack([carried([slope for _, slope in path]), np.diag(1 / spreads)])

    # The unknowns are the changes, so that the first step is no longer than a prior deviation.
    change = least_squares(
        lambda change: misfits(first + change),
        np.zeros(len(first)),
        lambda change: slopes(first + change),
        x_scale=spreads,
        loss="soft_l1",
        ftol=SETTLED,
        max_nfev=MOST_EVALUATIONS,
    ).x
    return first + change
