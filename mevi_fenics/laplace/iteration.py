"""The posterior on a mesh as the loop's `Fit`. One factorisation gives the step and all updates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mevi_fenics.inference.loop import LEAST_UPDATES, WARM_UPDATES, Course, Levels, Stage, steps_of
from mevi_fenics.inference.variances import PROBES
from mevi_fenics.laplace.marginal import log_evidence
from mevi_fenics.laplace.model_error import updated_errors
from mevi_fenics.laplace.optics import distorted_share
from mevi_fenics.laplace.posterior import Laplace, Probes, Solution
from mevi_fenics.laplace.state import State
from mevi_fenics.terms.crossing import unseen_bias
from mevi_fenics.terms.lens import CONFOUNDING
from mevi_fenics.terms.priors import Priors

JUMPS_PER_EXCESS, MOST_INVITED = 1.5, 0.3
"""The variance of the further parameters' jumps, over the excess beside them, and at the most. The
law should fail only where no value of theirs will do."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """The end of an iteration.

    Attributes:
        posterior: At the last state.
        converged: Whether nothing that is reported still moves.
        history: See `Course.history`.
    """

    posterior: Laplace
    converged: bool
    history: dict[str, list[float]]

    @cached_property
    def log_evidence(self) -> float:
        """The posterior's log evidence."""
        return log_evidence(self.posterior)

    def followed_by(self, later: "Fitted") -> "Fitted":
        """The later fit, with this one's history before its own."""
        before = self.history["step"][-1]
        history = {name: values + later.history[name] for name, values in self.history.items()}
        history["step"] = self.history["step"] + [before + step for step in later.history["step"]]
        return replace(later, history=history)


def iterate(
    posterior: Laplace,
    rng: np.random.Generator,
    steps: int,
    progress: Callable[[float], None],
    *,
    warm: bool = False,
    slack: float = 0.0,
) -> Fitted:
    """Take at most so many `steps`, until the fit has converged.

    The same probes serve every step, so the iteration is deterministic and has a fixed point. A
    `warm` start is past the first large steps. The `slack` is a deviation of the parameters that
    the caller would not notice, and that a step is measured against too.
    """
    fit = MeshFit(posterior, posterior.probes(rng, PROBES), slack)
    course = Course.begun(posterior.state.parameters.shape, warm=warm)
    for fit, course in steps_of(fit, course, steps):  # noqa: B007, B020
        progress(course.done)
    return Fitted(fit.posterior, course.converged, course.history)


@dataclass(frozen=True, eq=False)
class MeshFit:
    """See `inference.loop.Fit`, whose places are the cells."""

    posterior: Laplace
    probes: Probes
    slack: float = 0.0

    @property
    def weights(self) -> np.ndarray:
        """The cells' volumes."""
        return self.posterior.model.cells.volumes

    @property
    def levels(self) -> Levels:
        """The present variances."""
        state = self.posterior.state
        noise = np.concatenate([noise.level for noise in state.noises])
        return Levels(state.floor, state.excess, noise)

    @property
    def slow(self) -> bool:
        """Whether there are a map's jumps to prune, or a wave's nuisances."""
        has_jumps = any(len(prior.jumps) for prior in self.posterior.state.priors.each)
        return has_jumps or any(loading.inertia for loading in self.posterior.model.loadings)

    @property
    def flickers(self) -> bool:
        """Whether the law has a state."""
        return bool(self.posterior.model.law.state)

    def solved(self) -> "MeshStep":
        """The step and the draws. A common factor on the modulus that nothing sets is taken out."""
        solution = self.posterior.step_and_draws(self.probes)
        if self.posterior.model.scale_free:
            parameters = solution.parameters.copy()
            parameters[:, 0] -= parameters[:, 0].mean(0)
            solution = solution._replace(parameters=parameters)
        return MeshStep(self.posterior, self.probes, solution, self.slack)


@dataclass(frozen=True, eq=False)
class MeshStep:
    """See `inference.loop.Step`. The `solution` holds the step, and then a draw for each probe."""

    posterior: Laplace
    probes: Probes
    solution: Solution
    slack: float

    @property
    def change(self) -> np.ndarray:
        """(cells, parameters), the Gauss–Newton step."""
        return self.solution.parameters[..., 0]

    @property
    def variances(self) -> np.ndarray:
        """(cells, parameters), the mean square of the draws, the slack, and a slice's unseen bias.

        A step that is small beside half of that bias does not matter, whatever the draws say.
        """
        draws = self.solution.parameters[..., 1:]
        unseen = unseen_bias(self.posterior.state.crossings) / 2
        return np.einsum("cps,cps->cp", draws, draws) / PROBES + unseen**2 + self.slack**2

    def taken(self, change: np.ndarray, share: float, stage: Stage) -> MeshFit:
        """The fit at the next state, with the variances that this `stage` may learn."""
        posterior = self.posterior
        # It takes some steps to find which points flow. An excess would free them from the law
        # before.
        waits = WARM_UPDATES if posterior.model.law.state else 1
        floor, excess = updated_errors(posterior, self.solution, local=stage.age >= waits)
        if stage.age >= 2 * LEAST_UPDATES:  # a floor that is still moving is swinging to and fro
            floor = (floor * posterior.state.floor) ** 0.5
        state = posterior.advanced(self.solution, share)
        parameters = posterior.state.parameters + change
        state = replace(state, parameters=parameters, floor=floor, excess=excess)
        state = self._with_instrument_learned(state, stage)
        if stage.priors:
            state = replace(state, priors=self._learned_priors(state))
        return MeshFit(posterior.at(state), self.probes, self.slack)

    def _with_instrument_learned(self, state: State, stage: Stage) -> State:
        posterior, probes, solution = self.posterior, self.probes, self.solution
        noises, nuisances, crossings = [], [], []
        for i in posterior.experiments:
            residuals = np.column_stack([posterior.misfit(i), probes.data[i]])
            residuals -= posterior.data_changes(i, solution)
            noises.append(state.noises[i].updated(residuals, stage.correlation))
            drawn = solution.nuisances[i][:, 1:]
            nuisance = state.nuisances[i].updated(probes.nuisances[i], drawn)
            nuisances.append(nuisance.without_impostors() if stage.correlation else nuisance)
            crossings.append(state.crossings[i].updated(solution.multipliers[i]))
        return replace(state, noises=noises, nuisances=nuisances, crossings=crossings)

    def _learned_priors(self, state: State) -> Priors:
        drawn = self.solution.unknowns[:, 1:]
        modulus, *others = state.priors.updated(state.parameters, self.probes.priors, drawn).each
        invited = np.minimum(JUMPS_PER_EXCESS * state.excess, MOST_INVITED)
        priors = [modulus, *(prior.freed(invited) for prior in others)]
        if distorted_share(self.posterior) >= CONFOUNDING:
            priors = [prior.without_trend() for prior in priors]
        return Priors(tuple(priors))
