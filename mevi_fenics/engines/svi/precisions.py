"""Gamma factors for the precisions λ and θ, updated in closed form."""

import numpy as np
import torch
from torch import Tensor, nn

MEMORY = 30
"""The steps that the running mean of the squared residuals looks back over."""


class Precisions(nn.Module):
    """Gamma factors for precisions. Each has a ``Gamma(prior, prior)`` prior, and governs `count` normal residuals.

    The best factor has shape ``prior + count / 2`` and rate ``prior + ⟨Σ r²⟩ / 2``. A step has too few draws to give
    ``⟨Σ r²⟩``, so it is a running mean.

    Attributes:
        squares: That running mean.
    """

    squares: Tensor

    def __init__(self, variance: np.ndarray, count: int, prior: float, dtype: torch.dtype) -> None:
        super().__init__()
        self.register_buffer("squares", torch.tensor(np.ascontiguousarray(variance * count), dtype=dtype))
        self._prior, self._count, self._shape = prior, count, prior + count / 2

    def mean(self) -> Tensor:
        """The expected precisions."""
        return self._shape / torch.add(self._prior, self.squares, alpha=0.5)

    def term(self, squares: Tensor) -> Tensor:
        """Their part of the ELBO, less a constant, given an estimate of ``⟨Σ r²⟩``: likelihood, prior and entropy."""
        mean = self.mean()
        rest = torch.sub(self._shape * mean.log(), mean, alpha=self._prior)
        return torch.addcmul(rest, mean, squares, value=-0.5).sum()

    def learn(self, squares: Tensor, least: float = 0.0) -> None:
        """Take a step's estimate of ``⟨Σ r²⟩`` into the running mean, as if each residual had `least` more."""
        self.squares.lerp_(squares + self._count * least**2, 1 / MEMORY)
