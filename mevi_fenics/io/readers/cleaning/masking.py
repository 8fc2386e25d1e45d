"""Which voxels or rows belong to the specimen."""

from pathlib import Path

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import formats
from mevi_fenics.io.readers.failures import naming, reading
from mevi_fenics.io.readers.naming import roles
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples


def mark_outside(samples: Samples, options: ReadOptions) -> None:
    """Mark what lies outside the masks, or else an image's background. No point may have been dropped yet."""
    inside = samples.mask
    if inside is not None and "mask" not in {**(options.columns or {}), **(options.variables or {})}:
        name = samples.used["mask"]
        if "valid" not in name.lower() and not inside.all():  # programs differ on whether a mask keeps or removes
            inside = _guessed(inside, samples, roles.leaf(name))
    if options.mask is not None:
        with naming(f"The mask {options.mask}"):
            shape, affine = samples.shape or (len(samples.points),), samples.grid.affine if samples.grid else None
            kept = from_file(Path(options.mask).expanduser(), shape, affine).ravel()
        inside = kept if inside is None else inside & kept
    if inside is not None:
        samples.failed = {"outside the mask": ~inside, **samples.failed}
    elif (background := _background(samples)) is not None:
        samples.failed["zero background"] = background
        samples.warnings.append("Areas of exact zeros are dropped as background. To keep them, give a mask.")


def check_zeros(samples: Samples) -> None:
    """Warn if listed points are exactly at rest over an area, which is how many programs write what they masked."""
    is_zero = ~(samples.values if samples.unaligned is None else samples.unaligned).any(axis=1)
    gdim = samples.points.shape[1]
    patch = 3**gdim  # a point of a grid, with those around it
    if is_zero.all() or is_zero.sum() < patch or len(samples.shape or ()) > 1 or samples.is_scalar:
        return
    from scipy.spatial import KDTree

    _, near = KDTree(samples.points).query(samples.points[is_zero][:: is_zero.sum() // 2000 + 1], k=patch)
    zero_patches = near[is_zero[near].all(axis=1)]
    at_rest = samples.points[zero_patches]
    # A clamped edge or face is at rest too, but has a dimension less.
    if len(at_rest) and (np.linalg.matrix_rank(at_rest - at_rest[:, :1], rtol=0.1) == gdim).any():
        samples.warnings.append(
            "The displacement is exactly zero over an area. If it was not measured there, "
            'drop those points with crop, mask or keep, as in keep = "|u| > 0".'
        )


def _guessed(is_set: np.ndarray, samples: Samples, name: str) -> np.ndarray | None:
    """What a mask of unknown sense keeps: where it is set, unless nothing was measured just there."""
    is_measured = np.nan_to_num(samples.values).any(axis=1)
    inside, action = is_set, "Points where it is zero are dropped"
    if not is_set.any():
        samples.warnings.append(f"{name!r} looks like a mask. It is zero everywhere, and not used.")
        return None
    if is_measured.any() and not is_measured[is_set].any():
        inside, action = ~is_set, "Nothing is measured where it is set, so those points are dropped"
    samples.warnings.append(f'{name!r} looks like a mask. {action}. To choose, set keep, as in keep = "{name} == 0".')
    return inside


def from_file(path: Path, shape: tuple[int, ...], affine: np.ndarray | None) -> np.ndarray:
    """Where an image is not zero. It lies on the grid of data that have this shape, and this affine if any."""
    with reading():
        kind = formats.identify(path)
        if kind in ("table", "workbook") and not formats.is_bare(path, ReadOptions()):
            raise InputError('It is a table. Use an image or an array, or a column: columns = {mask = "..."}.')
        if kind == "nifti":
            nifti = formats.module("nifti")
            mask = nifti.on_voxels(*nifti.load(path)[:2], shape, affine)
        else:
            mask = formats.bare(path, ReadOptions()).only("mask")
    if mask.squeeze().shape != tuple(size for size in shape if size > 1):
        raise InputError(f"It has shape {mask.shape}, but the data have shape {shape}. Make it on the same grid.")
    return np.nan_to_num(mask).reshape(shape) != 0


def fills_an_area(marked: np.ndarray) -> bool:
    """Whether an image is marked in a square or a cube of neighbours. A mere line or face is a clamped boundary."""
    filled = marked.squeeze()
    for _ in filled.shape:
        filled = np.moveaxis(filled[1:] & filled[:-1], 0, -1)
    return bool(filled.any())


def _background(samples: Samples) -> np.ndarray | None:
    """An image's exact zeros, if they fill an area."""
    shape = tuple(size for size in samples.shape or () if size > 1)
    zero = ~samples.values.any(axis=1)
    is_measured = np.isfinite(samples.values).all(axis=1)
    for failed in samples.failed.values():
        is_measured &= ~failed
    zero &= is_measured
    if len(shape) < 2 or np.array_equal(zero, is_measured):  # a frame at rest
        return None
    return zero if fills_an_area(zero.reshape(shape)) else None
