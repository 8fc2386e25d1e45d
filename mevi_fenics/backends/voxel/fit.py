"""The posterior on voxels, as the loop's `Fit`: two short solves give the step and every update."""

from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.backends.voxel import learning
from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.learning import Remainder, remainder
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.solver import FEWEST, MatrixFree
from mevi_fenics.backends.voxel.state import State
from mevi_fenics.backends.voxel.team import Team
from mevi_fenics.inference.intervals import FLOOR_BIAS
from mevi_fenics.inference.loop import NEGLIGIBLE, Levels, Stage

LAG = 2
"""The steps that the solves need to catch up with the start. No variance is learned before."""
EASED_FROM = 7
"""The step from which the excess moves ever more slowly. Inexact solves would keep it swinging."""


@dataclass(frozen=True, eq=False)
class VoxelFit:
    """See `inference.loop.Fit`, whose places are all voxels of the box.

    Attributes:
        model: The problem.
        state: The unknowns and the variances.
        team: Shares the solves.
        seed: Of the simulated source, which is the same in every step.
        simulation: The last solution for that source, from which the next one starts.
    """

    model: Model
    state: State
    team: Team
    seed: int
    simulation: np.ndarray | None = None
    slow = flickers = False

    @property
    def weights(self) -> np.ndarray:
        """The balance's own weight, which vanishes at the specimen's edge."""
        return self.model.grid.taper.ravel()

    @property
    def levels(self) -> Levels:
        """The present variances. A lens counts as noise, since it gives way to a map only slowly."""
        noise = list(self.state.noise.ravel())
        for i, lens in self.state.lenses.items():
            noise.append(lens.false_strain / self.model.scans[i].unit + NEGLIGIBLE / 2)
        return Levels(self.state.floor, self.state.excess.ravel(), np.array(noise))

    def solved(self) -> "VoxelStep":
        """Solve for the data and for the simulated source, side by side.

        Each step goes on from the last, so no solve need be exact.
        """
        posterior = VoxelPosterior(self.model, self.state)
        solver = MatrixFree(posterior, self.team)

        def solve(is_simulated: bool) -> Remainder:
            source = posterior.simulated((self.seed, 0)) if is_simulated else posterior.observed()
            has_start = is_simulated and self.simulation is not None
            start = self.model.xp.put(self.simulation) if has_start else None
            return remainder(posterior, source, solver.column(source.side, FEWEST, start))

        return VoxelStep(self, posterior, *self.team.map(solve, [False, True]))


@dataclass(frozen=True, eq=False)
class VoxelStep:
    """The loop's `Step`. It holds what the solves leave of the data and of the simulation."""

    fit: VoxelFit
    posterior: VoxelPosterior
    observed: Remainder
    simulated: Remainder

    @property
    def change(self) -> np.ndarray:
        """(voxels of the box, parameters), the Gauss–Newton step."""
        change = self._parameters(self.observed)
        return change.reshape(len(change), -1).T

    @property
    def variances(self) -> np.ndarray:
        """The square of the one draw, pooled over space, plus that of the least error's bias."""
        squares = np.array([blur(draw**2, 3.0) for draw in self._parameters(self.simulated)])
        squares += FLOOR_BIAS**2 * learning.least_error(self.posterior)
        return squares.reshape(len(squares), -1).T

    def taken(self, change: np.ndarray, share: float, stage: Stage) -> VoxelFit:
        """The fit at the next state, with the variances that this `stage` may learn."""
        old, solves = self.fit.state, (self.posterior, self.observed, self.simulated)
        fields = old.fields + share * self.posterior.on_host(self.observed.solution)[0]
        parameters = old.parameters + change.T.reshape(old.parameters.shape).astype(np.float32)
        state = replace(old, fields=fields, parameters=parameters)
        if self.posterior.coarse:
            simulated = self.posterior.coarse.simulated(np.random.default_rng([self.fit.seed, 4]))
            lenses = learning.lenses(self.posterior, share * self.observed.solution, simulated, stage)
            trend = learning.trend(self.posterior, self.observed, simulated) if stage.priors else old.trend
            state = replace(state, lenses=lenses, trend=trend)
        if stage.age >= LAG:
            pace = min(1, EASED_FROM / (stage.age + 1)) ** 2 * (stage.age > LAG)
            noise, trust = learning.noise_levels(*solves)
            floor, excess = learning.law_error(*solves, pace)
            state = replace(state, noise=noise, trust=trust, floor=floor, excess=excess)
        if stage.priors:
            state = replace(state, flat=learning.flat_jumps(*solves))
        return replace(self.fit, state=state, simulation=self.simulated.solution)

    def _parameters(self, solved: Remainder) -> np.ndarray:
        """A solution's parameters on the box, less any factor on the modulus that nothing sets."""
        model = self.fit.model
        parameters = self.posterior.on_host(solved.solution)[1].copy()
        if not model.driven:
            parameters[0] -= parameters[0][model.grid.mask].mean()
        return parameters
