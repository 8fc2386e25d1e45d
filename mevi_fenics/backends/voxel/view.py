"""The posterior on voxels, as the judge's `Posterior`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.ndimage as nd

from mevi_fenics.backends.voxel.axes import other_axes
from mevi_fenics.backends.voxel.domain import Voxels
from mevi_fenics.backends.voxel.draws import Draw, as_rows
from mevi_fenics.backends.voxel.grid import blur, despeckled
from mevi_fenics.backends.voxel.learning import Remainder, least_error, remainder
from mevi_fenics.backends.voxel.optics import distorted_share
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.solver import FEWEST, MatrixFree
from mevi_fenics.judge.protocols import Answer, Design, Fields
from mevi_fenics.judge.verdicts import MESH
from mevi_fenics.model.law import is_map
from mevi_fenics.posterior.warnings import LEAST_POINTS_PER_WAVELENGTH

FINEST = 6.0
"""The smallest patch, in spacings. It is three of the direct solver's quadratic cells."""


@dataclass(frozen=True, eq=False)
class VoxelView:
    """See `judge.protocols.Posterior`, whose places are the specimen's voxels.

    Attributes:
        posterior: At the fitted state.
        solver: Of that posterior.
        draws: From it.
        seed: For its simulations.
    """

    posterior: VoxelPosterior
    solver: MatrixFree
    draws: list[Draw]
    seed: int

    @cached_property
    def domain(self) -> Voxels:
        """The voxels."""
        return Voxels(self.posterior.model.grid)

    @cached_property
    def design(self) -> Design:
        """The kind of test. A few slices cannot tell a wrong law from an error between them."""
        model, grid = self.posterior.model, self.posterior.model.grid
        by_experiment = [float(scan.experiment.frequency) for scan in model.scans]
        frequencies = np.repeat(by_experiment, model.parts)
        points = min(balance.points_per_wavelength for balance in self.posterior.balances)
        coarse = grid.thin or points < LEAST_POINTS_PER_WAVELENGTH
        return Design(
            basis=model.basis,
            stiffness=self.posterior.balances[0].mean_tangent,
            frequencies=frequencies * ("dispersion" not in model.law.constants),
            spacing=grid.spacing,
            finest=FINEST * grid.spacing,
            free_modulus=is_map(model.law.parameters[0].prior),
            static=len(model.scans) == 1 and not model.driven,
            doubt=distorted_share(self.posterior),
            coarseness=0.0,
            excuse=MESH if coarse else None,
            may_hold_fluid=model.pressure and model.driven,
        )

    @cached_property
    def fields(self) -> Fields:
        """The fit by voxel. The field has a limited band, so a voxel's strain is already smooth."""
        model, state, balances = self.posterior.model, self.posterior.state, self.posterior.balances
        grid, strains, neglected = model.grid, [], [np.zeros(model.grid.count)]
        for balance in balances:
            stress_square = grid.pool((abs(balance.stress / balance.stiffness) ** 2).sum(0), 1.0)
            strain_square = grid.pool((abs(balance.strain) ** 2).sum(0), 1.0)
            ratio = np.sqrt(stress_square / (strain_square + 1e-30))
            strains.append(balance.strain * balance.stiffness * ratio)
            if model.law.balance.kinematics == "strain" and not balance.inertia:
                neglected.append(np.sqrt(strain_square[grid.mask]) * balance.scan.unit)
        strain = as_rows(model, strains) / self._units
        stress = as_rows(model, [balance.stress for balance in balances]) / self._units
        error = self._errors(self._observed)
        logs = blur(despeckled(state.parameters[0]), 0.5)
        # The least error acts as the floor here, so an excess under it outlines nothing.
        excess = state.excess * (state.excess > least_error(self.posterior))
        return Fields(
            strain=strain,
            stress=stress,
            balanced=stress + error,
            nearby_strain=strain,
            nearby_stress=stress,
            power=((stress + error) ** 2).sum((1, 2), dtype=float),
            missed=(error**2).sum((1, 2), dtype=float) / model.seen_share,
            excess=excess[grid.mask].astype(float),
            floor=state.floor,
            modulus=state.parameters[0][grid.mask].astype(float),
            jumps=nd.morphological_gradient(logs, 3)[grid.mask].astype(float) ** 2 / 4,
            strain_size=np.sqrt((abs(balances[0].strain[:, grid.mask]) ** 2).sum(0, dtype=float)),
            neglected=np.max(neglected, axis=0),
        )

    @property
    def scores(self) -> np.ndarray:
        """The scores of the data, and then of each draw."""
        observed = as_rows(self.posterior.model, self._observed.scores)
        scores = np.stack([observed, *(draw.scores for draw in self.draws)], axis=-1)
        scores[..., 1:] /= np.sqrt(self._inflation)
        return scores * self._units[..., None]

    @cached_property
    def feigned(self) -> np.ndarray:
        """By voxel, the information that the least error of the law would feign.

        A voxel's own strain holds that error, and the solves are inexact, so it is doubled.
        """
        least = least_error(self.posterior)[self.posterior.model.grid.mask]
        return 2 * least * np.mean([draw.score for draw in self.draws], axis=0, dtype=float)

    @property
    def strain_noise(self) -> np.ndarray:
        """No draws, since the least error of the law holds the noise here."""
        return np.empty((*self.fields.strain.shape, 0), np.float32)

    @cached_property
    def missed_by_noise(self) -> np.ndarray:
        """The square of the errors that the fit finds in data with none. Patches average it.

        Short solves raise it as they raise the draws' scores, and the specimen's scatter is
        measured against those. So the same factor comes off.
        """

        def missed(number: int) -> np.ndarray:
            source = self.posterior.noise_alone((self.seed, 3 + number))
            solution = self.solver.column(source.side)
            errors = self._errors(remainder(self.posterior, source, solution))
            return (errors**2).sum((1, 2))

        # Where little is tested, a patch has few independent values, so more simulations make up
        # for that.
        count = min(round(1 / self.posterior.model.grid.tested_share), len(self.draws) // 2)
        squares = self.domain.pool(np.mean(self.solver.team.map(missed, range(count)), axis=0))
        return squares / self.posterior.model.seen_share / self._inflation

    def answer(self, stress: np.ndarray) -> Answer:
        """The effect of a missed stress, from one solve."""
        posterior, model = self.posterior, self.posterior.model
        errors = self._whitened(stress)
        solution = self.solver.column(posterior.pushed(errors), FEWEST)
        scores = []
        for balance, left in zip(posterior.balances, posterior.left(errors, solution), strict=True):
            scores.append(model.xp.get(balance.score(left)))
        parameters = posterior.on_host(model.xp.get(solution))[1]
        return Answer(as_rows(model, scores) * self._units, parameters[:, model.grid.mask].T)

    def unmasked(self, outlines: Sequence[np.ndarray], sizes: Sequence[float]) -> "VoxelView":
        """The view with an even error. `products` frees the modulus itself."""
        state = self.posterior.state
        plain = VoxelPosterior(self.posterior.model, replace(state, excess=0 * state.excess))
        view = replace(self, posterior=plain)
        vars(view).update(fields=self.fields, _units=self._units)
        return view

    def products(self, stresses: np.ndarray, outline: np.ndarray) -> np.ndarray:
        """The χ² in and beside an outline, with the field held, since a solve for each is too slow.

        The outline's own modulus is free, and so is the size of any map that the fit drew there.
        """
        fields, near = self.fields, self.domain.grown(outline)
        relief = near * (fields.modulus - np.median(fields.modulus[near]))
        columns = [self._around([balance.residual for balance in self.posterior.balances], near)]
        for stress in np.moveaxis(stresses, -1, 0):
            columns.append(self._around(self._whitened(stress, outline), near))
        count = len(columns)
        for factor in (outline, relief):
            stress = fields.stress[near] * factor[near, None, None]
            columns.append(self._around(self._whitened(stress, near), near))
        table = np.array(columns)
        gram = (table.conj() @ table.T).real.astype(float)
        gram -= gram[:, count:] @ np.linalg.pinv(gram[count:, count:], 1e-8) @ gram[count:]
        return gram[:count, :count]

    def from_bad_points(self, outlines: Sequence[np.ndarray]) -> np.ndarray:
        """The share of each outline's points that the fit found to be outliers, doubled."""
        outliers = (self.posterior.state.trust < 0.5).any(0)[self.posterior.model.grid.mask]
        return np.array([min(2 * outliers[outline].mean(), 1) for outline in outlines])

    def other_axes(self, *, suspected: bool) -> str | None:
        """A far better reading of the components, sought even if it is not `suspected`.

        The search takes no solve here, and misread axes may leave little imbalance.
        """
        return other_axes(self.posterior)

    @cached_property
    def _inflation(self) -> float:
        """The factor by which the draws overstate the information, since their solves stop short.

        Each block of voxels is given a random stiffness. The variance of its summed score is its
        information, and one solve gives the total of those, which converges far sooner.
        """
        grid, strain = self.posterior.model.grid, self.fields.strain
        corners = (np.argwhere(grid.mask) // FINEST).astype(int)
        blocks = np.unique(np.ravel_multi_index(corners.T, grid.shape), return_inverse=True)[1]
        shape = blocks.max() + 1, strain.shape[2], strain.shape[2]
        stiffnesses = np.random.default_rng([self.seed, 2]).standard_normal(shape, np.float32)
        stress, from_draws = strain @ stiffnesses[blocks], 0.0
        for draw in self.draws:
            scores = (stress * draw.scores * self._units).sum((1, 2))
            from_draws += np.sum(np.bincount(blocks, scores) ** 2) / len(self.draws)
        exact = np.sum(stress * self.answer(stress).scores, dtype=float)
        return max(from_draws / exact, 1.0)

    @cached_property
    def _observed(self) -> Remainder:
        """What one more step of the fit leaves of the data."""
        source = self.posterior.observed()
        return remainder(self.posterior, source, self.solver.column(source.side, FEWEST))

    @cached_property
    def _units(self) -> np.ndarray:
        """(rows, 1), the root mean square of each row's experiment's stress."""
        model = self.posterior.model
        squares = []
        for balance in self.posterior.balances:
            squares.append(np.mean((abs(balance.stress[:, model.grid.mask]) ** 2).sum(0)))
        return np.repeat(np.sqrt(squares), model.parts)[:, None].astype(np.float32)

    def _errors(self, left: Remainder) -> np.ndarray:
        """The posterior mean of the stress that the law misses."""
        pairs = zip(self.posterior.balances, left.scores, strict=True)
        errors = [balance.variance * balance.stiffness**2 * score for balance, score in pairs]
        return as_rows(self.posterior.model, errors) / self._units

    def _whitened(self, stress: np.ndarray, where: np.ndarray | slice = slice(None)) -> list:
        """Each experiment's whitened residual under a stress that the judge puts in some voxels."""
        model, residuals = self.posterior.model, []
        rows = (stress * self._units).astype(np.float32).transpose(1, 2, 0)
        by_experiment = np.split(rows, len(model.scans))
        for balance, own in zip(self.posterior.balances, by_experiment, strict=True):
            values = own[0] + 1j * own[1] if model.parts == 2 else own[0]
            residuals.append(balance.of_stress(model.xp.put(self.domain.boxed(values, where))))
        return residuals

    def _around(self, residuals: list, near: np.ndarray) -> np.ndarray:
        """Whitened residuals at some of the voxels, as one vector."""
        model, places, found = self.posterior.model, self.domain.places[near], []
        for residual in residuals:
            values = model.xp.get(model.spectral.ifft(residual))
            found.append(values.reshape(len(values), -1).take(places, axis=1))
        return np.concatenate(found, axis=None)
