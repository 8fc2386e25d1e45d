"""One experiment's data and balance residuals, each over its deviation."""

from functools import partial

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor
from torch.nn import functional

from mevi_fenics.engines.svi.guess import Guess
from mevi_fenics.engines.svi.scales import Scales
from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.fem.discretisation import Discretisation


class Likelihoods:
    """The operators with their weights folded in, so that a step spends nothing on scaling.

    A balance residual's deviation is what independent stress errors around its node would cause, at a size of
    ``tolerance · stress · modulus``. Were it not relative to the modulus, a static fit would gain by softening.

    The `published` model divides each residual by its weight function's integral, and gives them all one deviation.
    The paper does not state it, so it is set to agree with the above at the median node.
    """

    def __init__(
        self,
        model: Discretisation,
        guess: Guess,
        i: int,
        scales: Scales,
        device: torch.device,
        dtype: torch.dtype,
        *,
        published: bool,
    ) -> None:
        ops, loading, whiten = model.operators, model.loadings[i], guess.state.noises[i].whiten
        sparse, tensor = (
            partial(SparseOperator, device=device, dtype=dtype),
            partial(torch.tensor, device=device, dtype=dtype),
        )
        observed = loading.observed - guess.state.nuisances[i].fields.ravel("F")
        self._observe, self._observed = sparse(whiten @ loading.observe), tensor(whiten @ observed)[:, None]
        divergence = sp.csr_array(ops.divergence)[loading.tested]
        by_cell = divergence.power(2) @ sp.kron(sp.eye_array(ops.shape[0]), np.ones((np.prod(ops.shape[1:]), 1)), "csr")
        squares = by_cell.sum(1)
        deviations = np.sqrt(squares) * scales.tolerance * scales.stress
        if published:
            integrals = abs(ops.mass).sum(1)[loading.tested]  # exact for linear cells
            deviations = integrals * np.median(deviations / integrals)
        weigh = sp.diags_array(1 / deviations)
        self._divergence = sparse(weigh @ divergence)
        self._inertia = sparse(weigh @ ops.mass[loading.tested] * -loading.inertia) if loading.inertia else None
        self._forces = tensor(weigh @ loading.forces[loading.tested])[:, None]
        self._around = sparse(sp.diags_array(1 / squares) @ by_cell)

    def data(self, fields: Tensor) -> Tensor:
        """The sum of the squared data residuals of (size, draws) fields."""
        return squared(self._observe @ fields, self._observed)

    def balance(
        self, fields: Tensor, stresses: Tensor, modulus: Tensor, weights: int | None, generator: torch.Generator
    ) -> Tensor:
        """The sum of the squared balance residuals, or an unbiased estimate from `weights` weight functions."""
        forces = self._divergence @ stresses - self._forces
        if self._inertia is not None:
            forces = forces + self._inertia @ fields
        residuals = forces / (self._around @ modulus)
        if weights is None:
            return squared(residuals)
        chosen = torch.randint(len(residuals), (weights,), generator=generator, device=residuals.device)
        return squared(residuals.index_select(0, chosen)) * (len(residuals) / weights)


def squared(values: Tensor, centre: Tensor | None = None) -> Tensor:
    """The sum of squares about `centre`, or zero, as one operation in each pass."""
    centre = values.new_zeros(()) if centre is None else centre
    return functional.mse_loss(values, centre.expand_as(values), reduction="sum")
