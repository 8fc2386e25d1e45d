"""What a test leaves open of a law with a state, if it stays on one side of yield.

The yield strain stands for the parameter after the modulus. At the kink of yield the linearised
posterior is narrow whatever the data say, so the fitted path itself is asked.
"""

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.inference.loop import MARKED
from mevi_fenics.laplace.idle import SEEN, Idle
from mevi_fenics.laplace.state import State

FAR = 3.0
"""The prior deviations by which a yield strain is raised, for the specimen to stay elastic."""


def find_unreached(model: Discretisation, state: State) -> Idle:
    """The yield strain if the specimen barely yields, and the modulus too if no step is elastic."""
    unit, spread = np.eye(len(model.law.parameters)), model.law.parameters[1].spread
    stresses = _smooth_stresses(model, state.fields, state.parameters)
    elastic = _smooth_stresses(model, state.fields, state.parameters + FAR * spread * unit[1])
    if not _has_yielded(stresses, elastic, driven=model.driven):
        numbers, moves = [1], [unit[1]]
    elif model.driven and not _has_elastic_step(model, state, stresses):
        numbers, moves = [0, 1], [unit[1] - unit[0]]  # their product is the yield stress
    else:
        numbers, moves = [], []
    by_cell = spread * np.reshape(moves, (-1, len(unit))).T
    return Idle(numbers, np.repeat(by_cell[None], model.cells.count, axis=0))


def _has_yielded(stresses: np.ndarray, elastic: np.ndarray, *, driven: bool) -> bool:
    """Whether yielding makes a marked change to some frame's stress.

    If not, the prior has only drawn the yield strain down to the largest strain. With no load, a
    factor on a frame's stress does not count, and nor does a uniform one, since both are in
    balance.
    """
    changes = []
    for stress, other in zip(stresses, elastic, strict=True):
        change = (other - stress).ravel()
        if not driven:
            uniform = np.tile(np.eye(stress.shape[1]), (len(stress), 1))
            unseen = np.column_stack([stress.ravel(), uniform])
            change -= unseen @ np.linalg.lstsq(unseen, change)[0]
        changes.append(np.linalg.norm(change))
    return bool(max(changes) >= MARKED * np.linalg.norm(elastic, axis=(1, 2)).max())


def _has_elastic_step(model: Discretisation, state: State, stresses: np.ndarray) -> bool:
    """Whether the elastic strain is enough of some frame's step to show above the flow's errors."""
    modulus = model.law.parameters[0].bounded(state.parameters[:, 0], np.exp)
    elastic = np.linalg.norm(stresses, axis=2) / modulus
    total = np.array([model.cells.pool(model.strain_sizes(field)) for field in state.fields])
    elastic_steps = np.linalg.norm(np.diff(elastic, axis=0, prepend=0), axis=1)
    total_steps = np.linalg.norm(np.diff(total, axis=0, prepend=0), axis=1)
    return bool((SEEN * elastic_steps > total_steps).any())


def _smooth_stresses(
    model: Discretisation,
    fields: list[np.ndarray],
    parameters: np.ndarray,
) -> np.ndarray:
    """(frames, cells, fluxes), the law's stress as a mean over each cell's neighbourhood."""
    shape = (*model.operators.shape[:2], -1)
    stresses = model.stresses(fields, parameters)
    return np.array([model.nearby_mean(stress.reshape(shape)) for stress in stresses])
