"""The normal factors ``q(u) q(m|u) q(σ|u)``."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mevi_fenics.engines.svi.links import Links
from mevi_fenics.engines.svi.networks import Networks
from mevi_fenics.engines.svi.presets import Preset
from mevi_fenics.engines.svi.sparse import SparseOperator

GAIN = 0.3
"""On the low-rank factors and the links, so that Adam's jitter in them adds little variance."""


class Sample(NamedTuple):
    """Draws, as columns. The second half mirrors the first about the mean.

    Attributes:
        fields: Of all experiments.
        centres: The parameters' mean given those fields.
        corrections: To the stress that the law predicts from `fields` and `centres`.
        parameters: Unbounded.
        mean: The parameters' mean, as a vector.
        wander: The first half of `fields`, less their mean, as rows.
    """

    fields: Tensor
    centres: Tensor
    corrections: Tensor
    parameters: Tensor
    mean: Tensor
    wander: Tensor


class Normals(nn.Module):
    """Three factors in one vector: fields, parameters and stress corrections. A draw of each is::

        origin + basis · offset + D (network(x) + links(x) + F ε + ε′),    x = the fields' F ε + ε′

    so its covariance is diagonal plus low rank. ``F`` and the networks are relative to the diagonal deviation ``D``,
    which can then range over many decades under one learning rate.

    Args:
        origins: Each factor's first mean.
        deviations: Each factor's first ``D``.
        basis: From Adam's variables to the change of the means.
        unknowns: For each (cell, parameter), its place in the second factor. Cells may share one.
        links: The linear path beside the networks, if there is one.
        preset: The sizes.
        generator: For the first weights, on the CPU.
    """

    origin: Tensor
    signs: Tensor
    unknowns: Tensor

    def __init__(
        self,
        origins: list[np.ndarray],
        deviations: list[np.ndarray],
        basis: SparseOperator,
        unknowns: np.ndarray,
        links: Links | None,
        preset: Preset,
        generator: torch.Generator,
    ) -> None:
        super().__init__()
        like = torch.empty(0, dtype=basis.matrix.dtype, device="cpu")
        self._basis, self._sizes, self._rank = basis, [origin.size for origin in origins], preset.rank
        logs = [np.broadcast_to(np.log(d), origin.shape) for d, origin in zip(deviations, origins, strict=True)]
        self.register_buffer("origin", like.new_tensor(np.concatenate(origins, axis=None))[:, None])
        self.register_buffer("signs", like.new_tensor([1, -1]).view(2, 1, 1), persistent=False)
        self.register_buffer("unknowns", torch.tensor(unknowns, device="cpu"), persistent=False)
        self.offset = nn.Parameter(like.new_zeros(basis.matrix.shape[1], 1))
        self.log_scale = nn.Parameter(like.new_tensor(np.concatenate(logs, axis=None)))
        self.factors = nn.ParameterList(
            like.new_empty(preset.rank, size).normal_(0, size**-0.5, generator=generator) for size in self._sizes
        )
        self.networks = Networks(self._sizes[0], preset.hidden, self._sizes[1:], generator, like.dtype)
        self.links = links

    def centre(self) -> Tensor:
        """The mean of all three factors, without the networks' part."""
        return self.origin + self._basis @ self.offset

    def draw(self, pairs: int, generator: torch.Generator) -> Sample:
        """Reparameterised draws. Mirrored pairs cancel the noise in the means' gradient to first order."""
        sizes = self._sizes
        normal = self.origin.new_empty(pairs, sum(sizes) + 3 * self._rank).normal_(generator=generator)
        noises = normal.split([*sizes, *[self._rank] * 3], 1)
        field, own, correction = (
            torch.addmm(noises[i], noises[3 + i], factor, alpha=GAIN)
            for i, factor in enumerate(self.factors.parameters())
        )
        centre, link = self.networks(field)
        if self.links is not None:
            by_cell, local = self.links(field)
            centre, link = centre.index_add(1, self.unknowns, by_cell, alpha=GAIN), link.add(local, alpha=GAIN)
        scale = self.log_scale.exp().split(sizes)
        means = self.centre().view(-1).split(sizes)
        wander = scale[0] * field
        changes = torch.cat([wander, scale[1] * centre, scale[2] * (correction + link), scale[1] * (centre + own)], 1)
        # Draws are rows up to here, where elementwise work is fastest, and columns for the sparse products.
        rows = torch.addcmul(torch.cat([*means, means[1]]), self.signs, changes)
        fields, centres, corrections, parameters = rows.view(2 * pairs, -1).T.contiguous().split([*sizes, sizes[1]])
        centres, parameters, mean = map(self._by_cell, (centres, parameters, means[1]))
        return Sample(fields, centres, corrections, parameters, mean, wander)

    def entropy(self) -> Tensor:
        """Less a constant."""
        return self.log_scale.sum() + _LowRankEntropy.apply(*self.factors.parameters())

    def _by_cell(self, values: Tensor) -> Tensor:
        return values if len(values) == len(self.unknowns) else values.index_select(0, self.unknowns)


class _LowRankEntropy(torch.autograd.Function):
    """``Σ ½ log det (I + g² F Fᵀ)``, whose gradient is one product for each factor."""

    @staticmethod
    def forward(ctx: Any, *factors: Tensor) -> Tensor:
        grams = torch.stack([factor @ factor.T for factor in factors]).mul_(GAIN**2)
        grams.diagonal(dim1=1, dim2=2).add_(1)
        ctx.save_for_backward(torch.linalg.inv_ex(grams).inverse, *factors)
        return torch.linalg.cholesky_ex(grams).L.diagonal(dim1=1, dim2=2).log().sum()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, ...]:
        inverses, *factors = ctx.saved_tensors
        return tuple(inverse @ factor for inverse, factor in zip(inverses * (GAIN**2 * gradient), factors, strict=True))
