"""One change of the stiffness tensor that is the same everywhere, and the modulus that mimics it.

A single static test of a uniform anisotropic specimen is fitted closely by an isotropic law with a varying modulus.
No patch stands out then, but the specimen as a whole still prefers the other tensor.
"""

import numpy as np

from mevi_fenics.judge.patterns import stiffness_patterns, unit_strains
from mevi_fenics.laplace.system import System
from mevi_fenics.posterior.estimate import WIDESPREAD

CLEAR = 200.0
"""The χ² from which the change counts, where the noise is far below the strain."""
LEAST_SHIFT, LARGE = 0.04, 0.3
"""It must move the modulus map by that much on average, apart from a common factor, unless it is itself this large."""


def uniform_error(system: System, step: np.ndarray) -> tuple[float, float]:
    """The size of such a change relative to the stress, and its χ². Both are 0 unless the data demand one that matters.

    Args:
        system: Factorised.
        step: Its (size, 1) solution.
    """
    model, state, cells = system.model, system.state, system.model.cells
    patterns = stiffness_patterns(system)
    forces = np.zeros((system.size, len(patterns)))
    for i, block in enumerate(system.blocks):
        stresses = patterns.shape[1] ** 0.5 * np.tensordot(unit_strains(system, i), patterns.T, 1)
        forces[block.w] = model.operators.divergence @ stresses.reshape(-1, len(patterns))
    responses = system.solver.solve(-forces)
    scores, information = -cells.sum(forces.T @ step)[:, 0], cells.sum(forces.T @ responses)
    # Only the directions that stand out count: the others are large by chance, or cannot be seen at all.
    values, directions = np.linalg.eigh(information)
    values = np.maximum(values, 1.0)
    sizes = directions.T @ scores / values
    sizes *= sizes**2 * values > 4**2
    shift = (responses[: state.parameters.size : state.parameters.shape[1]] @ directions @ sizes).clip(-1, 1)
    # Noise in the fitted strain passes for a change of stiffness.
    noisiness = max(
        np.median(noise.deviations, axis=0).max() / (trial.data.strain * trial.data.cloud.spacing)
        for noise, trial in zip(state.noises, model.trials, strict=True)
    )
    size, squares = float(np.linalg.norm(sizes)), float(values @ sizes**2)
    matters = size >= (WIDESPREAD if cells.mean(abs(shift - cells.mean(shift))) >= LEAST_SHIFT else LARGE)
    return (min(size, 0.5), squares) if matters and squares >= CLEAR * (1 + (2 * noisiness) ** 2) else (0.0, 0.0)
