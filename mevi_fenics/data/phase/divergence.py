"""What incompressibility says of a stack of slices: its directions' axes, and its slices' timing.

Tissue has div u = 0. Between two slices a distance h apart, with D the divergence within a slice,
that is

    w₀ - (h/2) D₀ = (w₁ + (h/2) D₁) exp(-iδ),

where w is the motion across them and δ is how much later in the cycle the second was imaged. No
smoothness could tell a steady δ from a wave that crosses the slices, but this equation does.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy import ndimage

_SMOOTHING = (1.0, 1.0, 0.0)  # voxels. Noise would otherwise swamp the derivatives
_SIMPSON = (1 / 6, 4 / 6, 1 / 6)
_FEWEST_VOXELS = 25  # that two slices share, for their δ to mean anything


@dataclass(frozen=True)
class Cancellation:
    """How well one reading of the directions makes the divergence vanish.

    Attributes:
        turning: 3×3, such that ``stored @ turning`` lies along the voxel axes.
        delays: δ between each slice and the next.
        weights: How much wave each δ rests on.
        left: The squared divergence, once the delays are undone.
        left_undelayed: The same with no delays.
        share: `left` over the squares of the three terms. It is near 1 if they do not cancel.
    """

    turning: np.ndarray
    delays: np.ndarray
    weights: np.ndarray
    left: float
    left_undelayed: float
    share: float


class Divergence:
    """For each pair of slices, the products of all terms that a reading of the directions needs."""

    def __init__(self, amplitudes: np.ndarray, inside: np.ndarray, spacing: np.ndarray) -> None:
        """From (i, j, k, 3) amplitudes, and the voxel's three sizes."""
        core = ndimage.binary_erosion(inside, np.ones((3, 3, 1)))
        amplitudes = np.where(inside[..., None], amplitudes, 0).astype(np.complex64)
        terms = [self._terms(amplitudes[:, :, k], spacing) for k in range(inside.shape[2])]
        self._products = np.zeros((inside.shape[2] - 1, 18, 18), dtype=complex)
        for k, products in enumerate(self._products):
            both = core[:, :, k] & core[:, :, k + 1]
            if both.sum() >= _FEWEST_VOXELS:
                # Smoothing all terms alike keeps the equation between them, up to the mask's edge.
                weight = ndimage.gaussian_filter(both.astype(float), _SMOOTHING[:2])[both, None]
                pair = np.concatenate(terms[k : k + 2], axis=-1) * both[..., None]
                pair = ndimage.gaussian_filter(pair, _SMOOTHING)[both] / weight
                pair -= pair.mean(axis=0)  # each slice may have a constant of its own
                products[:] = pair.conj().T @ pair

    def of(self, turning: np.ndarray) -> Cancellation:
        """How well the divergence cancels if ``stored @ turning`` lies along the voxel axes."""
        along_i, along_j, across = np.eye(3)[:, :, None] * turning.T[:, None, :]
        first = np.r_[(across - along_i - along_j).ravel(), np.zeros(9)]
        second = np.r_[np.zeros(9), (across + along_i + along_j).ravel()]
        overlap = first @ self._products @ second
        total = (first @ self._products @ first + second @ self._products @ second).real
        delays, weights = np.angle(overlap), np.abs(overlap)
        left = float((total - 2 * weights).sum())
        undelayed = float((total - 2 * overlap.real).sum())

        undo = np.exp(-1j * delays)[:, None]
        squares = 0.0
        for term, sign in ((along_i, 1), (along_j, 1), (across, -1)):
            in_first = np.broadcast_to(sign * term.ravel(), (len(undo), 9))
            vector = np.hstack([in_first, undo * term.ravel()])
            squares += np.einsum("ka,kab,kb->", vector.conj(), self._products, vector).real
        share = left / squares if squares > 0 else 1.0
        return Cancellation(turning, delays, weights, left, undelayed, share)

    def best(self, order: np.ndarray | None = None) -> Cancellation:
        """The reading that leaves the least divergence.

        All signs are tried, with this 3×3 `order` of the directions or else with every order.
        """
        every_order = np.eye(3)[list(permutations(range(3))), :]
        orders = list(every_order) if order is None else [order]
        readings = []
        for permutation, sign_i, sign_j in product(orders, (1, -1), (1, -1)):
            readings.append(self.of(permutation * (sign_i, sign_j, 1)))
        return min(readings, key=lambda reading: reading.left)

    @staticmethod
    def _terms(image: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        """(h/2) ∂ᵢu, (h/2) ∂ⱼu and u for each direction, to fourth order by Simpson's weights."""
        mean_i = ndimage.convolve1d(image, _SIMPSON, axis=0)
        mean_j = ndimage.convolve1d(image, _SIMPSON, axis=1)
        slope_i = np.gradient(mean_j, axis=0) * float(spacing[2] / spacing[0] / 2)
        slope_j = np.gradient(mean_i, axis=1) * float(spacing[2] / spacing[1] / 2)
        mean = ndimage.convolve1d(mean_i, _SIMPSON, axis=1)
        return np.concatenate([slope_i, slope_j, mean], axis=-1)
