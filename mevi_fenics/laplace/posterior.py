"""The posterior, linearised at a state: its mean, exact draws, and its response to a law's error.

With the law's error eliminated, the unknowns are the steps of the parameters θ and, for each
experiment, of the field u and the nuisance b, and the balance's multiplier w. With ``Ĥ = [H Z]``
and ``û = (u, b)``::

    [ prior    0               Dᵀ   ] [δθ]   [ gradient of the log prior        ]
    [ 0        ĤᵀτĤ + prior    Aᵀ   ] [δû] = [ Ĥᵀτ (y − Ĥ û) + that of its own  ]
    [ D        A            −GsΓsGᵀ ] [ w]   [ f + ρω² M u − G law(u, m)        ]

    error = −s Γ q,  q = s Gᵀ w

G takes a stress to its forces, A and D are the derivatives of those by u and θ, τ is the noise's
precision, s the stress near by, and Γ the relative error's covariance. Right-hand sides kicked by
each Gaussian factor's own noise give draws of the steps, and simulated values of q.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.laplace.blocks import Block
from mevi_fenics.laplace.state import State
from mevi_fenics.laplace.workspace import Workspace
from mevi_fenics.linalg.protocol import Factoriser
from mevi_fenics.terms.law import Linearised, linearise


class Probes(NamedTuple):
    """Unit normal numbers for each Gaussian factor, by parameter or experiment, with draws last."""

    priors: list[np.ndarray]
    data: list[np.ndarray]
    errors: list[np.ndarray]
    restraints: list[np.ndarray]
    nuisances: list[np.ndarray]
    sections: list[np.ndarray]
    crossings: list[np.ndarray]


class Solution(NamedTuple):
    """Solutions of the system, along each array's last axis. The lists run over the experiments.

    Attributes:
        unknowns: The priors' unknowns.
        parameters: The same by cell, as (cells, parameters, columns).
        fields: The field's steps.
        nuisances: Those of the nuisance's coefficients.
        multipliers: The balance's.
    """

    unknowns: np.ndarray
    parameters: np.ndarray
    fields: list[np.ndarray]
    nuisances: list[np.ndarray]
    multipliers: list[np.ndarray]

    def columns(self, which: slice) -> "Solution":
        """The solution with only these columns."""
        return Solution(
            unknowns=self.unknowns[:, which],
            parameters=self.parameters[..., which],
            fields=[each[:, which] for each in self.fields],
            nuisances=[each[:, which] for each in self.nuisances],
            multipliers=[each[:, which] for each in self.multipliers],
        )


@dataclass(frozen=True, eq=False)
class Laplace:
    """The linearised posterior. It never changes, and it alone knows the layout of the unknowns.

    It is factorised when it is first solved. Posteriors made by `at` share a workspace, so going
    back to an earlier one costs a factorisation.

    Attributes:
        model: The problem on its mesh.
        state: Where it is linearised, and the variances.
        damping: A precision that holds each parameter's step back.
        loaded: If false, inertia and known forces are left out, and the fit only smooths the data.
    """

    model: Discretisation
    state: State
    damping: float = 0.0
    loaded: bool = True
    _workspace: Workspace = field(default_factory=Workspace)
    _mark: object = field(default_factory=object)

    def at(self, state: State, *, damping: float = 0.0, loaded: bool = True) -> "Laplace":
        """The posterior at another state of the same model, whose priors have the same unknowns."""
        return Laplace(self.model, state, damping, loaded, self._workspace)

    def conjugating(self, which: list[bool]) -> "Laplace":
        """The posterior, with the same factors, in which these experiments' data are conjugated."""
        pairs = zip(self.model.loadings, which, strict=True)
        loadings = [replace(loading, conjugated=flag) for loading, flag in pairs]
        return replace(self, model=replace(self.model, loadings=loadings))

    def close(self) -> None:
        """Free the factors."""
        self._workspace.close()

    @property
    def experiments(self) -> range:
        """The indices of the experiments."""
        return range(len(self.model.loadings))

    @cached_property
    def laws(self) -> list[Linearised]:
        """The law at the state, for each experiment."""
        state, along = self.state, self.state.along[self.model.cells.mine]
        within = state.priors.each[0].within_cells(self.model.operators.stress_points)
        return linearise(self.model, state.fields, state.parameters, state.stresses, along, within)

    @cached_property
    def step(self) -> Solution:
        """The posterior's mean less the state, as one column."""
        return self._solved(self._right_side(), checked=True)

    def step_and_draws(self, probes: Probes) -> Solution:
        """The step, and then a draw for each column of `probes`, from one pass over the factors."""
        return self._solved(np.hstack([self._right_side(), self._kicks(probes)]), checked=True)

    def draws(self, probes: Probes) -> Solution:
        """Draws less the mean."""
        return self._solved(self._kicks(probes))

    def response(self, forces: list[np.ndarray]) -> Solution:
        """The change of the solution under (multipliers, columns) forces: each rank's share."""
        right = np.zeros((self._blocks[-1].w.stop, forces[0].shape[1]))
        for block, force in zip(self._blocks, forces, strict=True):
            right[block.w.start : block.w.start + len(force)] = force
        return self._solved(right)

    def response_to_data(self, changes: list[np.ndarray]) -> Solution:
        """The change of the solution under (rows, columns) changes of each experiment's data."""
        right = np.zeros((self._blocks[-1].w.stop, changes[0].shape[1]))
        if self.model.cells.comm.rank == 0:
            for i, change in enumerate(changes):
                self._pull_by_data(right, i, self.state.noises[i].whiten @ change)
        return self._solved(right)

    def covariance(self) -> np.ndarray:
        """The (parameters, parameters) covariance of the parameters' means over the cells."""
        index = self.state.priors.index
        right = np.zeros((self._blocks[-1].w.stop, index.shape[1]))
        weight = (self.model.cells.comm.rank == 0) / len(index)
        np.add.at(right, (index, np.arange(index.shape[1])), weight)
        return self._solved(right).parameters.mean(0)

    def weighed(self, forces: list[np.ndarray]) -> tuple[Solution, np.ndarray, np.ndarray]:
        """Test patterns of error, given by this rank's share of their forces as in `response`.

        Returns:
            The solution's change for a unit size of each, and the gradient and the information of
            the log evidence by those sizes. Their estimate is the information's inverse times the
            gradient.
        """
        responses = self.response([-force for force in forces])
        works = []
        for i, force in enumerate(forces):
            multipliers = np.hstack([self.step.multipliers[i], responses.multipliers[i]])
            works.append(force.T @ multipliers[: len(force)])
        products = self.model.cells.sum(np.sum(works, 0))
        return responses, -products[:, 0], products[:, 1:]

    def forces(self, i: int, stresses: np.ndarray) -> np.ndarray:
        """This rank's share of the (multipliers, columns) forces of (..., columns) stresses."""
        return self._blocks[i].gradient.T @ stresses.reshape(-1, stresses.shape[-1])

    def gradient(self, i: int, cells: np.ndarray) -> np.ndarray:
        """The rows of Gᵀ for some of this rank's cells."""
        entries = self.laws[i].strain.shape[1]
        return self._blocks[i].gradient[(cells[:, None] * entries + np.arange(entries)).ravel()]

    def load(self, i: int, field: np.ndarray) -> np.ndarray:
        """By multiplier, this rank's share of the known and inertial forces at a field."""
        loading, first = self.model.loadings[i], self.model.cells.comm.rank == 0
        nodal = first * loading.forces + loading.inertia * (self.model.operators.mass @ field)
        return np.r_[nodal, first * loading.sections.readings] if loading.sections else nodal

    def misfit(self, i: int) -> np.ndarray:
        """An experiment's whitened data residual at the state."""
        state, loading = self.state, self.model.loadings[i]
        fitted = loading.observe @ state.fields[i] + state.nuisances[i].fields.ravel("F")
        return state.noises[i].whiten @ (loading.observed - fitted)

    def data_changes(self, i: int, solution: Solution) -> np.ndarray:
        """The whitened change of an experiment's fitted data, for each column."""
        changes = self._blocks[i].observation.forward(solution.fields[i], solution.nuisances[i])
        return self.state.noises[i].whiten @ changes

    def probes(self, rng: np.random.Generator, count: int) -> Probes:
        """Random numbers for `count` draws, the same on any number of ranks."""
        cells, state, loadings = self.model.cells, self.state, self.model.loadings
        entries = int(np.prod(self.model.operators.shape[1:]))
        rim = cells.on_boundary
        my_rim = cells.mine[rim[cells.mine]]
        rim_places = (np.cumsum(rim) - 1)[my_rim]

        def normal(*shape: int) -> np.ndarray:
            return rng.standard_normal((*shape, count), dtype=np.float32)

        def for_my_cells(width: int) -> np.ndarray:
            return normal(cells.count, width)[cells.mine]

        def for_my_rim() -> np.ndarray:
            return normal(int(rim.sum()), entries)[rim_places].reshape(-1, count)

        def for_sections(loading: Loading) -> np.ndarray:
            return normal(sum(loading.sections.shared.shape) if loading.sections else 0)

        return Probes(
            priors=[normal(len(prior.jumps) + prior.size) for prior in state.priors.each],
            data=[normal(loading.observe.shape[0]) for loading in loadings],
            errors=[for_my_cells(entries) for _ in loadings],
            restraints=[for_my_rim() for _ in loadings],
            nuisances=[normal(nuisance.size) for nuisance in state.nuisances],
            sections=[for_sections(loading) for loading in loadings],
            crossings=[for_my_cells(crossing.width) for crossing in state.crossings],
        )

    def error_kicks(self, i: int, probes: Probes) -> np.ndarray:
        """Draws of an experiment's stress error from its prior, as (cells, entries, draws)."""
        law, (along, across) = self.laws[i], self._variances
        return law.mixed(np.sqrt(along) * law.scale, np.sqrt(across) * law.scale, probes.errors[i])

    def scores(self, i: int, solution: Solution) -> np.ndarray:
        """(cells, entries, columns), q: minus the log evidence's gradient by the relative error."""
        law = self.laws[i]
        scores = (self._blocks[i].gradient @ solution.multipliers[i]).reshape(*law.strain.shape, -1)
        scores *= law.scale[:, None, None]
        return scores

    def all_scores(self, solution: Solution) -> list[np.ndarray]:
        """The `scores` of every experiment."""
        return [self.scores(i, solution) for i in self.experiments]

    def errors(self, i: int, scores: np.ndarray) -> np.ndarray:
        """The stress errors that these scores imply."""
        law, (along, across) = self.laws[i], self._variances
        return law.mixed(-along * law.scale, -across * law.scale, scores)

    def law_changes(self, i: int, solution: Solution) -> np.ndarray:
        """(cells, entries, columns), the change of the stress at a fixed relative error."""
        law = self.laws[i]
        strains = self.model.operators.strain @ solution.fields[i]
        strains = strains.reshape(*law.response.stress.shape, -1)
        by_parameters = law.sensitivity @ solution.parameters[self.model.cells.mine]
        return (law.response.tangent @ strains).reshape(*law.strain.shape, -1) + by_parameters

    def advanced(self, solution: Solution, share: float = 1.0) -> State:
        """The state after a share of the solution's first column.

        The parameters stay, since the caller guards their step. All of the step puts the stresses
        in balance exactly.
        """
        state, step = self.state, solution.columns(slice(1))
        fields, nuisances, stresses, crossings = [], [], [], []
        for i, law in enumerate(self.laws):
            change = self.law_changes(i, step) + self.errors(i, self.scores(i, step))
            balanced = law.stress + change[..., 0]
            stresses.append(state.stresses[i] + share * (balanced - state.stresses[i]))
            fields.append(state.fields[i] + share * step.fields[i][:, 0])
            nuisances.append(state.nuisances[i].moved(share * step.nuisances[i]))
            crossing, w = state.crossings[i], step.multipliers[i]
            crossings.append(crossing.moved(law, w, step.parameters, self.loaded * share))
        return replace(
            state,
            fields=fields,
            nuisances=nuisances,
            stresses=stresses,
            crossings=crossings,
            priors=state.priors.moved(share * step.unknowns[:, 0]),
        )

    def stiffness(self, i: int) -> np.ndarray:
        """(cells, dofs, dofs), the derivative of the law's nodal forces by the field."""
        return self._blocks[i].stiffness(self.laws[i])

    def section_root(self, i: int) -> np.ndarray:
        """A square root of the covariance of a load cell's errors; empty with no load cell."""
        sections = self._blocks[i].sections
        return sections.root(self.laws[i]) if sections else np.empty((0, 0))

    def log_determinant(self) -> float:
        """The logarithm of the absolute determinant of the system's matrix."""

        def kicks(count: int) -> np.ndarray:
            return self._kicks(self.probes(np.random.default_rng(0), count))

        return self._solver.log_determinant(kicks)

    @property
    def _blocks(self) -> list[Block]:
        return self._workspace.blocks(self.model, self.state)

    @property
    def _solver(self) -> Factoriser:
        model, state, laws = self.model, self.state, self.laws
        return self._workspace.factorised(self._mark, model, state, laws, self.damping, self.loaded)

    @cached_property
    def _variances(self) -> tuple[np.ndarray, np.ndarray]:
        """By cell, the relative error's variance along the predicted stress, and across it."""
        excess = self.state.excess[self.model.cells.mine]
        return self.state.floor + self.laws[0].along * excess, self.state.floor + excess

    def _solved(self, right: np.ndarray, *, checked: bool = False) -> Solution:
        answer = self._solver.solve(right, checked=checked)
        blocks, priors = self._blocks, self.state.priors
        return Solution(
            unknowns=answer[: priors.size],
            parameters=answer[priors.index],
            fields=[answer[block.u] for block in blocks],
            nuisances=[answer[block.b] for block in blocks],
            multipliers=[answer[block.w] for block in blocks],
        )

    def _pull_by_data(self, right: np.ndarray, i: int, whitened: np.ndarray) -> None:
        """Set the rows of a field and its nuisance to ``Ĥᵀτ r``, from the whitened residuals r."""
        block = self._blocks[i]
        weighted = self.state.noises[i].whiten.T @ whitened
        right[block.u.start : block.b.stop] = block.observation.backward(weighted)

    def _right_side(self) -> np.ndarray:
        """This rank's share. What every rank knows whole is added by the first."""
        state, first = self.state, self.model.cells.comm.rank == 0
        right = np.zeros(self._blocks[-1].w.stop)
        right[: state.priors.size] = first * state.priors.pull(state.parameters)
        for i, block in enumerate(self._blocks):
            if first:
                self._pull_by_data(right, i, self.misfit(i))
                right[block.b] += state.nuisances[i].pull()
            right[block.u] += state.restraints[i].pull(state.fields[i])
            load = self.loaded * self.load(i, state.fields[i])
            right[block.w] = load - block.gradient.T @ self.laws[i].stress.ravel()
            right[block.w.start + self.model.operators.size : block.w.stop] *= self.loaded
        return right[:, None]

    def _kicks(self, probes: Probes) -> np.ndarray:
        """This rank's share of the right-hand sides whose solutions are draws less the mean."""
        state, first = self.state, self.model.cells.comm.rank == 0
        right = np.zeros((self._blocks[-1].w.stop, probes.data[0].shape[1]))
        right[: state.priors.size] = first * state.priors.kicks(probes.priors)
        for i, block in enumerate(self._blocks):
            if first:
                self._pull_by_data(right, i, probes.data[i])
                right[block.b] += state.nuisances[i].kicks(probes.nuisances[i])
            right[block.u] += state.restraints[i].root.T @ probes.restraints[i]
            right[block.w] = self.forces(i, self.error_kicks(i, probes))
            cuts = slice(block.w.start + self.model.operators.size, block.w.stop)
            right[block.w.start : cuts.start] += state.crossings[i].kicks(probes.crossings[i])
            right[cuts] += first * self.section_root(i) @ probes.sections[i]
        return right


def squared_scores(scores: list[np.ndarray]) -> np.ndarray:
    """(cells, columns), the sum of the squares of `Laplace.all_scores` in each cell."""
    return np.sum([np.einsum("ces,ces->cs", q, q) for q in scores], axis=0)
