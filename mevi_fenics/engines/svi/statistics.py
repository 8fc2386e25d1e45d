"""Means and spreads from draws of q."""

from dataclasses import dataclass

import numpy as np
import torch

from mevi_fenics.engines.svi.elbo import Approximation
from mevi_fenics.fem.discretisation import Discretisation

DRAWS, BATCH = 1000, 50


@dataclass(frozen=True, eq=False)
class Statistics:
    """What q has found. The lists are by experiment, and all but the stresses have cells in the mesh's own order.

    Attributes:
        parameters: (cells, parameters), the mean of the unbounded parameters.
        deviations: Their standard deviation under q.
        network_share: The share of the modulus's variance that follows from the field's, in the median cell.
        fields: The mean at the nodes.
        stresses: (cells, entries) in the operators' order, the mean of the stress that is in balance.
        variances: (cells, fluxes), each ``1/λ``, relative to the typical stress at the cell's modulus.
        jumps: (jumps, parameters that have them), each ``1/θ``.
    """

    parameters: np.ndarray
    deviations: np.ndarray
    network_share: float
    fields: list[np.ndarray]
    stresses: list[np.ndarray]
    variances: np.ndarray
    jumps: np.ndarray

    @property
    def finite(self) -> bool:
        """Whether the law gave a number for every draw."""
        return all(np.isfinite(values).all() for values in (self.deviations, *self.stresses))


@torch.no_grad()
def summarise(q: Approximation, model: Discretisation, generator: torch.Generator) -> Statistics:
    """Average over `DRAWS` mirrored pairs of draws."""
    order, batches = np.argsort(model.cells.mine), DRAWS // BATCH
    totals: dict[int, torch.Tensor] = {}
    for _ in range(batches):
        sample, _, draws = q.draw(BATCH, generator)
        squares = [(values - sample.mean[:, None]).square() for values in (sample.parameters, sample.centres)]
        each = [*squares, *(one.fields for one in draws), *(one.stresses for one in draws)]
        totals = {i: totals.get(i, 0) + values.double().mean(-1) for i, values in enumerate(each)}
    variance, carried, *rest = (_array(total) / batches for total in totals.values())
    parameters = _array(sample.mean).reshape(len(order), -1)[order]
    return Statistics(
        parameters=parameters,
        deviations=np.sqrt(variance).reshape(len(order), -1)[order],
        network_share=float(np.median((carried / (variance + 1e-300)).reshape(len(order), -1)[:, 0])),
        fields=rest[: len(draws)],
        stresses=[stress.reshape(len(order), -1) for stress in rest[len(draws) :]],
        variances=(_array(1 / q.law_precisions.mean()) / q.units.from_relative(parameters))[order],
        jumps=_array(1 / q.jump_precisions.mean()),
    )


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.double().cpu().numpy()
