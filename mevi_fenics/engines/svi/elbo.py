"""The approximate posterior ``q(u) q(m|u) q(σ|u) q(λ) q(θ)``, and its evidence lower bound.

With ⟨·⟩ the mean under q, the bound's `TERMS` are, less constants::

    data          −½ ⟨|W (H u − y)|²⟩                       W whitens the noise
    balance       −½ Σ ⟨(G σ − ρω² M u − f)²⟩ / deviation²
    constitutive  ⟨log N(σ − law(u, m) | 0, 1/λ)⟩ − KL(q(λ) ‖ p(λ))
    prior         ⟨log N(B m | 0, 1/θ)⟩ − KL(q(θ) ‖ p(θ)) − ½ ⟨anchor (m − centre)²⟩
    entropy       of the three normal factors

Under the published model that is all, and nothing but q changes. By default the stresses are in units of q's own mean
modulus, and `WANDER` adds a term, so the objective is not the bound of any one model.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor, nn

from mevi_fenics.engines.svi.guess import Guess
from mevi_fenics.engines.svi.initial import first_jump_precisions, first_law_precisions, first_normals
from mevi_fenics.engines.svi.law import laws_by_experiment, unstack
from mevi_fenics.engines.svi.likelihoods import Likelihoods, squared
from mevi_fenics.engines.svi.normals import Sample
from mevi_fenics.engines.svi.presets import Preset
from mevi_fenics.engines.svi.priors import ParameterPrior
from mevi_fenics.engines.svi.scales import Units
from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.fem.discretisation import Discretisation

TERMS = ("data", "balance", "constitutive", "prior", "entropy")
WANDER = 0.3
"""The prior deviation of a nodal value about its own mean, as the relative change of strain that it would make. It
holds the draws only of nodes that neither data nor balance hold."""


class Draws(NamedTuple):
    """One experiment's draws, along the last axis.

    Attributes:
        fields: (size, draws).
        stresses: (cells, points, entries, draws), the stress that is in balance.
        predicted: The same, as the law predicts it.
        errors: Their difference, over the typical stress at the cell's modulus.
    """

    fields: Tensor
    stresses: Tensor
    predicted: Tensor
    errors: Tensor


class Bound(NamedTuple):
    """An estimate of the bound from some draws.

    Attributes:
        terms: Each of `TERMS`.
        errors: By (cell, flux), the ``⟨Σ r²⟩`` that λ governs.
        jumps: By (jump, parameter), that which θ governs.
    """

    terms: Tensor
    errors: Tensor
    jumps: Tensor


class Approximation(nn.Module):
    """q, with the model that it is fitted to.

    Attributes:
        units: Of the law's errors.
        normals: ``q(u) q(m|u) q(σ|u)``.
        law_precisions: ``q(λ)``, by (cell, flux).
        jump_precisions: ``q(θ)``.
        pool: From values by cell to their mean over each cell's neighbourhood.
    """

    def __init__(
        self, model: Discretisation, guess: Guess, preset: Preset, seed: int, device: torch.device, dtype: torch.dtype
    ) -> None:
        super().__init__()
        ops, generator = model.operators, torch.Generator().manual_seed(seed)
        self.units = units = Units(model, guess, published=preset.published)
        self.normals = first_normals(model, guess, units, preset, generator, device, dtype)
        self.law_precisions = first_law_precisions(model, guess, units, preset, dtype).to(device)
        self.jump_precisions = first_jump_precisions(model, guess, dtype).to(device)
        touching = model.cells.touching[model.cells.mine][:, model.cells.mine]
        self.pool = SparseOperator(sp.diags_array(1 / touching.sum(1)) @ touching, device, dtype)

        self._preset, self._modulus, self._shape = preset, model.law.parameters[0], ops.shape
        self._laws = laws_by_experiment(model, device, dtype)
        self._likelihoods = [
            Likelihoods(model, guess, i, scales, device, dtype, published=preset.published)
            for i, scales in enumerate(units.scales)
        ]
        self._prior = ParameterPrior(model, guess, device, dtype, published=preset.published)
        # Half of the draws stand for all, since the others mirror them.
        reach = np.repeat([2**0.5 / (WANDER * scales.field) for scales in units.scales], ops.size)
        self._reach = torch.tensor(reach, device=device, dtype=dtype)

    def draw(self, pairs: int, generator: torch.Generator) -> tuple[Sample, Tensor, list[Draws]]:
        """The normal factors' draws, the (cells, 1) modulus that stresses are relative to, and each experiment's."""
        sample, (cells, points), count = self.normals.draw(pairs, generator), self._shape[:2], 2 * pairs
        if self.units.modulus is None:
            modulus = self._modulus.bounded(sample.mean.view(cells, -1)[:, :1], torch.exp)
        else:
            modulus = sample.mean.new_full((cells, 1), self.units.modulus)
        centres, parameters = sample.centres.view(cells, -1, count), sample.parameters.view(cells, -1, count)
        fields = unstack(sample.fields.view(len(self._laws), -1, count), 0)
        corrections = unstack(sample.corrections.view(len(fields), cells, points, -1, count), 0)
        draws = []
        for field, correction, law, scales in zip(fields, corrections, self._laws, self.units.scales, strict=True):
            kinematics, unit = law.kinematics(field), (modulus * scales.stress).view(-1, 1, 1, 1)
            expected, predicted = law.stress(kinematics, centres), law.stress(kinematics, parameters)
            errors = correction + (expected - predicted) / unit
            draws.append(Draws(field, expected + unit * correction, predicted, errors))
        return sample, modulus, draws

    def bound(self, generator: torch.Generator, slack: float = 1.0) -> Bound:
        """Estimate the bound.

        Args:
            generator: For the draws and the choice of weight functions.
            slack: A factor on the balance's tolerance.
        """
        preset, cells, fluxes = self._preset, self._shape[0], self._shape[3]
        sample, modulus, draws = self.draw(preset.samples // 2, generator)
        data, balance, errors = [], [], []
        for likelihoods, each, weight in zip(self._likelihoods, draws, self.units.weights, strict=True):
            stresses = each.stresses.view(-1, preset.samples)
            data.append(likelihoods.data(each.fields))
            balance.append(likelihoods.balance(each.fields, stresses, modulus, preset.weights, generator))
            squares = _mean_square(each.errors).view(cells, -1, fluxes).sum(1)
            errors.append(squares if weight == 1 else weight * squares)
        law = sum(errors[1:], errors[0])
        jumps = _mean_square(self._prior.jumps @ sample.parameters).view_as(self.jump_precisions.squares)
        vague = self._prior.anchored(sample.parameters)
        if not preset.published:
            vague = vague + squared(sample.wander * self._reach)
        half = -0.5 / preset.samples
        terms = [
            half * sum(data[1:], data[0]),
            half / slack**2 * sum(balance[1:], balance[0]),
            self.law_precisions.term(law),
            torch.add(self.jump_precisions.term(jumps), vague, alpha=half),
            self.normals.entropy(),
        ]
        return Bound(torch.stack(terms), law.detach(), jumps.detach())


def _mean_square(draws: Tensor) -> Tensor:
    return (draws * draws).mean(-1)
