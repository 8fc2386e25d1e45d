"""Where SVI starts."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.laplace.iteration import iterate
from mevi_fenics.laplace.start import start
from mevi_fenics.laplace.state import State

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

    A cold start has smoothed data and a uniform modulus. Where the noise is not given, Newton steps learn what the
    instrument did, and nothing else of their solution is kept.
    """
    with fitting(model), closing(start(model)) as posterior:
        model, first = posterior.model, posterior.state
        if cold and not any(noise.learned for noise in first.noises):
            return model, Guess(first, warm=False)
        solved = iterate(posterior, np.random.default_rng(seed), NEWTON_STEPS, progress).posterior.state
    if cold:
        return model, Guess(replace(first, noises=solved.noises, nuisances=solved.nuisances), warm=False)
    return model, Guess(solved, warm=True)


@contextmanager
def fitting(model: Discretisation) -> Iterator[None]:
    """Tell the user of a linearised posterior that cannot be solved."""
    try:
        yield
    except FloatingPointError as error:
        raise InputError(
            f"The law {model.law.name} cannot be fitted to these data. {error} Check the data's units, and the "
            "law's bounds and initial values."
        ) from error
