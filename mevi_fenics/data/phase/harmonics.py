"""The harmonic of images taken at evenly spaced times, and how well it explains them.

With N offsets over one period, u(t) = ū + Re(U exp(iωt)) gives U = (2/N) Σ uₖ exp(-2πik/N). The
mean ū, which for MR phase is the background, drops out.
"""

from itertools import product

import numpy as np

FITTED = 3  # numbers for each voxel: the mean, and two of the amplitude
WEAK = 0.5  # of the power above noise: with less in the first harmonic, the user is warned
_FEWEST_UNCLIPPED = 4  # one more than is fitted


def turns(count: int, cycles: float = 1) -> np.ndarray:
    """exp(iωt) at `count` even times over this many cycles."""
    return np.exp(2j * np.pi * cycles * np.arange(count) / count)


def amplitude(values: np.ndarray) -> np.ndarray:
    """U, from offsets along the last axis."""
    weights = 2 / values.shape[-1] * turns(values.shape[-1]).conj()
    return values @ weights.real + 1j * (values @ weights.imag)


def at_offsets(amplitudes: np.ndarray, count: int) -> np.ndarray:
    """Re(U exp(iωt)), with the offsets along a new last axis."""
    return (amplitudes[..., None] * turns(count)).real


def aliases(count: int) -> np.ndarray:
    """The amplitudes that wrapped phase hides: but for a constant, they add whole turns.

    Only 3, 4 and 6 offsets have others than 0.
    """
    if count not in (3, 4, 6):
        return np.zeros(1, dtype=complex)
    shifts = 2 * np.pi * np.array(list(product(range(-2, 3), repeat=count)))
    return np.unique(amplitude(shifts[residual_variance(shifts) < 1e-9]).round(9))


def residual(values: np.ndarray) -> np.ndarray:
    """What the mean and the first harmonic leave."""
    harmonic = at_offsets(amplitude(values), values.shape[-1])
    return values - values.mean(axis=-1, keepdims=True) - harmonic


def residual_variance(values: np.ndarray) -> np.ndarray:
    """Each voxel's unbiased noise variance in one image. Three offsets leave none, and give 0."""
    return (residual(values) ** 2).sum(axis=-1) / max(values.shape[-1] - FITTED, 1)


def share(values: np.ndarray) -> float:
    """The first harmonic's share of the power that varies in time."""
    varying = values.var(axis=-1).sum()
    return float(1 - (residual(values) ** 2).mean(axis=-1).sum() / varying) if varying else 0.0


def share_above_noise(values: np.ndarray) -> float:
    """`share`, rescaled so that white noise has 0 and a pure wave 1."""
    of_noise = 2 / (values.shape[-1] - 1)
    return (share(values) - of_noise) / (1 - of_noise) if of_noise < 1 else 1.0


def clipped(values: np.ndarray) -> np.ndarray:
    """Marks the values at an end of a display's range, which pile up and spoil the sinusoid."""
    found = np.zeros(values.shape, dtype=bool)
    misfit = residual_variance(values)
    usual = np.median(misfit)
    for end in (values.min(), values.max()):
        at_end = values == end
        spoilt = misfit[at_end.any(axis=-1)].mean() > 4 * usual + 1e-6 * values.var()
        if not spoilt:
            continue
        next_to_end = np.count_nonzero(np.abs(values - end) == 1)
        if at_end.sum() > values.shape[-1] + 2 * next_to_end:
            found |= at_end
    return found


def amplitude_without(values: np.ndarray, unusable: np.ndarray) -> np.ndarray:
    """U by least squares on the usable offsets of (n, N) values. NaN where too few are left."""
    phases = turns(values.shape[-1])
    design = np.column_stack([np.ones(len(phases)), phases.real, -phases.imag])
    enough = (~unusable).sum(axis=-1) >= _FEWEST_UNCLIPPED
    used = design * ~unusable[enough, :, None]
    fit = np.linalg.solve(used.mT @ used, used.mT @ values[enough, :, None])[..., 0]
    found = np.full(len(values), np.nan, dtype=complex)
    found[enough] = fit[:, 1] + 1j * fit[:, 2]
    return found


def neighbour_correlation(amplitudes: np.ndarray, inside: np.ndarray) -> float:
    """How alike neighbouring voxels are, from 0 for noise to 1 for a well resolved wave."""
    centred = np.where(inside, amplitudes - amplitudes[inside].mean(), 0)
    power = np.vdot(centred, centred).real
    if not power:
        return 0.0
    overlaps = []
    for axis in range(inside.ndim):
        image = np.moveaxis(centred, axis, 0)
        overlaps.append(abs(np.vdot(image[1:], image[:-1])))
    return float(max(overlaps) / power)
