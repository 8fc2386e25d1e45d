"""The mask and the magnitude that come with a scan: telling them from its wave, and putting them on its voxels."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mevi_fenics.data.phase import harmonics, tissue
from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import formats
from mevi_fenics.io.readers.cleaning import masking
from mevi_fenics.io.readers.failures import reading
from mevi_fenics.io.readers.formats import nifti
from mevi_fenics.io.readers.options import FILE_OPTIONS
from mevi_fenics.io.readers.sources import Source
from mevi_fenics.io.scans import dicom, images, sources
from mevi_fenics.io.scans.options import ScanOptions
from mevi_fenics.io.scans.scan import Scan

_WORDS: dict[str, str | None] = {"mask": "mask", "imag": "imaginary_file", "imaginary": "imaginary_file", "real": None}
_WORDS |= dict.fromkeys(("mag", "magn", "magnitude"), "magnitude")
_PHASE_ENDING = re.compile(r"_ph[a-c]?[._]")  # dcm2niix's, which marks no magnitude


def by_name(paths: list[Path], options: ScanOptions) -> tuple[list[Path], ScanOptions, list[str]]:
    """Of several NIfTI files, those of the wave; the options with the companions that are among them; and warnings."""
    roles = {path: _role(path, paths) for path in paths}
    waves = [path for path, role in roles.items() if role is None]
    if len(waves) in (0, len(paths)):
        return paths, options, []
    warnings = []
    for role in FILE_OPTIONS:
        found = [str(path) for path in paths if roles[path] == role]
        if not found or getattr(options, role) is not None:
            continue
        if role == "mask" and found[1:]:
            raise InputError("Several of the files are masks. Choose one with mask.")
        options = options.of(vars(options) | {role: found if found[1:] else found[0]})
        warnings.append(f"The {role} is taken from {len(found)} of the files, by name. To choose, set {role}.")
    if options.quantity is None and all(_PHASE_ENDING.search(path.name) for path in waves):
        options = replace(options, quantity="phase")
    return waves, options, warnings


def _role(path: Path, paths: list[Path]) -> str | None:
    """The option that a file would be given under, or None for the wave. The last word in its name that tells does."""
    words = re.findall("[a-z]+", path.name.lower())
    role = next((_WORDS[word] for word in reversed(words) if word in _WORDS), None)
    if role == "mask" or not any(_PHASE_ENDING.search(other.name) for other in paths):
        return role
    return None if _PHASE_ENDING.search(path.name) else "magnitude"


def among_offsets(scan: Scan) -> None:
    """Take out magnitude images that one series holds before, after or between its offsets, as GE's do."""
    count, directions, frequencies = scan.images.shape[3:]
    if count % 2 or count < 2 * harmonics.FITTED or directions * frequencies > 1 or np.iscomplexobj(scan.images):
        return
    middle = np.nan_to_num(scan.images[:, :, scan.images.shape[2] // 2, :, 0, 0].astype(float))
    late, odd = np.arange(count) >= count // 2, np.arange(count) % 2 == 1
    for half in (late, ~late, odd, ~odd):
        if tissue.are_magnitudes(middle[..., half], middle[..., ~half]):
            scan.magnitude = scan.images[:, :, :, half].mean(axis=(3, 4, 5))
            scan.images = scan.images[:, :, :, ~half]
            scan.warnings.append(f"Of the {count} images of each slice, half stand still, and are taken as magnitude.")
            return


def mask(path: Path, scan: Scan) -> np.ndarray:
    """The (i, j, k) voxels that a file keeps. A NIfTI image is placed by its affine, and an array like the data's."""
    with reading():
        if formats.identify(path) == "nifti":
            return masking.from_file(path, scan.images.shape[:3], _world(scan))
    stored = tuple(scan.images.shape[axis] for axis in scan.file_axes)
    return masking.from_file(path, stored, None).transpose(np.argsort(scan.file_axes).tolist())


def magnitude(source: Source, scan: Scan) -> np.ndarray:
    """The mean of the magnitude images in these files, on the scan's voxels."""
    with reading():
        paths, kind = sources.files(source)
        if kind not in ("dicom", "nifti"):
            raise InputError(
                'It must be NIfTI or DICOM. For an array beside the phase, set variables = {magnitude = "..."}.'
            )
        voxels, affine = dicom.magnitude(paths) if kind == "dicom" else images.stacked(paths)[:2]
    if scan.images.shape[2] == 1 and voxels.shape[2] == scan.images.shape[3] and voxels.ndim == 3:
        voxels = voxels[:, :, None]
    voxels = nifti.on_voxels(voxels, affine, scan.images.shape[:3], _world(scan))
    if not np.iscomplexobj(voxels) and (voxels < 0).mean() > 0.1:
        raise InputError("Many of its values are negative, so it is no magnitude. Are the two files swapped?")
    return np.abs(voxels.astype(np.result_type(voxels, np.float32))).mean(axis=3, dtype=float)


def _world(scan: Scan) -> np.ndarray | None:
    """The scan's affine. Arrays have no place in a scanner."""
    blank = scan.blank()
    return None if blank.grid is None or blank.used else blank.grid.affine
