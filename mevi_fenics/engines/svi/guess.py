"""Where SVI starts."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.inference.loop import fitting
from mevi_fenics.laplace.iteration import iterate
from mevi_fenics.laplace.start import FROZEN, smoothed, smoothing, start
from mevi_fenics.laplace.state import State
from mevi_fenics.terms.smooth import Smooth

NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class Guess:
    """A start.

    Attributes:
        state: The first fields and parameters, the priors, and the instrument's noise and nuisance, which SVI holds.
        warm: Whether Newton steps have fitted it, so that its stresses and variances mean something too.
    """

    state: State
    warm: bool

    def noise(self, i: int) -> np.ndarray:
        """The typical deviation of each measured component of experiment `i`."""
        return np.median(self.state.noises[i].deviations, axis=0)


def first_guess(
    model: Discretisation, seed: int, progress: Callable[[float], None], *, cold: bool
) -> tuple[Discretisation, Guess]:
    """The model, with complex data in the sign convention in which they lose energy, and the start.

    A cold start has smoothed data and a uniform modulus. SVI learns nothing of the instrument. Where the noise is not
    given, or waves may cross a slice, Newton steps learn that, and their fit is the smoothed data. Where it is given
    but some points look like outliers, those steps only weigh the points: a kink in clean data looks the same.
    """
    with fitting(model.law), closing(start(model)) as posterior:
        model, first = posterior.model, posterior.state
        unknown = any(noise.learned for noise in first.noises) or any(force.width for force in first.crossings)
        solved = first
        if unknown or not cold or any(noise.outliers.any() for noise in first.noises):
            solved = iterate(posterior, np.random.default_rng(seed), NEWTON_STEPS, progress).posterior.state
        if not cold:
            return model, Guess(solved, warm=True)
        if unknown:
            return model, Guess(replace(solved, parameters=first.parameters, priors=first.priors), warm=False)
        return model, Guess(_as_measured(model, replace(first, noises=solved.noises)), warm=False)


def _as_measured(model: Discretisation, first: State) -> State:
    """The first state with no part of the data put down to the instrument, since SVI would hold that mere guess."""
    rest = smoothing(model, first.parameters, first.priors, first.noises)
    nothing = [Smooth.none(*nuisance.fields.shape) for nuisance in first.nuisances]
    with closing(rest.at(replace(rest.state, nuisances=nothing), damping=FROZEN, loaded=False)) as smoother:
        smooth = smoothed(smoother)
    return replace(first, fields=smooth.fields, restraints=smooth.restraints, nuisances=rest.state.nuisances)
