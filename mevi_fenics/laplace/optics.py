"""What a fitted lens means for the rest of the fit: its size, and the bias of its unseen part."""

import numpy as np

from mevi_fenics.inference.intervals import UNSEEN_TREND
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.terms.lens import slopes_of

TREND_PER_LENS = 3.0
"""The trend of the log modulus that a lens can stand in for, over its share of the strain. Fits
with the lens held at zero give 2.2 to 4.4, on simulated and on measured fields."""


def distorted_share(posterior: Laplace) -> float:
    """The optics' false strain, over the usual strain."""
    model, state = posterior.model, posterior.state
    shares = [0.0]
    for loading, field, law in zip(model.loadings, state.nuisances, posterior.laws, strict=True):
        if field.size and not loading.inertia:
            points, partners = loading.data.points, loading.data.cloud.neighbour
            values = field.learned_fields.reshape(len(points), -1, order="F")
            distances = np.linalg.norm(points - points[partners], axis=1, keepdims=True)
            slopes = (values - values[partners]) / distances
            usual_square = np.median(model.cells.gather((law.strain**2).mean(1)))
            shares.append(np.sqrt(np.mean(slopes**2) / usual_square))
    return float(max(shares))


def trend_behind_lens(posterior: Laplace) -> float:
    """The deviation of the trend of the log modulus that the fitted lens may have taken.

    Most of what a graded material does to the field is in balance, as if its edges were loaded
    otherwise. So a slight lens can take the rest, and leave the map flat. A trend far above the
    usual ones is no likely material, and counts ever less.
    """
    trend = TREND_PER_LENS * distorted_share(posterior)
    return trend / (1 + (trend / (2 * UNSEEN_TREND)) ** 2)


def hidden_moves(posterior: Laplace) -> np.ndarray:
    """(cells, parameters, causes), a deviation of each bias from the distortion that is in balance.

    A calibration makes the false strain vanish somewhere in view, and not on average. So each of
    its components has a mean that is about as large as its variation. The variation was removed.
    The mean passes for the specimen's strain.

    A law with a memory sees each frame's step from the last, in which a lasting false strain
    cancels. So there it is in the first frame alone.
    """
    model, changes = posterior.model, []
    for i, loading in enumerate(model.loadings):
        field = posterior.state.nuisances[i]
        points, columns = loading.data.points, np.eye(len(loading.data.columns))
        uniform = np.kron(columns, points - points.mean(0))
        optical = field.size and not loading.inertia and not (i and model.remembers)
        variation = slopes_of(points, field.learned_fields).std(1).T.ravel() if optical else 0
        changes.append(uniform * variation)
    width = max(change.shape[1] for change in changes)
    changes = [np.pad(change, [(0, 0), (0, width - change.shape[1])]) for change in changes]
    return posterior.response_to_data(changes).parameters
