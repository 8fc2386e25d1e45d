"""The linear path from each cell's nodes to its own parameters and stress, beside the networks."""

import numpy as np
import torch
from torch import Tensor, nn

from mevi_fenics.fem.operators import Operators


class Links(nn.Module):
    """One small matrix for each cell and experiment. They start at zero.

    A cell's stress and modulus depend mostly on its own strain, so their dependence on the field has full rank. A
    perceptron carries only as many directions as its narrowest layer is wide.

    Args:
        ops: The mesh's operators.
        experiments: Their number.
        unknowns: For each (cell, parameter), the unknown that gives it. Cells may share one.
        dtype: Of the weights.
    """

    dofs: Tensor
    shares: Tensor

    def __init__(self, ops: Operators, experiments: int, unknowns: np.ndarray, dtype: torch.dtype) -> None:
        super().__init__()
        cells, like = ops.shape[0], torch.empty(0, dtype=dtype, device="cpu")
        self._outputs = [len(unknowns) // cells, int(np.prod(ops.shape[1:]))]
        # Cells are the last axis, along which elementwise work is fastest.
        dofs = ops.dofs.T[:, None] + ops.size * np.arange(experiments)[:, None]
        self.register_buffer("dofs", torch.tensor(dofs.ravel(), device="cpu"), persistent=False)
        self.register_buffer("shares", like.new_tensor(np.bincount(unknowns)[unknowns] ** -0.5), persistent=False)
        self.weights = nn.Parameter(like.new_zeros(len(dofs), sum(self._outputs), experiments, cells))

    def forward(self, fields: Tensor) -> tuple[Tensor, Tensor]:
        """From (draws, values) of all fields, to rows by (cell, parameter) and by (experiment, cell, entry).

        The first is scaled so that the sum over the cells that share an unknown is as large as one cell's term.
        """
        nodal = fields.index_select(1, self.dofs).view(len(fields), -1, 1, *self.weights.shape[2:])
        parameters, stresses = (nodal * self.weights).sum(1).movedim(1, -1).split(self._outputs, -1)
        return self.shares * parameters.sum(1).flatten(1), stresses.flatten(1)
