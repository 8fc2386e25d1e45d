"""Principal stretches of a batch of deformation gradients, and the stresses that go with them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Stretches:
    """The spectral form ``FᵀF = Σ λᵢ² Nᵢ ⊗ Nᵢ`` at n points.

    The points run along the last axis here, which makes products of small matrices several times
    faster.

    Attributes:
        gradient: (gdim, gdim, n), F.
        logs: (gdim, n), the logarithms of the principal stretches λ.
        axes: (gdim, gdim, n), the directions N as columns.
    """

    gradient: np.ndarray
    logs: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, gradient: np.ndarray) -> "Stretches":
        """Decompose (n, gdim, gdim) deformation gradients."""
        gradient = _points_last(gradient)
        squares, axes = _eigen(_product(gradient.swapaxes(0, 1), gradient))
        return cls(gradient, np.log(np.maximum(squares, np.finfo(float).eps)) / 2, axes)

    @property
    def log_strain(self) -> np.ndarray:
        """(n, gdim, gdim), Hencky's strain ``E = Σ log λᵢ Nᵢ ⊗ Nᵢ``."""
        return np.moveaxis(_product(self.axes * self.logs, self._rows), 2, 0)

    def nominal(self, conjugate: np.ndarray) -> np.ndarray:
        """The (n, gdim, gdim) first Piola–Kirchhoff stress ``P = T : ∂E/∂F``.

        T is the stress that is work-`conjugate` to Hencky's strain E.

        In the axes N, the second Piola–Kirchhoff stress is ``Sᵢⱼ = Tᵢⱼ d / (λᵢ λⱼ sinh d)``, with
        ``d = log λᵢ − log λⱼ``.
        """
        difference = abs(self.logs[:, None] - self.logs) + np.finfo(float).eps
        inverse = np.exp(-self.logs)
        factors = difference / np.sinh(difference) * inverse[:, None] * inverse
        in_axes = _product(self._rows, _points_last(conjugate), self.axes)
        return np.moveaxis(_product(self.gradient, self.axes, factors * in_axes, self._rows), 2, 0)

    def nominal_of_principal(self, kirchhoff: np.ndarray) -> np.ndarray:
        """The (n, gdim, gdim) first Piola–Kirchhoff stress.

        Args:
            kirchhoff: (gdim, n), the principal values of the Kirchhoff stress.
        """
        second = kirchhoff * np.exp(-2 * self.logs)
        return np.moveaxis(_product(self.gradient, self.axes * second, self._rows), 2, 0)

    @property
    def _rows(self) -> np.ndarray:
        return self.axes.swapaxes(0, 1)


def _points_last(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(matrices, 0, 2))


def _product(*matrices: np.ndarray) -> np.ndarray:
    """The product of (gdim, gdim, n) matrices at each point, taken from the left."""
    product = matrices[0]
    for factor in matrices[1:]:
        product = np.einsum("ijn,jkn->ikn", product, factor)
    return product


def _eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `numpy.linalg.eigh`, which is ten times slower than the closed form in 2D."""
    if len(matrices) == 3:
        values, vectors = np.linalg.eigh(np.moveaxis(matrices, 2, 0))
        return values.T, _points_last(vectors)
    (first, shear), (_, second) = matrices
    middle = (first + second) / 2
    radius = np.hypot((first - second) / 2, shear)
    angle = np.arctan2(2 * shear, first - second) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([middle - radius, middle + radius]), np.array([[-sin, cos], [cos, sin]])
