"""Adam, through torch's functional form.

The class `torch.optim.Adam` imports Triton, which crashes a process that has already drawn with OSMesa.
"""

from collections.abc import Iterable

import torch
from torch.optim.adam import adam


class Adam:
    """Climbs the gradient of some parameters.

    Attributes:
        state: The moments and the count of steps, as ``"NUMBER/NAME"`` for each parameter.
    """

    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        self._parameters = list(parameters)
        self._fused = self._parameters[0].device.type in ("cpu", "cuda")
        self._means, self._squares = ([torch.zeros_like(p) for p in self._parameters] for _ in range(2))
        self._counts = [
            torch.zeros((), dtype=torch.float32, device=p.device if self._fused else "cpu") for p in self._parameters
        ]
        named = {"step": self._counts, "exp_avg": self._means, "exp_avg_sq": self._squares}
        self.state = {f"{i}/{name}": tensor for name, tensors in named.items() for i, tensor in enumerate(tensors)}

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move the parameters, and clear their gradients."""
        gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in self._parameters]
        adam(
            self._parameters,
            gradients,
            self._means,
            self._squares,
            [],
            self._counts,
            fused=self._fused,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=rate,
            weight_decay=0.0,
            eps=1e-8,
            maximize=True,
        )
        for parameter in self._parameters:
            parameter.grad = None
