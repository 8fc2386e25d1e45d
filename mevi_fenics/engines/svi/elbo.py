"""The approximate posterior ``q(u) q(m|u) q(σ|u) q(λ) q(θ)``, and its evidence lower bound."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor, nn

from mevi_fenics.engines.svi.guess import Guess
from mevi_fenics.engines.svi.initial import first_jump_precisions, first_law_precisions, first_normals
from mevi_fenics.engines.svi.law import TorchLaw, unstack
from mevi_fenics.engines.svi.likelihoods import Likelihoods, squared
from mevi_fenics.engines.svi.normals import Sample
from mevi_fenics.engines.svi.presets import Preset
from mevi_fenics.engines.svi.scales import find_scales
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


class Approximation(nn.Module):
    """q, with the model that it is fitted to.

    Attributes:
        normals: ``q(u) q(m|u) q(σ|u)``.
        law_precisions: ``q(λ)``, by (cell, flux).
        jump_precisions: ``q(θ)``.
    """

    def __init__(
        self, model: Discretisation, guess: Guess, preset: Preset, seed: int, device: torch.device, dtype: torch.dtype
    ) -> None:
        super().__init__()
        ops, cells, tied = model.operators, model.cells, np.array([p.prior != "vague" for p in model.law.parameters])
        tensor = partial(torch.tensor, device=device, dtype=dtype)
        scales = [find_scales(model, guess, i) for i in range(len(model.trials))]
        generator = torch.Generator().manual_seed(seed)
        self.normals = first_normals(model, guess, scales, preset, generator, device, dtype)
        self.law_precisions = first_law_precisions(model, guess, preset, dtype).to(device)
        self.jump_precisions = first_jump_precisions(model, guess, tied, dtype).to(device)

        self._preset, self._modulus, self._shape = preset, model.law.parameters[0], ops.shape
        self._typical = [s.stress for s in scales]
        self._law = TorchLaw(model.material, ops, device, dtype)
        self._likelihoods = [
            Likelihoods(model, trial, whiten, s, device, dtype)
            for trial, whiten, s in zip(model.trials, guess.whiten, scales, strict=True)
        ]
        picks = sp.eye_array(len(tied), format="csr")[tied]
        self._jumps = SparseOperator(sp.kron(cells.jumps[:, cells.mine], picks), device, dtype)
        self._anchor = tensor(np.sqrt(guess.anchor).reshape(-1, 1))
        self._centre = self._anchor * tensor(guess.centre.reshape(-1, 1))
        self._reach = tensor(np.repeat([2**0.5 / (WANDER * s.field) for s in scales], ops.size))

    def draw(self, pairs: int, generator: torch.Generator) -> tuple[Sample, Tensor, list[Draws]]:
        """The normal factors' draws, the (cells, 1) modulus at their mean, and what follows for each experiment."""
        sample, (cells, points), count = self.normals.draw(pairs, generator), self._shape[:2], 2 * pairs
        modulus = self._modulus.bounded(sample.mean.view(cells, -1)[:, :1], torch.exp)
        centres, parameters = sample.centres.view(cells, -1, count), sample.parameters.view(cells, -1, count)
        fields = unstack(sample.fields.view(len(self._typical), -1, count), 0)
        corrections = unstack(sample.corrections.view(len(fields), cells, points, -1, count), 0)
        draws = []
        for field, correction, typical in zip(fields, corrections, self._typical, strict=True):
            kinematics, unit = self._law.kinematics(field), (modulus * typical).view(-1, 1, 1, 1)
            expected, predicted = self._law.stress(kinematics, centres), self._law.stress(kinematics, parameters)
            errors = correction + (expected - predicted) / unit
            draws.append(Draws(field, expected + unit * correction, predicted, errors))
        return sample, modulus, draws

    def terms(self, generator: torch.Generator, *, learn: bool, slack: float = 1.0) -> Tensor:
        """An estimate of each of the ELBO's `TERMS`, less constants.

        Args:
            generator: For the draws and the choice of weight functions.
            learn: Whether to update ``q(λ)`` and ``q(θ)`` from the same draws.
            slack: A factor on the balance's tolerance.
        """
        count, cells, fluxes = self._preset.samples, self._shape[0], self._shape[3]
        sample, modulus, draws = self.draw(count // 2, generator)
        data, balance, errors = [], [], []
        for likelihoods, each in zip(self._likelihoods, draws, strict=True):
            stresses = each.stresses.view(-1, count)
            data.append(likelihoods.data(each.fields))
            balance.append(likelihoods.balance(each.fields, stresses, modulus, self._preset.weights, generator))
            errors.append(_mean_square(each.errors).view(cells, -1, fluxes).sum(1))
        law = sum(errors[1:], errors[0])
        jumps = _mean_square(self._jumps @ sample.parameters).view_as(self.jump_precisions.squares)
        vague = squared(sample.parameters * self._anchor, self._centre) + squared(sample.wander * self._reach)
        half = -0.5 / count
        terms = [
            half * sum(data[1:], data[0]),
            half / slack**2 * sum(balance[1:], balance[0]),
            self.law_precisions.term(law),
            torch.add(self.jump_precisions.term(jumps), vague, alpha=half),
            self.normals.entropy(),
        ]
        if learn:
            self.law_precisions.learn(law)
            self.jump_precisions.learn(jumps)
        return torch.stack(terms)


def _mean_square(draws: Tensor) -> Tensor:
    return (draws * draws).mean(-1)
