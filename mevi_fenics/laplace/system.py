"""The Gauss–Newton system, its step, and exact draws from the linearised posterior.

With the law's error eliminated, the unknowns are the parameters' step and, for each experiment, the field's step
and the balance's multiplier w::

    [ prior    0       Dᵀ   ] [δm]   [ gradient of the log prior ]
    [ 0        HᵀτH    Aᵀ   ] [δu] = [ Hᵀτ (y − H u)             ]      error = −s Γ q,  q = s Gᵀ w
    [ D        A    −GsΓsGᵀ ] [ w]   [ f + ρω² M u − G law(u, m) ]

Right-hand sides kicked by each Gaussian factor's own noise give draws of (δm, δu), and simulated values of q.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.laplace.blocks import Block
from mevi_fenics.laplace.linearised import ALONG, Linearised, linearise
from mevi_fenics.laplace.state import State
from mevi_fenics.linalg.mumps import Solver


class Probes(NamedTuple):
    """Unit normal numbers for each Gaussian factor, with the draws along the last axis."""

    jumps: np.ndarray
    parameters: np.ndarray
    data: list[np.ndarray]
    errors: list[np.ndarray]
    restraints: list[np.ndarray]


class System:
    """The system at a state.

    Attributes:
        blocks: One for each experiment.
        laws: The law at the state that was last factorised, for each experiment.
        m: The place of the parameters among the unknowns.
        size: The number of unknowns.
    """

    def __init__(self, model: Discretisation, state: State) -> None:
        self.model, self.state = model, state
        self.m = slice(0, state.priors.size)
        self.laws: list[Linearised] = []
        self.size = self.m.stop + 2 * model.operators.size * len(model.trials)
        self._analyse()

    def factor(self, *, relinearise: bool = True, damping: float = 0.0, loaded: bool = True) -> None:
        """Factorise at the state. `damping` holds the parameters back; without `loaded`, inertia is left out."""
        model, state = self.model, self.state
        if [block.correlated for block in self.blocks] != [noise.correlated for noise in state.noises]:
            self.solver.close()
            self._analyse()
        if relinearise:
            self.laws = [
                linearise(model, trial, field, state.parameters, stress)
                for trial, field, stress in zip(model.trials, state.fields, state.stresses, strict=True)
            ]
        pieces, excess = [state.priors.values(damping)], state.excess[model.cells.mine]
        for block, law, noise, restraint in zip(self.blocks, self.laws, state.noises, state.restraints, strict=True):
            pieces += block.values(law, noise, restraint, state.floor, excess, loaded * block.trial.inertia)
        values = np.concatenate(pieces, axis=None)
        if not model.cells.comm.allreduce(bool(np.isfinite(values.sum()))) == model.cells.comm.size:
            raise FloatingPointError("The law gave a stress that is not a number.")
        self.solver.factor(values)

    def right_sides(self, probes: Probes | None = None, *, loaded: bool = True) -> np.ndarray:
        """This rank's share of the right-hand sides: the step's, and then one for each draw of `probes`."""
        state, ops, first = self.state, self.model.operators, self.model.cells.comm.rank == 0
        right = np.zeros((self.size, 1 + (probes.jumps.shape[-1] if probes else 0)))
        if first:
            right[self.m, 0] = state.priors.pull(state.parameters)
            if probes:
                right[self.m, 1:] = state.priors.kicks(probes.jumps, probes.parameters)
        for i, (block, noise) in enumerate(zip(self.blocks, state.noises, strict=True)):
            if first:
                data = np.column_stack([self.misfit(i), *([probes.data[i]] if probes else [])])
                right[block.u] = block.trial.observe.T @ (noise.whiten.T @ data)
            right[block.u, 0] += state.restraints[i].pull(state.fields[i])
            right[block.w, 0] = loaded * self.load(i) - ops.divergence @ self.laws[i].stress.ravel()
            if probes:
                right[block.u, 1:] += state.restraints[i].root.T @ probes.restraints[i]
                right[block.w, 1:] = ops.divergence @ self.error_kicks(i, probes).reshape(-1, right.shape[1] - 1)
        return right

    def load(self, i: int) -> np.ndarray:
        """This rank's share of an experiment's known and inertial forces."""
        trial = self.model.trials[i]
        return (self.model.cells.comm.rank == 0) * trial.forces + trial.inertia * (
            self.model.operators.mass @ self.state.fields[i]
        )

    def misfit(self, i: int) -> np.ndarray:
        """An experiment's whitened data residual."""
        trial = self.model.trials[i]
        return self.state.noises[i].whiten @ (trial.observed - trial.observe @ self.state.fields[i])

    def probes(self, rng: np.random.Generator, count: int) -> Probes:
        """Random numbers for `count` draws, the same on any number of ranks."""
        cells, ops, priors = self.model.cells, self.model.operators, self.state.priors
        entries, rim = int(np.prod(ops.shape[1:])), cells.on_boundary
        rim_places = (np.cumsum(rim) - 1)[cells.mine[rim[cells.mine]]]

        def normal(*shape: int) -> np.ndarray:
            return rng.standard_normal((*shape, count), dtype=np.float32)

        return Probes(
            normal(*priors.jumps.shape),
            normal(priors.size),
            [normal(trial.observe.shape[0]) for trial in self.model.trials],
            [normal(cells.count, entries)[cells.mine] for _ in self.blocks],
            [normal(int(rim.sum()), entries)[rim_places].reshape(-1, count) for _ in self.blocks],
        )

    def error_kicks(self, i: int, probes: Probes) -> np.ndarray:
        """Draws of an experiment's stress error from its prior, as (cells, entries, draws)."""
        law, (along, across) = self.laws[i], self._variances()
        return law.mixed(np.sqrt(along) * law.scale, np.sqrt(across) * law.scale, probes.errors[i])

    def scores(self, i: int, solution: np.ndarray) -> np.ndarray:
        """An experiment's q, as (cells, entries, columns): minus the evidence's gradient by the relative error."""
        law = self.laws[i]
        scores = (self.model.operators.divergence_transposed @ solution[self.blocks[i].w]).reshape(
            *law.strain.shape, -1
        )
        scores *= law.scale[:, None, None]
        return scores

    def errors(self, i: int, scores: np.ndarray) -> np.ndarray:
        """The stress errors that these scores imply."""
        law, (along, across) = self.laws[i], self._variances()
        return law.mixed(-along * law.scale, -across * law.scale, scores)

    def law_changes(self, i: int, solution: np.ndarray) -> np.ndarray:
        """The change of an experiment's stress at a fixed relative error, as (cells, entries, columns)."""
        law, cells = self.laws[i], self.model.cells
        strains = (self.model.operators.strain @ solution[self.blocks[i].u]).reshape(*law.response.stress.shape, -1)
        parameters = solution[: self.state.parameters.size].reshape(*self.state.parameters.shape, -1)[cells.mine]
        return (law.response.tangent @ strains).reshape(*law.strain.shape, -1) + law.sensitivity @ parameters

    def advance(self, step: np.ndarray, share: float = 1.0) -> None:
        """Move the fields and stresses by a share of a (size, 1) solution. All of it puts them in balance exactly."""
        state = self.state
        state.fields = [u + share * step[block.u, 0] for u, block in zip(state.fields, self.blocks, strict=True)]
        state.stresses = [
            share * (law.stress + (self.law_changes(i, step) + self.errors(i, self.scores(i, step)))[..., 0])
            + (1 - share) * state.stresses[i]
            for i, law in enumerate(self.laws)
        ]

    def close(self) -> None:
        """Free the factors."""
        self.solver.close()

    def _variances(self) -> tuple[np.ndarray, np.ndarray]:
        excess = self.state.excess[self.model.cells.mine]
        return self.state.floor + ALONG * excess, self.state.floor + excess

    def _analyse(self) -> None:
        model, ops, state = self.model, self.model.operators, self.state
        self.blocks = [
            Block(model, trial, noise, self.m.stop + 2 * ops.size * i)
            for i, (trial, noise) in enumerate(zip(model.trials, state.noises, strict=True))
        ]
        holders, owners = np.repeat(ops.owners, ops.width), [state.priors.owners]
        pieces: list[Sequence[np.ndarray]] = [state.priors.pattern()]
        for block in self.blocks:
            owners += [holders, np.where(block.trial.tested, holders, -1)]
            pieces += [np.broadcast_arrays(*piece) for piece in block.pattern()]
        rows, columns = (np.concatenate([piece[i] for piece in pieces], axis=None, dtype=np.int32) for i in (0, 1))
        separator = self.size / len(ops.owners) ** (1 / model.cells.gdim)
        self.solver = Solver(model.cells.comm, np.concatenate(owners), rows, columns, wide=separator > 800)
