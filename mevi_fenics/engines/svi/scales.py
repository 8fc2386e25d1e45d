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
        stress: The RMS stress at a modulus of 1. Stress errors are relative to it, times the cell's modulus.
        field: The change of one nodal value that changes the strain around it by its RMS.
        tolerance: The deviation of a balance residual, as the relative stress error that would cause it.
    """

    stress: float
    field: float
    tolerance: float


def find_scales(model: Discretisation, guess: Guess, i: int) -> Scales:
    """Those of experiment `i`."""
    ops, typical = model.operators, model.trials[i].data.strain
    strain = ops.strain @ guess.fields[i]
    modulus = model.law.parameters[0].bounded(guess.parameters[:, 0], np.exp)
    stress = model.material(strain, guess.parameters).stress / modulus[:, None, None]
    field = typical / np.sqrt(np.median(ops.strain.power(2).sum(1)))
    least = LEAST_COLD if guess.stresses is None else LEAST
    tolerance = np.clip(STRICTNESS * guess.noise[i].min() / field, least, MOST)
    return Scales(float(np.sqrt(np.mean(stress**2))), float(field), float(tolerance))
