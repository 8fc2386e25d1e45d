"""Where the iteration stands."""

from dataclasses import dataclass

import numpy as np

from mevi_fenics.laplace.noise import Noise
from mevi_fenics.laplace.priors import Priors
from mevi_fenics.laplace.restraint import Restraint


@dataclass(eq=False)
class State:
    """The unknowns and hyperparameters.

    The stress is ``law(u, m) + error``. The error's variance, relative to the stress near by, is ``floor + excess``.

    Attributes:
        fields: For each experiment, the measured field at the nodes.
        parameters: (cells, parameters), unbounded.
        stresses: For each experiment, the stress that is in balance, on this rank's cells, as (cells, entries).
        floor: What all cells share. It absorbs discretisation error.
        excess: Each cell's own. It acts only across the predicted stress: an error along it is one of stiffness.
        noises: For each experiment.
        restraints: For each experiment.
        priors: On the parameters.
        coherent: The relative error that is coherent over wide areas.
        uniform: The relative error that is the same everywhere, and its χ², once the iteration has ended.
    """

    fields: list[np.ndarray]
    parameters: np.ndarray
    stresses: list[np.ndarray]
    floor: float
    excess: np.ndarray
    noises: list[Noise]
    restraints: list[Restraint]
    priors: Priors
    coherent: float = 0.0
    uniform: tuple[float, float] = (0.0, 0.0)
