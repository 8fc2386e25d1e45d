"""Means and spreads from draws of q."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mevi_fenics.engines.svi.elbo import Approximation
from mevi_fenics.fem.discretisation import Discretisation

DRAWS, BATCH = 1000, 50


class Moments:
    """The mean and deviation of draws that arrive in batches, along the last axis."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, draws: Tensor) -> None:
        """Take in a batch."""
        draws = draws.double()
        if not self._count:
            self._first, self._shift = draws, draws.mean(-1, keepdim=True)
            self._sum, self._squares = torch.zeros_like(self._shift), torch.zeros_like(self._shift)
        changes = draws - self._shift
        self._sum += changes.sum(-1, keepdim=True)
        self._squares += changes.square().sum(-1, keepdim=True)
        self._count += draws.shape[-1]

    @property
    def mean(self) -> np.ndarray:
        """Of all draws."""
        return (self._shift + self._sum / self._count)[..., 0].cpu().numpy()

    @property
    def deviation(self) -> np.ndarray:
        """Of all draws."""
        return (self._squares / self._count - (self._sum / self._count) ** 2).clamp(0).sqrt()[..., 0].cpu().numpy()

    @property
    def draws(self) -> np.ndarray:
        """The first batch less its mean, rescaled to the deviation of all draws."""
        changes = (self._first - self._shift).cpu().numpy()
        factor = self.deviation / (np.sqrt((changes**2).mean(-1)) + 1e-300)
        return (changes * factor[..., None]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Statistics:
    """Of `DRAWS` independent draws, with cells in the mesh's own numbering. The lists are by experiment.

    Attributes:
        parameters: (cells, parameters), unbounded.
        fields: At the nodes.
        stresses: (cells, parts, fluxes), the cell means of the stress that is in balance.
        predicted: The same, as the law predicts it.
        variance: ``Σ 1/λ`` over each cell's fluxes.
    """

    parameters: Moments
    fields: list[Moments]
    stresses: list[Moments]
    predicted: list[Moments]
    variance: np.ndarray


@torch.no_grad()
def summarise(q: Approximation, model: Discretisation, generator: torch.Generator) -> Statistics:
    """Draw from q."""
    ops, origin = model.operators, q.normals.origin
    order = torch.tensor(np.argsort(model.cells.mine), device=origin.device)
    shares = origin.new_tensor(ops.weights / ops.weights.sum(1, keepdims=True))[:, :, None, None]
    variance = (1 / q.law_precisions.mean()).sum(1)[order].double().cpu().numpy()
    fields, stresses, predicted = ([Moments() for _ in model.trials] for _ in range(3))
    found = Statistics(Moments(), fields, stresses, predicted, variance)
    for _ in range(DRAWS // BATCH):
        # One of each mirrored pair is used, so that the draws are independent.
        sample, _, draws = q.draw(BATCH, generator)
        found.parameters.add(sample.parameters.view(len(order), -1, 2 * BATCH)[order, :, :BATCH])
        for i, each in enumerate(draws):
            fields[i].add(each.fields[:, :BATCH])
            for moments, values in ((stresses[i], each.stresses), (predicted[i], each.predicted)):
                moments.add((values[..., :BATCH] * shares).sum(1)[order].unflatten(1, ops.shape[2:]))
    return found
