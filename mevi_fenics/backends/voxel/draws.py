"""Draws from the linearised posterior."""

from typing import NamedTuple

import numpy as np

from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.learning import error_score, remainder
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.solver import MatrixFree

DRAWS = 6
"""How many are solved. A few serve, since variances are pooled over space."""


class Draw(NamedTuple):
    """One draw, less the mean. The last axis runs over the specimen's voxels, except in `scores`.

    Attributes:
        parameters: (parameters, voxels).
        scores: The gradient of its evidence by an error of the stress, `as_rows`.
        score: Its `error_score`.
        squares: (experiments, 3, voxels): the mean square of a real component of the field, of the
            stress that is in balance, and of the law's stress.
    """

    parameters: np.ndarray
    scores: np.ndarray
    score: np.ndarray
    squares: np.ndarray


def as_rows(model: Model, stresses: list[np.ndarray]) -> np.ndarray:
    """The experiments' (fluxes, ...) values on the box, as (voxels, rows, fluxes).

    A complex experiment has two rows.
    """
    rows = []
    for stress in stresses:
        inside = stress[:, model.grid.mask].T
        rows += [inside.real, inside.imag][: model.parts]
    return np.stack(rows, axis=1, dtype=np.float32)


def draw(posterior: VoxelPosterior, solver: MatrixFree, seed: tuple[int, ...]) -> Draw:
    """Solve for one simulated source."""
    model, source = posterior.model, posterior.simulated(seed)
    left = remainder(posterior, source, solver.column(source.side))
    fields, parameters = posterior.on_host(left.solution)
    mask = model.grid.mask
    squares = []
    for i, (balance, field) in enumerate(zip(posterior.balances, fields, strict=True)):
        changes = map(model.xp.put, (field, parameters, posterior.optics(left.solution, i)))
        stress, score = model.xp.get(balance.stress_change(*changes)), left.scores[i]
        field_square = (abs(model.host.ifft(field)) ** 2).mean(0) / model.parts
        law_square = (abs(stress) ** 2).mean(0) / model.parts
        # What the data do not determine of the law's error keeps its prior variance.
        prior = balance.variance * balance.stiffness**2
        error = np.maximum(prior - blur((abs(prior * score) ** 2).mean(0), 1.5) / model.parts, 0)
        squares.append([field_square[mask], (law_square + error)[mask], law_square[mask]])
    return Draw(
        parameters=parameters[:, mask],
        scores=as_rows(model, left.scores),
        score=error_score(posterior, left)[mask],
        squares=np.array(squares),
    )
