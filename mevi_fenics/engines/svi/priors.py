"""The parameters' prior, and the map ``m = P θ`` from their unknowns to the cells."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor

from mevi_fenics.engines.svi.guess import Guess
from mevi_fenics.engines.svi.likelihoods import squared
from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.terms.priors import PINNED


class ParameterMap(NamedTuple):
    """P. Values run by (cell, parameter), and a value that cells share takes the place of the first of them.

    Attributes:
        firsts: For each unknown, the first value that it gives.
        unknowns: For each value, its unknown.
    """

    firsts: np.ndarray
    unknowns: np.ndarray

    @classmethod
    def of(cls, model: Discretisation, guess: Guess) -> "ParameterMap":
        """The same map as the linearised posterior has."""
        index = guess.state.priors.index[model.cells.mine].ravel()
        _, firsts, groups = np.unique(index, return_index=True, return_inverse=True)
        return cls(*np.unique(firsts[groups], return_inverse=True))


def has_jumps(guess: Guess) -> np.ndarray:
    """For each parameter, whether its prior is on the jumps between cells."""
    return np.array([prior.kind in ("adaptive", "jumps") for prior in guess.state.priors.each])


class ParameterPrior:
    """``−2 log p = Σ anchor (m − centre)² + Σ θ (B m)²``, where B takes the jumps.

    Beside jumps, the anchor is a vague prior on the field's mean. The `published` model has none there, but for the
    cells whose modulus is known.

    Attributes:
        jumps: B, to values by (jump, parameter that has jumps).
    """

    def __init__(
        self, model: Discretisation, guess: Guess, device: torch.device, dtype: torch.dtype, *, published: bool
    ) -> None:
        cells, priors, tied = model.cells, guess.state.priors.each, has_jumps(guess)
        picks = sp.eye_array(len(tied), format="csr")[tied]
        self.jumps = SparseOperator(sp.kron(cells.jumps[:, cells.mine], picks), device, dtype)
        anchor = np.column_stack([prior.anchor for prior in priors])[cells.mine]
        centre = np.column_stack([prior.centre for prior in priors])[cells.mine]
        if published:
            anchor = np.where(tied & (anchor < PINNED), 0, anchor)
        self._root = torch.tensor(np.sqrt(anchor).reshape(-1, 1), device=device, dtype=dtype)
        self._centre = self._root * self._root.new_tensor(centre.reshape(-1, 1))

    def anchored(self, parameters: Tensor) -> Tensor:
        """The first sum, over all columns of (values, draws) parameters."""
        return squared(parameters * self._root, self._centre)
