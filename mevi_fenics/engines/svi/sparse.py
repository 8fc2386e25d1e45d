"""Constant sparse matrices that gradients pass through."""

import warnings
from inspect import signature
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor


class SparseOperator:
    """A constant matrix. ``operator @ x`` takes a vector, or columns, and is differentiable in `x` to any order.

    It works in forward and reverse mode, and under the transforms of `torch.func`.

    Attributes:
        matrix: A sparse CSR tensor.
        transpose: Its transpose, also CSR. The backward pass multiplies by it, and so builds no matrix.
    """

    def __init__(self, matrix: Any, device: torch.device, dtype: torch.dtype) -> None:
        self.matrix, self.transpose = _tensor(matrix, device, dtype), _tensor(matrix.T, device, dtype)

    def __matmul__(self, x: Tensor) -> Tensor:
        return _Product.apply(x, self, False)


class _Product(torch.autograd.Function):
    """The operator comes as a plain object, since `torch.func` wraps tensor arguments and cannot wrap sparse ones."""

    @staticmethod
    def forward(x: Tensor, operator: SparseOperator, transposed: bool) -> Tensor:
        return (operator.transpose if transposed else operator.matrix) @ x.contiguous()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, SparseOperator, bool], output: Tensor) -> None:
        _, ctx.operator, ctx.transposed = inputs

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _Product.apply(gradient, ctx.operator, not ctx.transposed), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return _Product.apply(tangent, ctx.operator, ctx.transposed)

    @staticmethod
    def vmap(info: Any, axes: tuple[int, ...], x: Tensor, *operands: Any) -> tuple[Tensor, int]:
        """The mapped axis joins the columns."""
        x = x.movedim(axes[0], -1)
        return _Product.apply(x.flatten(1), *operands).unflatten(1, x.shape[1:]), x.ndim - 1


# torch asks for this signature at every call, which takes longer than a small product unless it is stored.
vars(_Product.forward)["__signature__"] = signature(_Product.forward)


def _tensor(matrix: Any, device: torch.device, dtype: torch.dtype) -> Tensor:
    csr = sp.csr_array(matrix, copy=True)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    offsets, columns = (torch.tensor(a.astype(np.int32), device=device) for a in (csr.indptr, csr.indices))
    values = torch.tensor(csr.data, dtype=dtype, device=device)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
        warnings.filterwarnings("ignore", "Sparse invariant checks")  # torch 2.11 says so even when told not to check
        return torch.sparse_csr_tensor(offsets, columns, values, csr.shape, device=device, check_invariants=False)
