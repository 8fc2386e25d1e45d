"""Where SVI starts, and the verdicts at its end. Both come from the Newton posterior."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.judge.conclusion import conclude
from mevi_fenics.judge.estimate import Estimate
from mevi_fenics.laplace.iteration import iterate
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.start import start

NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class Guess:
    """A first state, with cells in the operators' order.

    Attributes:
        fields: (experiments, size).
        parameters: (cells, parameters), unbounded.
        stresses: (experiments, cells, entries) in balance, or None to start from the law's.
        variances: Of each cell's relative stress error, or None.
        jumps: (jumps, parameters), the variances of the jumps, or None.
        whiten: For each experiment, from data residuals to independent unit ones.
        noise: For each experiment, the typical deviation of each measured component.
        centre: (cells, parameters), the mean of the parameters' vague prior.
        anchor: (cells, parameters), its precision.
    """

    fields: np.ndarray
    parameters: np.ndarray
    stresses: np.ndarray | None = None
    variances: np.ndarray | None = None
    jumps: np.ndarray | None = None
    whiten: list[sp.csr_array]
    noise: list[np.ndarray]
    centre: np.ndarray
    anchor: np.ndarray


def first_guess(
    model: Discretisation, seed: int, progress: Callable[[float], None], *, cold: bool
) -> tuple[Guess, Estimate | None]:
    """The start, and the Newton engine's estimate if that engine had to run.

    A cold start has smoothed data and a uniform modulus. Where the noise is not given, it takes the Newton engine's
    noise model, and nothing else from that solution.
    """
    with _started(model) as posterior:
        guess = _read(posterior)
        if cold and not any(noise.learned for noise in posterior.state.noises):
            return guess, None
        rng = np.random.default_rng(seed)
        fitted = iterate(posterior, rng, NEWTON_STEPS, progress)
        solved, state = _read(fitted.posterior), fitted.posterior.state
        if cold:
            guess = replace(guess, whiten=solved.whiten, noise=solved.noise)
        else:
            guess = replace(
                solved,
                stresses=np.array(state.stresses),
                variances=(state.floor + state.excess)[model.cells.mine],
                jumps=np.column_stack(
                    [p.jumps if len(p.jumps) else np.ones(len(model.cells.pairs)) for p in state.priors.each]
                )
                + (model.cells.jumps @ state.parameters) ** 2,
            )
        return guess, conclude(fitted, rng)


def second_opinion(
    model: Discretisation, fields: np.ndarray, parameters: np.ndarray, seed: int, progress: Callable[[float], None]
) -> Estimate:
    """The Newton engine's estimate, started from SVI's fields and its parameters on all cells.

    SVI's precisions overstate what the data show, since its family hides how field and stress can move together.
    Bayes factors taken with them would call noise a violation, so the variances are learned again.
    """
    with _started(model) as posterior:
        stresses = [model.stress(trial, u, parameters) for trial, u in zip(model.trials, fields, strict=True)]
        state = replace(posterior.state, fields=list(fields), parameters=parameters, stresses=stresses)
        rng = np.random.default_rng(seed)
        return conclude(iterate(posterior.at(state), rng, NEWTON_STEPS, progress), rng)


@contextmanager
def _started(model: Discretisation) -> Iterator[Laplace]:
    try:
        with closing(start(model)) as posterior:
            yield posterior
    except FloatingPointError as error:
        raise InputError(
            f"The law {model.law.name} cannot be fitted to these data. {error} Check the data's units, and the "
            "law's bounds and initial values."
        ) from error


def _read(posterior: Laplace) -> Guess:
    state, mine = posterior.state, posterior.model.cells.mine
    return Guess(
        fields=np.array(state.fields),
        parameters=state.parameters[mine],
        whiten=[noise.whiten for noise in state.noises],
        noise=[np.median(noise.deviations, axis=0) for noise in state.noises],
        centre=np.column_stack([prior.centre for prior in state.priors.each])[mine],
        anchor=np.column_stack([prior.anchor for prior in state.priors.each])[mine],
    )
