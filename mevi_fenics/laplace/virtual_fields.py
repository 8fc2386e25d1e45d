"""First values of a nonlinear law's parameters, by the virtual fields method.

The smoothed fields are taken as exact, and the parameters as uniform. They are then fitted to the
load cell's equations alone or, with no load, to the balance on smooth fields. That costs no
factorisation. The law's stress is taken at the mean strain around each cell. A cell's own may hold
more noise than the yield strain, and the parameters would run off to where that costs least.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult, least_squares
from scipy.spatial import KDTree

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.terms.parameters import prior_spreads
from mevi_fenics.terms.priors import KNOTS
from mevi_fenics.terms.smooth import Splines

MISFIT = 0.02
"""The share of a frame's largest reading by which a section is expected to miss its own."""
MOST_EVALUATIONS, SETTLED = 20, 1e-2
REACH, TRIED = 2.0, 13
"""The prior deviations within which values are sought, and how many a scan tries there."""
SPANS = 8
"""Of the smooth fields, across the specimen. Finer ones would weigh mostly noise."""


def fitted_to_sections(
    model: Discretisation,
    fields: list[np.ndarray],
    first: np.ndarray,
) -> np.ndarray:
    """The unbounded values that best explain the readings, under a prior about the `first` ones."""
    ops, memory, count = model.operators, model.material.memory, len(model.cells.mine)
    assert memory is not None
    strains = _nearby_strains(model, fields)
    cuts = [(i, loading.sections) for i, loading in enumerate(model.loadings) if loading.sections]
    spreads = prior_spreads(model.law)

    def carried(stresses: list[np.ndarray]) -> np.ndarray:
        """The scaled resultants of each frame's (cells, 1, fluxes, columns) stresses."""
        rows = []
        for i, sections in cuts:
            at_points = np.repeat(stresses[i], ops.shape[1], axis=1)
            at_points = at_points.reshape(-1, stresses[i].shape[3])
            rows.append(model.cells.sum(sections.resultants @ at_points))
        return np.vstack(rows) / errors[:, None]

    readings = np.concatenate([sections.readings for _, sections in cuts])
    peak = abs(readings).max()
    # A faint frame is held no closer than one at a fifth of the peak, since its noise is as large.
    sizes = []
    for _, sections in cuts:
        size = max(abs(sections.readings).max(), peak / 5)
        sizes.append(np.full(len(sections.readings), size))
    errors = MISFIT * np.concatenate(sizes)

    def misfits(change: np.ndarray, start: np.ndarray) -> np.ndarray:
        values = start + change
        path = model.along(memory.follow, strains, np.tile(values, (count, 1)))
        found = carried([stress[..., None] for stress, _ in path])[:, 0]
        return np.r_[found - readings / errors, (values - first) / spreads]

    def slopes(change: np.ndarray, start: np.ndarray) -> np.ndarray:
        values = start + change
        path = model.along(memory.sensitivities, strains, np.tile(values, (count, 1)))
        return np.vstack([carried([slope for _, slope in path]), np.diag(1 / spreads)])

    def fit(start: np.ndarray) -> OptimizeResult:
        """Solve for the change from `start`, so that the first step is within a prior deviation."""
        bounds = first - start + np.outer([-REACH, REACH], spreads)
        found = least_squares(
            misfits,
            np.zeros(len(first)).clip(*bounds),
            slopes,
            args=(start,),
            bounds=bounds,
            x_scale=spreads,
            loss="soft_l1",
            ftol=SETTLED,
            max_nfev=MOST_EVALUATIONS,
        )
        found.x += start
        return found

    starts = [first]
    if model.has_yield_strain:
        starts.append(scanned(model, fields, first))
        starts[1][0] -= starts[1][1] - first[1]  # the yield stress stays
    return min(map(fit, starts), key=lambda found: found.cost).x


def scanned(model: Discretisation, fields: list[np.ndarray], first: np.ndarray) -> np.ndarray:
    """The `first` values, with the second, such as a yield strain, above where it balances best.

    The imbalance is the part of the stress that does work on smooth fields, over all of it. It
    falls again as the yield strain vanishes, since a stress of one size everywhere is nearly in
    balance. So the deepest dip is taken, and not the least value. The start is halfway up its upper
    side. From below a fit may stick, since a part that is wrongly taken to flow has no stiffness to
    pull with.
    """
    from scipy.signal import find_peaks  # slow to import, and only laws with a state come here

    ops, cells, memory = model.operators, model.cells, model.material.memory
    assert memory is not None
    strains = _nearby_strains(model, fields)
    volumes = np.repeat(cells.volumes[cells.mine], ops.shape[3])
    works = _smooth_works(model)
    gram = cells.sum((works.T @ works.multiply(1 / volumes[:, None])).toarray())
    inverse = np.linalg.pinv(gram, hermitian=True)

    def imbalance(values: np.ndarray) -> float:
        path = model.along(memory.follow, strains, np.tile(values, (len(cells.mine), 1)))
        stresses = np.column_stack([stress.ravel() for stress, _ in path])
        forces = cells.sum(works.T @ stresses)
        return float(np.vdot(forces, inverse @ forces) / cells.sum(volumes @ stresses**2).sum())

    rise = model.law.parameters[1].spread * np.eye(len(first))[1]
    sizes = np.linspace(-REACH, REACH, TRIED)
    dips = find_peaks([-imbalance(first + size * rise) for size in sizes], width=0)[1]
    if not len(dips["prominences"]):
        return first.copy()
    upper_side = dips["right_ips"][dips["prominences"].argmax()]
    return first + rise * np.interp(upper_side, np.arange(TRIED), sizes)


def _nearby_strains(model: Discretisation, fields: list[np.ndarray]) -> list[np.ndarray]:
    """By frame, the (local cells, 1, fluxes) mean strain of each cell and its neighbours."""
    return [model.nearby_mean(strain)[model.cells.mine, None] for strain in model.strains(fields)]


def _smooth_works(model: Discretisation) -> sp.csr_array:
    """(local cells × fluxes, fields), the work of each cell's stress on the virtual fields.

    The virtual fields are splines that vanish where no balance holds.
    """
    ops = model.operators
    pitch = model.cells.volumes.sum() ** (1 / model.cells.gdim) / SPANS
    by_experiment = [loading.tested.reshape(-1, ops.width).all(1) for loading in model.loadings]
    tested = np.all(by_experiment, axis=0)
    taper = np.minimum(KDTree(ops.coordinates[~tested]).query(ops.coordinates)[0] / pitch, 1)
    splines = Splines.over(ops.coordinates, ops.coordinates, pitch, KNOTS).at(ops.coordinates)
    virtual = sp.kron(splines.multiply(taper[:, None]), sp.eye_array(ops.width))
    within_cell = sp.kron(np.ones((1, ops.shape[1])), sp.eye_array(ops.shape[3]))
    over_points = sp.kron(sp.eye_array(ops.shape[0]), within_cell)
    return sp.csr_array(over_points @ ops.divergence_transposed @ virtual)
