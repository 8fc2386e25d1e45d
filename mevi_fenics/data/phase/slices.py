"""What sets one slice of a scan off from the next: its own time in the cycle, and its own constant.

Slices are imaged one after another, so that slice k holds exp(iθₖ) U + cₖ, where cₖ is the patient's motion
meanwhile. Amplitudes here are (i, j, k, directions).
"""

import numpy as np

from mevi_fenics.data.phase.divergence import Cancellation
from mevi_fenics.data.phase.wraps import wrap

_SCATTER = 0.15  # rad: what pulsation does to the delays of a living brain
_ROUGH = 2.3  # third differences over second, in power: 3.3 for noise, and under 2 for a wave of over four slices
_WORTH_REMOVING = 0.1  # of the roughness across slices


def advances(amplitudes: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle by which each slice leads the one before, through its delay and the wave's travel, and its weight."""
    overlaps = np.zeros(inside.shape[2] - 1, dtype=complex)
    for k in range(len(overlaps)):
        if (both := inside[:, :, k] & inside[:, :, k + 1]).any():
            pair = amplitudes[:, :, k : k + 2][both]
            pair = pair - pair.mean(axis=0)
            overlaps[k] = np.vdot(pair[:, 0], pair[:, 1])
    return np.angle(overlaps), np.abs(overlaps)


def irregularity(angles: np.ndarray, weights: np.ndarray) -> float:
    """The root mean square change of the angles from one pair of slices to the next."""
    both = np.minimum(weights[1:], weights[:-1])
    return float(np.sqrt(np.average(wrap(np.diff(angles)) ** 2, weights=both))) if both.any() else 0.0


def delays(angles: np.ndarray, cancellation: Cancellation) -> np.ndarray:
    """Those that the divergence gives: one for all if they agree, as when slices are imaged in their order.

    A pair of slices too small for a divergence takes its advance among `angles`.
    """
    common = np.angle(cancellation.weights @ np.exp(1j * cancellation.delays))
    if np.average(wrap(cancellation.delays - common) ** 2, weights=cancellation.weights) < _SCATTER**2:
        return np.full(len(angles), common)
    return np.where(cancellation.weights > 0, cancellation.delays, angles)


def unaliased(amplitudes: np.ndarray, inside: np.ndarray, between: np.ndarray, aliases: np.ndarray) -> np.ndarray:
    """With one of `aliases` added to each slice and direction, so that it joins its neighbour towards the largest.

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
        if (both := inside[:, :, k] & inside[:, :, settled]).any():
            gap = (amplitudes[:, :, settled][both] * np.exp(1j * delay) - amplitudes[:, :, k][both]).mean(axis=0)
            amplitudes[:, :, k] += aliases[np.abs(gap[:, None] - aliases).argmin(axis=1)]
    return amplitudes


def undelayed(amplitudes: np.ndarray, between: np.ndarray) -> np.ndarray:
    """With every slice at the first one's time, from the delays between neighbours."""
    return amplitudes * np.exp(-1j * np.r_[0, np.cumsum(between)])[:, None]


def jitter(amplitudes: np.ndarray, inside: np.ndarray) -> np.ndarray | None:
    """The (k, directions) constants that make the slices rough, or None if there are none to speak of.

    With s the mean third difference across slices and T the matrix that takes it, c = Tᵀ (T Tᵀ + I)⁻¹ s. That is all
    of a constant that alternates, half of one with a period of six slices, and 2% of one with twelve. Small slices
    count for less, since over them the wave itself is nearly constant.
    """
    if inside.shape[2] < 4:
        return None
    (second, counts, _), (third, third_counts, power) = (_differences(amplitudes, inside, order) for order in (2, 3))
    if not third_counts.any():
        return None
    explained = third_counts @ (np.abs(third) ** 2).sum(axis=1)
    is_rough = explained / third_counts.sum() > _ROUGH * counts @ (np.abs(second) ** 2).sum(axis=1) / counts.sum()
    if explained <= _WORTH_REMOVING * power or not is_rough:
        return None
    take = np.diff(np.eye(inside.shape[2]), 3, axis=0)[third_counts > 0]
    doubt = (third_counts.max() / third_counts[third_counts > 0]) ** 2
    return take.T @ np.linalg.solve(take @ take.T + np.diag(doubt), third[third_counts > 0])


def _differences(amplitudes: np.ndarray, inside: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Across slices: the mean for each run of slices, how many voxels it has, and the sum of all their squares."""
    whole = np.lib.stride_tricks.sliding_window_view(inside, order + 1, axis=2).all(axis=-1)
    differences = np.where(whole[..., None], np.diff(amplitudes, order, axis=2), 0)
    counts = whole.sum(axis=(0, 1))
    return (
        differences.sum(axis=(0, 1)) / np.maximum(counts, 1)[:, None],
        counts,
        float((np.abs(differences) ** 2).sum()),
    )
