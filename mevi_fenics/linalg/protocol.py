"""What the posterior asks of a linear solver."""

from collections.abc import Callable
from typing import Protocol

import numpy as np


class Solver(Protocol):
    """The inverse of one symmetric operator, whether by factors or with no matrix."""

    def solve(self, share: np.ndarray, *, checked: bool = False) -> np.ndarray:
        """Solve for the sum of the ranks' (unknowns, columns) right-hand sides.

        Every rank gets the whole answer. If `checked`, the solver measures its error, and tries
        harder where that is large.
        """
        ...

    def close(self) -> None:
        """Free its memory now."""
        ...


class Factoriser(Solver, Protocol):
    """A solver for a sparse matrix whose pattern is fixed, and whose values change."""

    def factor(self, values: np.ndarray) -> None:
        """Take these values for this rank's entries."""
        ...

    def log_determinant(self, kicks: Callable[[int], np.ndarray]) -> float:
        """The logarithm of the absolute determinant.

        A solver that estimates it asks `kicks` for so many right-hand sides, whose solutions are
        draws.
        """
        ...
