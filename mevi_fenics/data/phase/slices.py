"""What sets one slice of a scan off from the next: its own time in the cycle, and its own motion.

Slices are imaged one after another, so that slice k holds exp(iθₖ) U + cₖ, where cₖ is the
patient's smooth motion meanwhile. Amplitudes here are (i, j, k, directions).
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mevi_fenics.data.phase.divergence import Cancellation
from mevi_fenics.data.phase.wraps import wrap

_DELAY_SCATTER = 0.15
"""In radians, what pulsation does to the delays of a living brain."""
_ROUGH_POWER_RATIO = 1.75
"""The power of the fourth differences over that of the third, from which slices are rough. It is
half of what noise gives, and what a wave of 4.3 slices gives."""
_BLUR_PIXELS = 3.0
"""The blur that a slice's own motion survives, and the edge of a ventricle does not."""
_WORTH_REMOVING = 0.1
"""The least share of the roughness across slices that is smooth within them, if it is removed."""


def advances(amplitudes: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle by which each slice leads the one before, and the weight of that angle.

    The lead is the slice's delay plus the wave's travel.
    """
    overlaps = np.zeros(inside.shape[2] - 1, dtype=complex)
    for k in range(len(overlaps)):
        both = inside[:, :, k] & inside[:, :, k + 1]
        if both.any():
            pair = amplitudes[:, :, k : k + 2][both]
            pair = pair - pair.mean(axis=0)
            overlaps[k] = np.vdot(pair[:, 0], pair[:, 1])
    return np.angle(overlaps), np.abs(overlaps)


def irregularity(angles: np.ndarray, weights: np.ndarray) -> float:
    """The root mean square change of the angles from one pair of slices to the next."""
    both = np.minimum(weights[1:], weights[:-1])
    if not both.any():
        return 0.0
    return float(np.sqrt(np.average(wrap(np.diff(angles)) ** 2, weights=both)))


def delays(angles: np.ndarray, cancellation: Cancellation) -> np.ndarray:
    """The delays between neighbouring slices that the divergence gives.

    One serves for all if they agree, as when slices are imaged in their order. A pair of slices too
    small for a divergence takes its advance among `angles`.
    """
    common = np.angle(cancellation.weights @ np.exp(1j * cancellation.delays))
    variance = np.average(wrap(cancellation.delays - common) ** 2, weights=cancellation.weights)
    if variance < _DELAY_SCATTER**2:
        return np.full(len(angles), common)
    return np.where(cancellation.weights > 0, cancellation.delays, angles)


def unaliased(
    amplitudes: np.ndarray,
    inside: np.ndarray,
    between: np.ndarray,
    aliases: np.ndarray,
) -> np.ndarray:
    """The amplitudes with one of `aliases` added to each slice and direction.

    Each slice takes the alias that joins it to its neighbour towards the largest slice.

    Args:
        amplitudes: From slices that were unwrapped one by one.
        inside: (i, j, k).
        between: The delays between neighbours, which are still in the amplitudes.
        aliases: The constants that wrapped phase cannot show.
    """
    amplitudes, largest = amplitudes.copy(), int(inside.sum(axis=(0, 1)).argmax())
    upwards = [(k, k - 1, between[k - 1]) for k in range(largest + 1, inside.shape[2])]
    downwards = [(k, k + 1, -between[k]) for k in reversed(range(largest))]
    for k, settled, delay in upwards + downwards:
        both = inside[:, :, k] & inside[:, :, settled]
        if both.any():
            expected = amplitudes[:, :, settled][both] * np.exp(1j * delay)
            gap = (expected - amplitudes[:, :, k][both]).mean(axis=0)
            amplitudes[:, :, k] += aliases[np.abs(gap[:, None] - aliases).argmin(axis=1)]
    return amplitudes


def undelayed(amplitudes: np.ndarray, between: np.ndarray) -> np.ndarray:
    """The amplitudes at the first slice's time, from the delays between neighbours."""
    return amplitudes * np.exp(-1j * np.r_[0, np.cumsum(between)])[:, None]


def jitter(amplitudes: np.ndarray, inside: np.ndarray) -> np.ndarray | None:
    """What each slice's own motion adds to the amplitudes, or None if there is none to speak of.

    A pulse or a nod is smooth within a slice, and independent of the next slice's. With s the
    smooth part of the third differences across slices, and T the matrix that takes them, it is
    ``c = Tᵀ (T Tᵀ + I)⁻¹ s``. That is all of a motion that alternates, half of one with a period of
    six slices, and 2% of one with twelve. Small slices count for less.
    """
    third = _differences(amplitudes, inside, 3)
    if third.smooth_power <= _WORTH_REMOVING * third.power:
        return None
    # The wave fills the lower differences, so the highest two that the stack allows are compared.
    fourth = _differences(amplitudes, inside, 4)
    if fourth.counts.any():
        lower, higher = third, fourth
    else:
        lower, higher = _differences(amplitudes, inside, 2), third
    if higher.smooth_power <= _ROUGH_POWER_RATIO * lower.smooth_power:
        return None
    seen = third.counts > 0
    take = np.diff(np.eye(inside.shape[2]), 3, axis=0)[seen]
    doubt = (third.counts.max() / third.counts[seen]) ** 2
    return take.T @ np.linalg.inv(take @ take.T + np.diag(doubt)) @ third.smooth[:, :, seen]


class _Differences(NamedTuple):
    """Differences across slices. A run is the slices that one of them spans.

    Attributes:
        smooth: (i, j, runs, directions), their part that is smooth within a slice.
        counts: The voxels that all slices of each run have.
        smooth_power: The mean square of that part in the median run. An interface along the slices
            is rough too, but only in a few runs.
        power: The same of the whole differences.
    """

    smooth: np.ndarray
    counts: np.ndarray
    smooth_power: float
    power: float


def _differences(amplitudes: np.ndarray, inside: np.ndarray, order: int) -> _Differences:
    differences = np.diff(amplitudes.astype(np.complex64), order, axis=2)
    whole = np.ones(differences.shape[:3], dtype=bool)
    for first in range(order + 1):
        whole &= inside[:, :, first : first + whole.shape[2]]
    counts, weights = whole.sum(axis=(0, 1)), whole[..., None].astype(np.float32)
    if not counts.any():
        return _Differences(differences, counts, 0.0, 0.0)
    differences[~whole] = 0
    smooth = _blurred(differences) / (_blurred(weights) + 1e-30)

    def in_median_run(values: np.ndarray) -> float:
        squares = (weights * np.abs(values) ** 2).sum(axis=(0, 1, 3))
        return float(np.median(squares[counts > 0] / counts[counts > 0]))

    return _Differences(smooth, counts, in_median_run(smooth), in_median_run(differences))


def _blurred(values: np.ndarray) -> np.ndarray:
    """Blur within each slice. A trace of its mean is added, which alone reaches far from tissue."""
    blurred = ndimage.gaussian_filter(values, _BLUR_PIXELS, axes=(0, 1))
    return blurred + 1e-3 * values.mean(axis=(0, 1))
