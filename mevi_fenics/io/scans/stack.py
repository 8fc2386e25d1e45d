"""Making the slices and directions of an MR scan into one field, or taking one slice out of them."""

import numpy as np

from mevi_fenics.data.phase import harmonics, slices
from mevi_fenics.data.phase.divergence import Cancellation, Divergence
from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.naming import lengths
from mevi_fenics.io.scans.options import ScanOptions
from mevi_fenics.io.scans.scan import Scan, Wave
from mevi_fenics.model.observations import VoxelGrid
from mevi_fenics.result.quality import KEEPS_VOLUME

_CANCELS = 0.5  # the divergence over its terms, in power, under which a reading of the directions explains the data
_FAR_LESS = 0.5  # of the divergence, which a correction must leave at most
_DELAY = 0.1  # rad. Smaller delays are within what differences between slices get wrong
_IRREGULAR = 0.4  # rad, from one pair of slices to the next. A wave's own advance changes more slowly
_SUSPECT = 0.6  # rad for each slice: a wave of ten slices, heading straight across them
_APART = 3.0  # pixels between slices. A wave of a dozen pixels then has under four slices to a wavelength


def choose_slice(scan: Scan, options: ScanOptions, inside: np.ndarray) -> int | None:
    """The slice to fit alone: the one asked for, or the largest of a 2D scan. None stands for the whole stack."""
    count = inside.shape[2]
    if options.slice not in (None, "all") and int(options.slice or 0) > count:
        raise InputError(f"slice is {options.slice}, but the scan has {count}. They are counted from 1.")
    if count == 1 or options.slice == "all":
        return None
    if options.slice is not None:
        return int(options.slice) - 1
    grid, (offsets, directions) = scan.blank().grid, scan.images.shape[3:5]
    if grid is None or min(inside.shape) == 1 or scan.times is not None or offsets == 1 or directions == 3:
        return None
    *within, between = np.linalg.norm(_steps(grid, options), axis=0)
    if between <= _APART * max(within):
        return None
    sizes = inside.sum(axis=(0, 1))
    k = max(range(count), key=lambda k: (sizes[k], -abs(k - (count - 1) / 2)))
    scan.warnings.append(
        f"The slices are {between / max(within):.2g} pixels apart, too far to follow a wave across them. Slice {k + 1} "
        f'of {count} is fitted alone. Set slice to another number, or to "all" for a volume.'
    )
    return k


def join(scan: Scan, waves: list[Wave], options: ScanOptions, *, was_wrapped: bool) -> None:
    """Turn the directions of a volume's waves the right way, and put its slices at one time."""
    if min(scan.images.shape[:3]) == 1 or (scan.images.shape[3] == 1 and not options.slice_phases):
        return
    correction, cancellations = _directions(scan, waves, options)
    aliases = harmonics.aliases(scan.images.shape[3] if was_wrapped else 1)
    for wave, cancellation in zip(waves, cancellations, strict=True):
        inside, delays = wave.inside(), _delays(scan, wave, cancellation, options.slice_phases)
        joined = slices.undelayed(slices.unaliased(wave.amplitudes, inside, delays, aliases), delays)
        if options.slice_phases is not False and (motion := slices.jitter(joined, inside)) is not None:
            joined -= motion
            wave.notes.append("Each slice had a small motion of its own, which was removed.")
        wave.amplitudes = joined if correction is None else joined @ correction


