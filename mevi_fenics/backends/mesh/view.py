"""The linearised posterior on a mesh, as the judge's `Posterior`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.backends.mesh.axes import DECISIVE, other_axes
from mevi_fenics.fem.cells import Cells
from mevi_fenics.inference.loop import MARKED
from mevi_fenics.inference.variances import PROBES
from mevi_fenics.judge.protocols import Answer, Design, Fields
from mevi_fenics.judge.verdicts import CROSSING
from mevi_fenics.laplace.optics import distorted_share
from mevi_fenics.laplace.posterior import Laplace, Solution, squared_scores
from mevi_fenics.model.laws import has_pressure
from mevi_fenics.terms.field_prior import LEAST_JUMP, MOST_JUMP


def finest_patch(cells: Cells) -> float:
    """The diameter of the smallest patch that a mesh resolves: three of its usual cells."""
    return 3 * float(np.median(cells.sizes))


def feigned_by_floor(posterior: Laplace, squares: np.ndarray) -> np.ndarray:
    """`Posterior.feigned`, from the (cells, draws) sums of the squares of simulated scores."""
    neighbours = posterior.model.cells.touching.sum(1)
    return posterior.state.floor / neighbours * squares.mean(1, dtype=float)


@dataclass(frozen=True, eq=False)
class MeshView:
    """The judge's `Posterior`, whose places are the cells. All arrays are whole on every rank.

    Attributes:
        laplace: The posterior.
        rng: For its simulations.
        drawn: The `statistic` of its step and its draws, if they have been made.
    """

    laplace: Laplace
    rng: np.random.Generator
    drawn: np.ndarray | None = None

    @property
    def domain(self) -> Cells:
        """The cells."""
        return self.laplace.model.cells

    @cached_property
    def design(self) -> Design:
        """The kind of test."""
        model, cells, loadings = self.laplace.model, self.domain, self.laplace.model.loadings
        fluxes = model.operators.shape[3]
        tangent = cells.sum(self.laplace.laws[0].response.tangent[:, 0, :fluxes, :fluxes].sum(0))
        stiffness = self._seen.T @ tangent @ self._seen
        by_experiment = [float(loading.experiment.frequency) for loading in loadings]
        frequencies = np.repeat(by_experiment, model.operators.parts)
        return Design(
            basis=np.tensordot(self._seen.T, model.operators.basis, 1),
            stiffness=stiffness / np.linalg.norm(stiffness),
            frequencies=frequencies * ("dispersion" not in model.law.constants),
            spacing=model.resolution,
            finest=finest_patch(cells),
            free_modulus=self.laplace.state.priors.each[0].by_cell,
            static=len(loadings) == 1 and not loadings[0].inertia,
            doubt=distorted_share(self.laplace),
            coarseness=self._coarseness(),
            excuse=CROSSING if all(loading.is_slice for loading in loadings) else None,
        )

    @cached_property
    def fields(self) -> Fields:
        """The fit by cell."""
        model, state, cells = self.laplace.model, self.laplace.state, self.domain
        sizes = [model.strain_sizes(field) for field in state.fields]
        # A small-strain balance is itself off by about the strain. A wave's amplitude is often in
        # arbitrary units, so it is exempt. That of a slice is off by the force of the waves that
        # cross it.
        small = model.law.balance.kinematics == "strain"
        neglected = []
        for size, loading in zip(sizes, model.loadings, strict=True):
            neglected.append(size * (small and not loading.inertia))
        crossing = max(force.variance for force in state.crossings) ** 0.5
        neglected.append(np.full(cells.count, crossing))
        return Fields(
            strain=self._strain * self._to_stress,
            stress=self._stress,
            balanced=self._by_cell(state.stresses) / self._units[:, None],
            nearby_strain=self._nearby(self._strain) * self._to_stress,
            nearby_stress=self._nearby(self._stress / self._modulus) * self._modulus,
            power=self._squares(state.stresses),
            missed=self._squares(self._missed()),
            excess=state.excess,
            floor=state.floor,
            modulus=state.parameters[:, 0],
            jumps=abs(cells.jumps).T @ ((cells.jumps @ state.parameters) ** 2).sum(1),
            strain_size=sizes[0],
            neglected=cells.pool(np.max(neglected, axis=0)),
        )

    def statistic(self, scores: list[np.ndarray]) -> np.ndarray:
        """What is kept of `Laplace.scores`, as (cells, 1 + rows × fluxes, columns).

        The first entry is their sum of squares. The rest are the judge's scores.
        """
        ops, laws = self.laplace.model.operators, self.laplace.laws
        kept = [squared_scores(scores)[:, None]]
        for q, law, unit in zip(scores, laws, self._units[:: ops.parts], strict=True):
            summed = self._seen.T @ q.reshape(*ops.shape, -1).sum(1)
            kept.append(summed.reshape(len(q), -1, q.shape[2]) * (-unit / law.scale)[:, None, None])
        return self.domain.gather(np.concatenate(kept, axis=1, dtype=np.float32))

    @property
    def scores(self) -> np.ndarray:
        """The scores of the data, and then of each draw."""
        assert self.drawn is not None
        return self.drawn[:, 1:].reshape(*self.fields.stress.shape, -1)

    @cached_property
    def feigned(self) -> np.ndarray:
        """By cell, the information that the floor feigns through the neighbours' strain."""
        assert self.drawn is not None
        return feigned_by_floor(self.laplace, self.drawn[:, 0, 1:])

    @cached_property
    def strain_noise(self) -> np.ndarray:
        """Draws of what the instrument's noise adds to the neighbours' strain."""
        to_strain = self.laplace.model.operators.strain
        strains = [to_strain @ field for field in self._noise_alone.fields]
        noise = []
        for n in range(PROBES):
            noise.append(self._nearby(self._by_cell([each[:, n] for each in strains])))
        return np.stack(noise, axis=-1) * self._to_stress[..., None]

    @cached_property
    def missed_by_noise(self) -> np.ndarray:
        """The mean square of the errors that the fit finds in data with none."""
        linear = self._squares(self._errors(self._noise_alone))
        if self.laplace.model.material.memory:
            return linear + self._squares(self._past_the_tangent())
        return linear

    def answer(self, stress: np.ndarray) -> Answer:
        """The effect of a missed stress, from one solve."""
        response = self.laplace.response(self._forces(stress[..., None]))
        kept = self.statistic(self.laplace.all_scores(response))
        return Answer(kept[:, 1:, 0].reshape(stress.shape), response.parameters[..., 0])

    def unmasked(self, outlines: Sequence[np.ndarray], sizes: Sequence[float]) -> "MeshView":
        """The view in which no modulus mimics the error of an outline."""
        state = self.laplace.state
        parameters, excess = state.parameters.copy(), state.excess.copy()
        prior = state.priors.each[0]
        for outline, size in zip(outlines, sizes, strict=True):
            patch = self.domain.grown(outline)
            ring = patch & ~outline
            if ring.any():
                excess[patch] = min(size, 1) ** 2
                if prior.by_cell:
                    parameters[outline, 0] = np.median(state.parameters[ring, 0])
                    # Jumps are as they were outside, free on the rim, and pruned within.
                    inside = outline[prior.stencil.pairs].sum(1)
                    jumps = np.choose(inside, [prior.jumps, MOST_JUMP, LEAST_JUMP])
                    prior = replace(prior, jumps=jumps)
        priors = state.priors.with_modulus(prior)
        state = replace(state, parameters=parameters, excess=excess, priors=priors)
        return MeshView(self.laplace.at(state), self.rng)

    def products(self, stresses: np.ndarray, outline: np.ndarray) -> np.ndarray:
        """The χ² in and beside an outline, as a quadratic form in the stresses' sizes."""
        laplace, cells = self.laplace, self.domain
        everywhere = np.zeros((cells.count, *stresses.shape[1:]))
        everywhere[outline] = stresses
        responses = laplace.response(self._forces(-everywhere))
        near = cells.grown(outline)[cells.mine]
        products = np.zeros((1 + stresses.shape[3],) * 2)
        for i, law in enumerate(laplace.laws):
            scores = np.dstack([laplace.scores(i, laplace.step), laplace.scores(i, responses)])
            errors = laplace.errors(i, scores) / law.scale[:, None, None]
            products -= np.tensordot(errors[near], scores[near], ((0, 1), (0, 1)))
        return cells.sum(products)

    def from_bad_points(self, outlines: Sequence[np.ndarray]) -> np.ndarray:
        """Bad data disturb nothing around them, whereas a failing law does.

        So the law is made to hold in the outlines, and the pull of the data towards the fit's error
        is found with the points inside them, and without. Bad data leave only a small part of it,
        which is no decisive evidence.
        """
        state, loadings = self.laplace.state, self.laplace.model.loadings
        patches = np.array([self.domain.grown(outline) for outline in outlines])
        lawful = replace(state, excess=state.excess * ~patches.any(0))
        tree, noises = KDTree(self.domain.centres), []
        for loading, noise in zip(loadings, state.noises, strict=True):
            noises.append(noise.ignoring(patches.any(0)[tree.query(loading.data.points)[1]]))
        pulls = []
        for each in (lawful, replace(lawful, noises=noises)):
            laplace, by_cell = self.laplace.at(each), 0
            for i, law in enumerate(laplace.laws):
                error = (state.stresses[i] - law.stress) / law.scale[:, None]
                by_cell -= np.einsum("ce,ce->c", error, laplace.scores(i, laplace.step)[..., 0])
            pulls.append(patches @ self.domain.gather(np.asarray(by_cell)))
        return 1 - np.clip(pulls[1] / (np.minimum(MARKED * abs(pulls[0]), DECISIVE) + 1e-300), 0, 1)

    def other_axes(self, *, suspected: bool) -> str | None:
        """A reading of the components that fits far better than the given one."""
        return other_axes(self.laplace, self.rng) if suspected else None

    def _errors(self, solution: Solution) -> list[np.ndarray]:
        """By experiment, the (local cells, entries, columns) errors of the stress in a solution."""
        laplace = self.laplace
        return [laplace.errors(i, laplace.scores(i, solution)) for i in laplace.experiments]

    def _missed(self) -> list[np.ndarray]:
        """By experiment, the stress in balance less the law's.

        A yield strain that the test hardly sees is still adrift when the fit ends, and the stress
        in balance has run ahead of it. So under a law with a state, the error is solved for afresh.
        """
        laplace = self.laplace
        if laplace.model.law.state:
            return [errors[..., 0] for errors in self._errors(laplace.step)]
        return [laplace.state.stresses[i] - law.stress for i, law in enumerate(laplace.laws)]

    def _past_the_tangent(self) -> list[np.ndarray]:
        """By experiment, (local cells, entries, draws) of the nonlinear stress that noise adds.

        Where the noise in the strain nears the yield strain, a point unloads or flows by chance.
        """
        laplace, noise = self.laplace, self._noise_alone.columns(slice(PROBES // 4))
        model, state, shaken = laplace.model, laplace.state, []
        for changes in np.transpose(noise.fields, (2, 0, 1)):
            shaken.append(model.stresses(list(state.fields + changes), state.parameters))
        noise = noise._replace(parameters=0 * noise.parameters)
        linear = []
        for i, law in enumerate(laplace.laws):
            linear.append(law.stress[..., None] + laplace.law_changes(i, noise))
        return list(np.stack(shaken, axis=-1) - np.array(linear))

    @cached_property
    def _noise_alone(self) -> Solution:
        """Fits of simulated data that hold only what the instrument adds."""
        probes = self.laplace.probes(self.rng, PROBES)
        no_errors = [0 * each for each in probes.errors]
        no_priors = [0 * each for each in probes.priors]
        return self.laplace.draws(probes._replace(errors=no_errors, priors=no_priors))

    @cached_property
    def _strain(self) -> np.ndarray:
        return self._by_cell([law.strain for law in self.laplace.laws])

    @cached_property
    def _stress(self) -> np.ndarray:
        return self._by_cell([law.stress for law in self.laplace.laws]) / self._units[:, None]

    @cached_property
    def _modulus(self) -> np.ndarray:
        parameter = self.laplace.model.law.parameters[0]
        return parameter.bounded(self.laplace.state.parameters[:, 0], np.exp)[:, None, None]

    @cached_property
    def _to_stress(self) -> np.ndarray:
        """(cells, rows, 1), the ratio of the stress to the strain near by."""
        squares = []
        for each in (self._stress / self._modulus, self._strain):
            squares.append(self.domain.pool(self._by_experiment((self._nearby(each) ** 2).sum(2))))
        return self._modulus * np.sqrt(squares[0] / (squares[1] + 1e-300))[..., None]

    def _nearby(self, values: np.ndarray) -> np.ndarray:
        """The mean over each cell's neighbours, in which those with an excess count for little."""
        state = self.laplace.state
        trust = 1 / (state.floor + state.excess + MARKED**2)
        return self.domain.around(values.reshape(len(values), -1), trust).reshape(values.shape)

    @cached_property
    def _seen(self) -> np.ndarray:
        """(fluxes, seen ones), an orthonormal basis of the fluxes with no pressure that is free."""
        model = self.laplace.model
        if not has_pressure(model.law):
            return np.eye(model.operators.shape[3])
        return np.linalg.svd(np.trace(model.operators.basis, axis1=1, axis2=2)[None])[2][1:].T

    @cached_property
    def _units(self) -> np.ndarray:
        """By row, the root mean square of its experiment's stress.

        Under a law with a state, it is the largest so far.
        """
        stresses = self.laplace.state.stresses
        squares = np.array([self.domain.mean(self._square(stress)) for stress in stresses])
        if self.laplace.model.remembers:
            squares = np.maximum.accumulate(squares)
        return np.repeat(np.sqrt(squares) + 1e-300, self.laplace.model.operators.parts)

    def _square(self, stresses: np.ndarray) -> np.ndarray:
        """By cell, the mean squared norm of (local cells, entries, any columns) stresses."""
        ops = self.laplace.model.operators
        seen = self._seen.T @ stresses.reshape(*ops.shape, -1)
        return self.domain.gather(ops.cell_mean((seen**2).sum((2, 3)).mean(2)))

    def _squares(self, stresses: list[np.ndarray]) -> np.ndarray:
        """The sum of `_square` over the experiments, each in its own unit."""
        units = self._units[:: self.laplace.model.operators.parts]
        pairs = zip(stresses, units, strict=True)
        return np.sum([self._square(stress) / unit**2 for stress, unit in pairs], axis=0)

    def _by_cell(self, stresses: list[np.ndarray]) -> np.ndarray:
        """The (cells, rows, fluxes) means of each experiment's (local cells, entries) values."""
        ops = self.laplace.model.operators
        means = [ops.cell_mean(each.reshape(ops.shape)) for each in stresses]
        return self.domain.gather(np.concatenate(means, axis=1) @ self._seen)

    def _by_experiment(self, values: np.ndarray) -> np.ndarray:
        """(cells, rows) values, with the real and the imaginary row each given the sum of both."""
        parts = self.laplace.model.operators.parts
        return np.repeat(values.reshape(len(values), -1, parts).sum(2), parts, axis=1)

    def _forces(self, stresses: np.ndarray) -> list[np.ndarray]:
        """Each experiment's forces, from the judge's (cells, rows, fluxes, columns) stresses."""
        ops = self.laplace.model.operators
        local = self._seen @ stresses[self.domain.mine] * self._units[:, None, None]
        forces = []
        for i, rows in enumerate(np.split(local, len(self.laplace.laws), axis=1)):
            forces.append(self.laplace.forces(i, np.repeat(rows[:, None], ops.shape[1], axis=1)))
        return forces

    def _coarseness(self) -> float:
        """The cells' error in a wave's strain: ``kh / √6`` if linear, or ``(kh)² / √360``."""
        model, lengths = self.laplace.model, [np.inf]
        for loading, field in zip(model.loadings, self.laplace.state.fields, strict=True):
            if loading.inertia:
                lengths.append(model.wavelength(loading, field))
        turn = 2 * np.pi * np.median(self.domain.sizes) / min(lengths)
        return float(turn / 6**0.5 if model.operators.degree == 1 else turn**2 / 360**0.5)
