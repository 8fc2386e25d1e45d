"""Where a fit stands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mevi_fenics.terms.crossing import Crossing
from mevi_fenics.terms.noise import Noise
from mevi_fenics.terms.priors import Priors
from mevi_fenics.terms.restraint import Restraint
from mevi_fenics.terms.smooth import Smooth

ALONG = 0.1
"""The share of a small excess that acts along the predicted stress, if each cell has a modulus of
its own. Error of that kind is one of stiffness, and is left to the modulus."""
CRACK_EXCESS = 4.0
"""The excess at which half of the rest does too. A crack carries nothing, and is too thin for a
modulus to follow."""


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """The unknowns and the variances. A state never changes, and its lists run over experiments.

    The stress is ``law(u, m) + error``. The error's variance, relative to the stress near by, is
    ``floor + excess``. The data are ``H u + nuisance + noise``.

    Attributes:
        fields: The measured field at the nodes.
        parameters: (cells, parameters), unbounded.
        stresses: The stress that is in balance, on this rank's cells, as (cells, entries).
        floor: What all cells share. It absorbs discretisation error.
        excess: Each cell's own.
        noises: See `Noise`.
        nuisances: Smooth fields that the instrument adds, one for each column of the data.
        crossings: See `Crossing`.
        restraints: See `Restraint`.
        priors: On the parameters.
    """

    fields: list[np.ndarray]
    parameters: np.ndarray
    stresses: list[np.ndarray]
    floor: float
    excess: np.ndarray
    noises: list[Noise]
    nuisances: list[Smooth]
    crossings: list[Crossing]
    restraints: list[Restraint]
    priors: Priors

    def of_experiment(self, i: int) -> "State":
        """The state with only the experiment of this index."""
        lists: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, list):
                lists[name] = [value[i]]
        return replace(self, **lists)

    @property
    def along(self) -> np.ndarray:
        """By cell, the share of the excess that acts along the predicted stress."""
        least = ALONG if self.priors.each[0].by_cell else 1.0
        return least + (1 - least) * self.excess / (self.excess + CRACK_EXCESS)
