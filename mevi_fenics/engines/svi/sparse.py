"""Constant sparse matrices that gradients pass through."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor


class SparseOperator:
    """A constant matrix. ``operator @ x`` takes a vector, or columns, and is differentiable in `x` to any order.

    Attributes:
        matrix: A sparse CSR tensor.
        transpose: Its transpose, also CSR. The backward pass multiplies by it, and so builds no matrix.
    """

    def __init__(self, matrix: Any, device: torch.device, dtype: torch.dtype) -> None:
        self.matrix, self.transpose = _tensor(matrix, device, dtype), _tensor(matrix.T, device, dtype)

    def __matmul__(self, x: Tensor) -> Tensor:
        return _Product.apply(x, self.matrix, self.transpose)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: Tensor, transpose: Tensor) -> Tensor:
        ctx.operands = transpose, matrix
        return matrix @ x.contiguous()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _Product.apply(gradient, *ctx.operands), None, None


def _tensor(matrix: Any, device: torch.device, dtype: torch.dtype) -> Tensor:
    csr = sp.csr_array(matrix, copy=True)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    offsets, columns = (torch.tensor(a.astype(np.int32), device=device) for a in (csr.indptr, csr.indices))
    values = torch.tensor(csr.data, dtype=dtype, device=device)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
        return torch.sparse_csr_tensor(offsets, columns, values, csr.shape, device=device, check_invariants=False)
