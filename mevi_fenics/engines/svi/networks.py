"""The two perceptrons that carry the field's departure from its mean to the parameters and to the stress."""

from collections.abc import Sequence
from itertools import batched, pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional


class Networks(nn.Module):
    """Perceptrons with one input, and LayerNorm and SiLU in each hidden layer. Each starts as the zero function.

    Each has its own weights, but their hidden layers are computed as one batch. Only the odd part of each is used,
    ``f(x) − f(−x)``: a constant part would compete with the mean, which is a parameter of its own.
    """

    def __init__(
        self, inputs: int, hidden: Sequence[int], outputs: Sequence[int], generator: torch.Generator, dtype: torch.dtype
    ) -> None:
        super().__init__()
        like, count = torch.empty(0, dtype=dtype, device="cpu"), len(outputs)
        self.hidden = nn.ParameterList()
        for before, width in pairwise([inputs, *hidden]):
            weight = like.new_empty(count, before, width).normal_(generator=generator)
            self.hidden.extend([weight, like.new_ones(count, 1, width), like.new_zeros(count, 1, width)])
        self.last = nn.ParameterList(like.new_zeros(hidden[-1], size) for size in outputs)

    def forward(self, x: Tensor) -> list[Tensor]:
        """From (draws, inputs) to each network's (draws, outputs)."""
        x = torch.cat([x, -x]).expand(len(self.last), -1, -1)
        for weight, gain, bias in batched(self.hidden.parameters(), 3):
            x = functional.silu(torch.addcmul(bias, gain, functional.layer_norm(torch.bmm(x, weight), gain.shape[2:])))
        plus, minus = x.chunk(2, 1)
        features = (plus - minus) * (0.3 / x.shape[2] ** 0.5)
        return [
            torch.mm(feature, last) for feature, last in zip(features.unbind(), self.last.parameters(), strict=True)
        ]
