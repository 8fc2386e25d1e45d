"""The units that free SVI from the problem's own units, mesh size and noise level."""

from typing import NamedTuple

import numpy as np

from mevi_fenics.engines.svi.guess import Guess
from mevi_fenics.fem.discretisation import Discretisation

STRICTNESS = 0.15
"""The balance's tolerance, as a share of the relative error that the noise puts in the strain."""
LEAST, LEAST_COLD, MOST = 2e-4, 2.5e-3, 0.02
"""Its limits. Under a tighter balance, Adam moves too slowly to come from far."""


class Scales(NamedTuple):
    """Of one experiment.

    Attributes:
        stress: The RMS stress at a modulus of 1.
        field: The change of one nodal value that changes the strain around it by its RMS.
        tolerance: The deviation of a balance residual, as the relative stress error that would cause it.
    """

    stress: float
    field: float
    tolerance: float


def find_scales(model: Discretisation, guess: Guess, i: int) -> Scales:
    """Those of experiment `i`."""
    loading, state = model.loadings[i], guess.state
    stress = model.stress(loading, state.fields[i], state.parameters) / moduli(model, state.parameters)
    field = loading.data.strain / np.sqrt(np.median(model.operators.strain.power(2).sum(1)))
    tolerance = np.clip(STRICTNESS * guess.noise(i).min() / field, LEAST if guess.warm else LEAST_COLD, MOST)
    return Scales(float(np.sqrt(np.mean(stress**2))), float(field), float(tolerance))


def moduli(model: Discretisation, parameters: np.ndarray) -> np.ndarray:
    """The (cells, 1) modulus in the operators' order, from unbounded parameters in the mesh's."""
    return model.law.parameters[0].bounded(parameters[model.cells.mine, :1], np.exp)


class Units:
    """What the law's errors are measured in.

    By default, an error is relative to `Scales.stress` times the mean modulus that q has in its cell. The published
    model has errors of the stress itself. Its unit is the power of ten that is nearest to the first modulus: that is
    the kPa of the paper's brain, and the reference modulus of its phantom.

    Attributes:
        scales: For each experiment.
        modulus: The one number that stands for each cell's modulus in the published model, or else None.
        weights: For each experiment, from squared errors relative to the stress at that modulus, to those λ governs.
    """

    def __init__(self, model: Discretisation, guess: Guess, *, published: bool) -> None:
        self._model, self.scales = model, [find_scales(model, guess, i) for i in range(len(model.loadings))]
        self.modulus = float(np.median(moduli(model, guess.state.parameters))) if published else None
        self.weights = [1.0] * len(self.scales)
        if self.modulus is not None:
            unit = 10 ** round(np.log10(self.modulus))
            self.weights = [(self.modulus * scales.stress / unit) ** 2 for scales in self.scales]

    def from_relative(self, parameters: np.ndarray) -> np.ndarray:
        """The (cells, 1) factor from a variance relative to the stress at the cell's own modulus, to ``1 / λ``."""
        own = moduli(self._model, parameters)
        return np.mean(self.weights) * (own / (self.modulus or own)) ** 2
