"""A solver whose cost is linear in the number of experiments, which share only the parameters θ::

    [ P   D₁ᵀ  D₂ᵀ ] [θ ]   [r₀]
    [ D₁  K₁       ] [x₁] = [r₁]        S = P + Σ Hᵢ,   Hᵢ = −Dᵢᵀ Kᵢ⁻¹ Dᵢ
    [ D₂       K₂  ] [x₂]   [r₂]

Factorised whole, N experiments cost N³ times one, since θ ties their fields together at every node.
Here each Kᵢ is factorised alone, and ``S θ = r₀ − Σ Dᵢᵀ Kᵢ⁻¹ rᵢ`` is solved by block conjugate
gradients (O'Leary, 1980). S is the posterior precision of θ. The preconditioner is that of N copies
of one experiment, ``P + N Hⱼ``, which is one more sparse factorisation. The search directions are
kept, so later right-hand sides take fewer iterations.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from mevi_fenics.linalg.direct import Direct, Unknowns

TOLERANCE = 0.02
"""The error of θ over θ, both in the norm of S. The draws' own sampling error is several times as
large."""
MOST_ITERATIONS, MOST_DIRECTIONS = 500, 800
PROBES, LANCZOS_STEPS = 32, 10
"""For the determinant."""


class _Entries(NamedTuple):
    """A sparse matrix that is made of some of the system's entries.

    Attributes:
        which: Their numbers.
        places: The place of each among the matrix's stored values.
        matrix: The pattern.
    """

    which: np.ndarray
    places: np.ndarray
    matrix: sp.csr_array

    @classmethod
    def of(
        cls,
        which: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
        shape: tuple[int, int],
    ) -> "_Entries":
        keys, places = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
        pattern = sp.csr_array((np.ones(len(keys)), np.divmod(keys, shape[1])), shape)
        return cls(which, places, pattern)

    def filled(self, values: np.ndarray) -> sp.csr_array:
        summed = np.bincount(self.places, values[self.which], self.matrix.nnz).astype(float)
        return sp.csr_array((summed, self.matrix.indices, self.matrix.indptr), self.matrix.shape)


class _Part(NamedTuple):
    """One experiment.

    Attributes:
        place: The range of its unknowns.
        which: The numbers of the entries of its K.
        solver: The factors of K.
        coupling: Its D.
    """

    place: slice
    which: np.ndarray
    solver: Direct
    coupling: _Entries


class Condensed:
    """Solves a symmetric system of this shape, given as for `Direct`.

    Args:
        comm: The ranks that share the matrix.
        unknowns: Those of the matrix.
        rows: The entries' rows.
        columns: The entries' columns.
        places: Of each experiment's unknowns. They follow θ.
        typical: The number of the experiment that stands for all in the preconditioner.
        wide: As for `Direct`, of one experiment.

    Attributes:
        iterations: How many were taken so far. Each solves once with every experiment's factors.
    """

    def __init__(
        self,
        comm: Any,
        unknowns: Unknowns,
        rows: np.ndarray,
        columns: np.ndarray,
        places: list[slice],
        *,
        typical: int = 0,
        wide: bool = False,
    ) -> None:
        self._comm = comm
        self._size = size = places[0].start
        self.iterations = 0
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        # An entry's home is 0 if it lies in P, and else the number of its experiment, from 1.
        lengths = [size, *(place.stop - place.start for place in places)]
        homes = np.repeat(np.arange(len(places) + 1, dtype=np.int16), lengths)[high]
        shared, *by_part = np.split(
            np.argsort(homes, kind="stable").astype(np.int32),
            np.cumsum(np.bincount(homes, minlength=len(places) + 1))[:-1],
        )
        self._prior = _Entries.of(shared, low[shared], high[shared], (size, size))
        self._parts = []
        for place, entries in zip(places, by_part, strict=True):
            own, tied = entries[low[entries] >= size], entries[low[entries] < size]
            start, length = place.start, place.stop - place.start
            its_unknowns = unknowns.at(place)
            solver = Direct(comm, its_unknowns, low[own] - start, high[own] - start, wide=wide)
            coupling = _Entries.of(tied, high[tied] - start, low[tied], (length, size))
            self._parts.append(_Part(place, own, solver, coupling))

        place = places[typical]
        self._typical = np.r_[shared, by_part[typical]]

        def renumbered(numbers: np.ndarray) -> np.ndarray:
            """The numbers of unknowns, once the typical experiment's directly follow θ."""
            return np.where(numbers < size, numbers, numbers - place.start + size)

        together = Unknowns.joined([unknowns.at(slice(size)), unknowns.at(place)])
        pattern = renumbered(low[self._typical]), renumbered(high[self._typical])
        self._preconditioner = Direct(comm, together, *pattern, wide=wide)
        self._chosen, self._padding = typical, place.stop - place.start
        self._guess = np.empty((size, 0))

    def factor(self, values: np.ndarray) -> None:
        """Factorise each experiment and the preconditioner, with this rank's values."""
        upper = self._prior.filled(values)
        self._precision = (upper + sp.triu(upper, 1).T).tocsr()
        self._couplings = [part.coupling.filled(values) for part in self._parts]
        for part in self._parts:
            part.solver.factor(values[part.which])
        typical = values[self._typical]
        typical[: len(self._prior.which)] /= len(self._parts)
        self._preconditioner.factor(typical)
        self._directions = self._images = np.empty((self._size, 0))

    def solve(self, share: np.ndarray, *, checked: bool = False) -> np.ndarray:
        """As `Direct.solve`. The experiments' equations hold exactly, and θ to `TOLERANCE`."""
        answer = np.empty(share.shape)
        answer[: self._size] = shared = self._shared(self._condensed(share, checked), checked)
        for part, coupling in zip(self._parts, self._couplings, strict=True):
            answer[part.place] = part.solver.solve(share[part.place] - coupling @ shared)
        return answer

    def log_determinant(self, kicks: Callable[[int], np.ndarray]) -> float:
        """The log of the absolute determinant. Unless θ is short, it is good only to a few units.

        With B the preconditioned S and r of covariance B, ``log det B`` is the mean of
        ``rᵀ B⁻¹ log(B) r``. Lanczos quadrature gives that form (Ubaru, Chen and Saad, 2017).

        Args:
            kicks: Gives this rank's share of so many right-hand sides, whose solutions are draws of
                the posterior.
        """
        own = [part.solver.log_determinant() for part in self._parts]
        if self._size <= PROBES * LANCZOS_STEPS:
            return float(sum(own) + np.linalg.slogdet(self._product(np.eye(self._size)))[1])
        of_one_copy = self._preconditioner.log_determinant() - own[self._chosen]
        preconditioner = of_one_copy + self._size * np.log(len(own))
        matrices, norms = self._lanczos(self._condensed(kicks(PROBES), False))
        values, vectors = np.linalg.eigh(matrices)
        values = np.maximum(values, 1 / len(own))  # S holds one of the preconditioner's N copies
        forms = norms * (vectors[:, 0] ** 2 * np.log(values) / values).sum(1)
        return float(sum(own) + preconditioner + np.mean(forms))

    def close(self) -> None:
        """Free the factors now."""
        self._preconditioner.close()
        for part in self._parts:
            part.solver.close()

    def _condensed(self, share: np.ndarray, checked: bool) -> np.ndarray:
        """The right-hand sides of S."""
        right = share[: self._size].copy()
        for part, coupling in zip(self._parts, self._couplings, strict=True):
            right -= coupling.T @ part.solver.solve(share[part.place], checked=checked)
        return self._summed(right)

    def _lanczos(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each column, the tridiagonal matrix of the preconditioned S, and its squared norm."""
        matrices = np.zeros((vector.shape[1], LANCZOS_STEPS + 1, LANCZOS_STEPS + 1))
        last = 0 * vector
        for k in range(LANCZOS_STEPS):
            search = self._preconditioned(vector, False)
            length = np.sqrt(abs(np.einsum("ns,ns->s", search, vector))) + 1e-300
            vector, search = vector / length, search / length
            matrices[:, k + 1, k] = length
            image = self._product(search)
            matrices[:, k + 1, k + 1] = diagonal = np.einsum("ns,ns->s", image, search)
            vector, last = image - diagonal * vector - length * last, vector
        return matrices[:, 1:, 1:], matrices[:, 1, 0] ** 2

    def _shared(self, right: np.ndarray, checked: bool) -> np.ndarray:
        """``S⁻¹ right``. The directions are orthonormal in S, so a projection on them is best."""
        first = not self._directions.size
        # The last step's draws came from the same random numbers.
        if first and self._guess.shape == right.shape:
            self._extend(self._guess)
        weights = self._directions.T @ right
        answer, residual = self._directions @ weights, right - self._images @ weights
        for iteration in range(MOST_ITERATIONS):
            search = self._preconditioned(residual, checked and not iteration)
            errors = np.einsum("ns,ns->s", search, residual)
            sizes = np.einsum("ns,ns->s", answer, right)
            wanting = errors > TOLERANCE**2 * sizes
            if not wanting.any():
                self._guess = answer if first else self._guess
                return answer
            directions, images = self._extend(search[:, wanting])
            weights = directions.T @ residual
            answer, residual = answer + directions @ weights, residual - images @ weights
        message = "The iteration on the parameters that the experiments share did not converge."
        raise FloatingPointError(message)

    def _extend(self, search: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add what is new in these vectors to the directions. Returns that, and S times it."""
        self.iterations += 1
        old, old_images = self._directions[:, -MOST_DIRECTIONS:], self._images[:, -MOST_DIRECTIONS:]
        search = search - old @ (old_images.T @ search)
        images = self._product(search)
        gram = search.T @ images
        scales = 1 / np.sqrt(abs(np.diag(gram)) + 1e-300)
        values, vectors = np.linalg.eigh(scales[:, None] * (gram + gram.T) / 2 * scales)
        independent = values > 1e-6 * values[-1]
        mix = scales[:, None] * vectors[:, independent] / np.sqrt(values[independent])
        directions, images = search @ mix, images @ mix
        self._directions = np.hstack([old, directions])
        self._images = np.hstack([old_images, images])
        return directions, images

    def _product(self, vectors: np.ndarray) -> np.ndarray:
        """S times (θ, columns) vectors."""
        total = self._precision @ vectors
        for part, coupling in zip(self._parts, self._couplings, strict=True):
            total -= coupling.T @ part.solver.solve(coupling @ vectors)
        return self._summed(total)

    def _preconditioned(self, residual: np.ndarray, checked: bool) -> np.ndarray:
        share = np.pad(residual * (self._comm.rank == 0), ((0, self._padding), (0, 0)))
        return self._preconditioner.solve(share, checked=checked)[: self._size] / len(self._parts)

    def _summed(self, share: np.ndarray) -> np.ndarray:
        share = np.ascontiguousarray(share)
        self._comm.Allreduce(MPI.IN_PLACE, share)
        return share
