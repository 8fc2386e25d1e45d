"""What incompressibility says about a stack of slices: which way each direction points, and each slice's timing.

Tissue has div u = 0. Between two slices a distance h apart, with D the divergence within a slice, that is

    w₀ - (h/2) D₀ = (w₁ + (h/2) D₁) exp(-iδ),

where w is the motion across them and δ is how much later in the cycle the second was imaged. No smoothness could
tell a steady δ from a wave that crosses the slices, but this does.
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
    """The products of all the terms that any reading of three directions could need, for each pair of slices."""

    def __init__(self, amplitudes: np.ndarray, inside: np.ndarray, spacing: np.ndarray) -> None:
        """From (i, j, k, 3) amplitudes, and the voxel's three sizes."""
        core = ndimage.binary_erosion(inside, np.ones((3, 3, 1)))
        amplitudes = np.where(inside[..., None], amplitudes, 0).astype(np.complex64)
        terms = [self._terms(amplitudes[:, :, k], spacing) for k in range(inside.shape[2])]
        self._products = np.zeros((inside.shape[2] - 1, 18, 18), dtype=complex)
        for k, products in enumerate(self._products):
            both = core[:, :, k] & core[:, :, k + 1]
            if both.sum() >= _FEWEST_VOXELS:
                # One smoothing of all the terms keeps the equation between them, up to the mask's edge.
                weight = ndimage.gaussian_filter(both.astype(float), _SMOOTHING[:2])[both, None]
                pair = np.concatenate(terms[k : k + 2], axis=-1) * both[..., None]
                pair = ndimage.gaussian_filter(pair, _SMOOTHING)[both] / weight
                pair -= pair.mean(axis=0)  # each slice may have a constant of its own
                products[:] = pair.conj().T @ pair

    def of(self, turning: np.ndarray) -> Cancellation:
        """The balance for one reading."""
        along_i, along_j, across = np.eye(3)[:, :, None] * turning.T[:, None, :]
        first = np.r_[(across - along_i - along_j).ravel(), np.zeros(9)]
        second = np.r_[np.zeros(9), (across + along_i + along_j).ravel()]
        overlap = first @ self._products @ second
        total = (first @ self._products @ first + second @ self._products @ second).real
        delays, left = np.angle(overlap), float((total - 2 * np.abs(overlap)).sum())
        undo = np.exp(-1j * delays)[:, None]
        terms = 0.0
        for term, sign in ((along_i, 1), (along_j, 1), (across, -1)):
            vector = np.hstack([np.broadcast_to(sign * term.ravel(), (len(undo), 9)), undo * term.ravel()])
            terms += np.einsum("ka,kab,kb->", vector.conj(), self._products, vector).real
        undelayed = float((total - 2 * overlap.real).sum())
        return Cancellation(turning, delays, np.abs(overlap), left, undelayed, left / terms if terms > 0 else 1.0)

    def best(self, order: np.ndarray | None = None) -> Cancellation:
        """The reading that leaves the least, among all signs, and all orders of the directions or this 3×3 one."""
        orders = [np.eye(3)[list(each)] for each in permutations(range(3))] if order is None else [order]
        readings = (self.of(each * (*signs, 1)) for each in orders for signs in product((1, -1), repeat=2))
        return min(readings, key=lambda balance: balance.left)

    @staticmethod
    def _terms(image: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        """(h/2) ∂ᵢu, (h/2) ∂ⱼu and u for each direction. Simpson's weights make the differences of fourth order."""
        along = [ndimage.convolve1d(image, _SIMPSON, axis=axis) for axis in (0, 1)]
        slopes = [np.gradient(along[1 - axis], axis=axis) * float(spacing[2] / spacing[axis] / 2) for axis in (0, 1)]
        return np.concatenate([*slopes, ndimage.convolve1d(along[0], _SIMPSON, axis=1)], axis=-1)