def _directions(
    scan: Scan, waves: list[Wave], options: ScanOptions
) -> tuple[np.ndarray | None, list[Cancellation | None]]:
    """Any matrix that corrects the stored directions, and each wave's cancellation if it says something."""
    geometry = _geometry(scan, options)
    if geometry is None:
        return None, [None] * len(waves)
    as_read, spacing = geometry
    divergences = [Divergence(wave.amplitudes, wave.inside(), spacing) for wave in waves]
    first = divergences[0]
    turning, correction, best = as_read, None, first.best()
    allowed = best if options.components is None else first.best(as_read)
    if _is_far_better(best, allowed):  # signs that were fitted to a wrong order would mean nothing
        scan.warnings.append(
            f"{KEEPS_VOLUME}, and these data do so far better if the directions are {_named(best)} than "
            f"with components = {options.components!r}, which was used. Leave components out to use those."
        )
    elif _is_far_better(allowed, first.of(as_read)):
        turning, correction = allowed.turning, allowed.turning @ np.linalg.inv(as_read)
        scan.warnings.append(
            f"{KEEPS_VOLUME}, so the directions are taken as {_named(allowed)}, along the voxel axes. "
            "Check that against the sequence."
        )
    cancellations = [divergence.of(turning) for divergence in divergences]
    scan.are_directions_known = cancellations[0].share < _CANCELS
    return correction, [cancellation if cancellation.share < _CANCELS else None for cancellation in cancellations]


def _geometry(scan: Scan, options: ScanOptions) -> tuple[np.ndarray, np.ndarray] | None:
    """What takes three stored directions to the voxel axes as the scan is read now, and the voxel's sizes."""
    if scan.images.shape[4] != 3:
        return None
    probe = np.zeros((*scan.images.shape[:3], 3), dtype=complex)
    probe.reshape(-1, 3)[:3] = np.eye(3)
    samples = scan.locate(probe, None)
    if samples.grid is None or samples.components != (0, 1, 2):
        return None
    steps = _steps(samples.grid, options)
    spacing = np.linalg.norm(steps, axis=0)
    return samples.values[:3].real @ np.linalg.inv(steps / spacing).T, spacing


def _steps(grid: VoxelGrid, options: ScanOptions) -> np.ndarray:
    """From a volume's voxel to its three neighbours, as columns."""
    steps = grid.to_points[:3, :3]
    if isinstance(options.pixel_size, list | tuple) and len(options.pixel_size) == 3:
        sizes = map(lengths.pixel_size, options.pixel_size)
        steps = steps * np.array([[size * lengths.factor(unit, "mm")] for size, unit in sizes])
    return steps


def _is_far_better(cancellation: Cancellation, other: Cancellation) -> bool:
    return cancellation.share < _CANCELS and cancellation.left < _FAR_LESS * other.left


def _named(cancellation: Cancellation) -> str:
    axes = np.abs(cancellation.turning).argmax(axis=1)
    return ", ".join(
        "-" * int(row[axis] < 0) + "ijk"[axis] for row, axis in zip(cancellation.turning, axes, strict=True)
    )


def _delays(scan: Scan, wave: Wave, cancellation: Cancellation | None, is_forced: bool | None) -> np.ndarray:
    """The delays to undo between neighbouring slices, which are zero unless the data show some."""
    angles, weights = slices.advances(wave.amplitudes, wave.inside())
    if is_forced is False or not weights.any():
        return np.zeros(len(angles))
    if cancellation is not None:
        delays = slices.delays(angles, cancellation)
        is_large = np.average(delays**2, weights=weights) > _DELAY**2
        is_delayed = is_forced or (is_large and cancellation.left < _FAR_LESS * cancellation.left_undelayed)
    else:
        delays = angles
        is_delayed = is_forced or slices.irregularity(angles, weights) > _IRREGULAR
    typical = np.degrees(np.average(np.abs(delays), weights=weights))
    if is_delayed:
        wave.notes.append(f"Each slice had its own wave phase, about {typical:.0f}° from the next. It was removed.")
    if is_delayed and cancellation is None:
        scan.warnings.append(
            "The slices' own phases could not be told from a wave that crosses them, which needs three directions. "
            "Both were removed, so the stiffness may read high."
        )
    elif cancellation is None and typical > np.degrees(_SUSPECT):
        scan.warnings.append(
            f"The wave advances by {typical:.0f}° from slice to slice. If that is the scanner's timing, the stiffness "
            "reads low: set slice_phases = true."
        )
    return delays if is_delayed else np.zeros(len(angles))
