"""Scans in DICOM series.

Only what lays the images out is read from a header: no name, number or date of a patient or a study is kept, and no
message quotes a header's value or a file's name.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pydicom
from pydicom.datadict import keyword_dict
from pydicom.tag import BaseTag, Tag

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.samples import Samples
from mevi_fenics.io.scans import images
from mevi_fenics.io.scans.options import ScanOptions
from mevi_fenics.io.scans.scan import Scan
from mevi_fenics.io.text import suggestion

_SAME_SLICE = 0.01  # mm
_UNEVEN = 0.02  # of the step between slices
_TO_NIFTI = np.diag([-1.0, -1.0, 1.0, 1.0])  # DICOM's x and y run left and back, NIfTI's right and forward
_MIXED = "These are mixed series:"


@dataclass(frozen=True)
class _Frame:
    """One image.

    Attributes:
        pixels: (columns, rows).
        steps: (3, 2), from one column and from one row to the next, in mm.
        corner: The first pixel's centre, in mm.
        thickness: Of the slice, in mm.
        kind: "phase", "magnitude", or "" if the header does not say.
        study: A hash that is the same for one patient and study.
        series: A hash that is the same within a series.
        rank: Its place in the order of acquisition.
        keys: For each letter of `tags`, what it is sorted by.
    """

    pixels: np.ndarray
    steps: np.ndarray
    corner: np.ndarray
    thickness: float
    kind: str
    study: int
    series: int
    rank: tuple[float, ...]
    keys: dict[str, tuple]


def read(paths: list[Path], options: ScanOptions, frequencies: int) -> Scan:
    """The scan in these files: its phase images, with any magnitude images that lie among them."""
    frames = _frames(paths, {letter: _tag(name) for letter, name in (options.tags or {}).items()})
    phase = [frame for frame in frames if frame.kind == "phase"]
    waves = phase or [frame for frame in frames if not frame.kind] or frames
    if not phase and waves[0].kind == "magnitude" and options.quantity is None:
        raise InputError(
            "The headers call all of these magnitude images. Name the folder of the phase images; "
            "or, if these do show the wave, set quantity."
        )
    slices, affine = _slices(waves)
    voxels, order = _sorted(slices, options)
    header = nibabel.Nifti1Header()
    header.set_xyzt_units("mm")
    header.set_sform(affine, code="scanner")
    scan = images.from_voxels(voxels, affine, header, options.but(axis_order="xyz" + order), frequencies)
    if _lacks_an_offset(waves, frames):
        scan.warnings.append("The images' numbers or times have a gap. If an offset is missing, the wave is misread.")
    place = scan.place

    def from_dicom(values: np.ndarray) -> Samples:
        samples = place(values)
        samples.format = "DICOM"
        return samples

    scan.place, scan.quantity = from_dicom, "phase" if phase else None
    if phase and (bright := [frame for frame in frames if frame.kind == "magnitude"]):
        scan.magnitude, its_affine = _mean(bright)
        if scan.magnitude.shape != voxels.shape[:3] or not images.same_place(its_affine, affine):
            raise InputError(f"{_MIXED} the magnitude images do not lie where the phase images do. Name one scan.")
    return scan


def magnitude(paths: list[Path]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the images that are not phase, and their affine."""
    frames = [frame for frame in _frames(paths, {}) if frame.kind != "phase"]
    if not frames:
        raise InputError("The headers call all of these phase images.")
    return _mean(frames)


def _lacks_an_offset(waves: list[_Frame], frames: list[_Frame]) -> bool:
    """Whether the values of the offsets' tag, or else the instance numbers of the first series, step unevenly."""
    if "t" in waves[0].keys:
        keys = {frame.keys["t"] for frame in waves}
        steps = np.diff(sorted(key[1] for key in keys if len(key) == 2 and not key[0]))
    else:
        steps = np.diff(sorted({frame.rank[1] for frame in frames if frame.series == waves[0].series}))
    return bool(steps.size and steps.max() > 1.5 * steps.min())


def _mean(frames: list[_Frame]) -> tuple[np.ndarray, np.ndarray]:
    slices, affine = _slices(frames)
    return np.stack([np.mean([frame.pixels for frame in each], axis=0) for each in slices], axis=2), affine


def _slices(frames: list[_Frame]) -> tuple[list[list[_Frame]], np.ndarray]:
    """The frames of each slice, from the lowest along the normal, and the affine of the stack."""
    first = frames[0]
    for frame in frames:
        if frame.pixels.shape != first.pixels.shape or not np.allclose(frame.steps, first.steps, atol=1e-3):
            raise InputError(f"{_MIXED} the images differ in size or orientation. Name the folder of one scan.")
    normal = np.cross(*first.steps.T)
    normal /= np.linalg.norm(normal)
    slices: list[list[_Frame]] = []
    for frame in sorted(frames, key=lambda frame: frame.corner @ normal):
        if not slices or np.linalg.norm(frame.corner - slices[-1][0].corner) > _SAME_SLICE:
            slices.append([])
        slices[-1].append(frame)
    corners = np.array([each[0].corner for each in slices])
    step = (corners[-1] - corners[0]) / (len(slices) - 1) if slices[1:] else normal * first.thickness
    if (
        abs(step @ normal) < _SAME_SLICE
        or (np.abs(np.diff(corners, axis=0) - step) > _UNEVEN * abs(step @ normal)).any()
    ):
        raise InputError("The slices are not evenly spaced: one is missing, or these are mixed series.")
    affine = np.eye(4)
    affine[:3] = np.column_stack([first.steps, step, corners[0]])
    return slices, _TO_NIFTI @ affine


def _sorted(slices: list[list[_Frame]], options: ScanOptions) -> tuple[np.ndarray, str]:
    """The voxels and the letters of their further axes. Images that no tag tells apart are in the order acquired."""
    tagged = "".join(options.tags or {})
    rest = "".join(a for a in options.axis_order or "t" if a in "tcf" and a not in tagged)
    rest = rest if "t" in rest + tagged else "t" + rest
    levels = [sorted({frame.keys[letter] for each in slices for frame in each}) for letter in tagged]
    groups = defaultdict(list)
    for number, each in enumerate(slices):
        for frame in sorted(each, key=lambda frame: frame.rank):
            groups[number, *(level.index(frame.keys[a]) for a, level in zip(tagged, levels, strict=True))].append(frame)
    counts = {len(group) for group in groups.values()}
    shape = (len(slices), *map(len, levels))
    if len(counts) > 1 or len(groups) != np.prod(shape):
        what = "combination of slice and tags" if tagged else "slice"
        raise InputError(f"Not every {what} has the same number of images: one is missing, or these are mixed series.")
    count = counts.pop()
    for group in groups.values():
        series = len({frame.series for frame in group})
        if len({(frame.series, frame.rank) for frame in group}) < count:
            raise InputError(
                "Some images have the same number, so they are copies or their order is unknown. Set tags."
            )
        if 1 < series < count and not options.offsets:
            raise InputError(
                f"{_MIXED} the images belong to {series} of them. Name the folder of one; "
                'or, if each is a direction, set tags = {c = "SeriesNumber"}.'
            )
    if not rest and count > 1:
        rest = next((letter for letter in "cf" if letter not in tagged and (letter == "f" or count <= 3)), "")
        if rest != "c" and "f" not in (options.axis_order or ""):
            raise InputError(f"The tags leave {count} images of each slice alike. Name a tag for their c or f too.")
    pixels = np.array([[frame.pixels for frame in groups[key]] for key in sorted(groups)])
    voxels = np.moveaxis(pixels.reshape(*shape, *pixels.shape[1:]), (-2, -1), (0, 1))
    return voxels, tagged + rest


def _frames(paths: list[Path], tags: dict[str, BaseTag]) -> list[_Frame]:
    frames: list[_Frame] = []
    for number, path in enumerate(paths, 1):
        try:
            with warnings.catch_warnings(action="ignore"):  # pydicom's quote the values of a header
                frames += _in_file(pydicom.dcmread(path, force=True), tags)
        except (InputError, MemoryError, PermissionError):
            raise
        except Exception:  # of many classes, and they too may quote a header
            raise InputError(f"DICOM file {number} of {len(paths)} is damaged or cut off. Export it again.") from None
        limits.check_shape((len(frames), *frames[-1].pixels.shape) if frames else ())
    if not frames:
        raise InputError("The DICOM files hold no image.")
    if len({frame.study for frame in frames}) > 1:
        raise InputError(f"{_MIXED} the images are of several patients or studies. Name the folder of one scan.")
    return frames


def _in_file(dataset: pydicom.Dataset, tags: dict[str, BaseTag]) -> Iterator[_Frame]:
    if "Rows" not in dataset:  # a directory, a report or a presentation state
        return
    if "MOSAIC" in dataset.get("ImageType", ()):
        raise InputError("The slices are tiled in a Siemens mosaic. Convert the series to NIfTI, as dcm2niix does.")
    if dataset.get("SamplesPerPixel", 1) != 1:
        raise InputError("Some images are in colour, as screen captures are. Name the folder of the phase images.")
    count = int(dataset.get("NumberOfFrames") or 1)
    limits.check_shape((count, dataset.Rows, dataset.Columns))
    shared = list(dataset.get("SharedFunctionalGroupsSequence", ()))
    each = dataset.get("PerFrameFunctionalGroupsSequence")
    for index, pixels in enumerate(_pixels(dataset).reshape(count, dataset.Rows, dataset.Columns)):
        header = _Header([*([each[index]] if each else []), *shared], dataset)
        across, down = np.reshape(header.numbers("ImageOrientationPatient", [1, 0, 0, 0, 1, 0]), (2, 3))
        between_rows, between_columns = header.spacing()
        slope, intercept = (
            header.numbers(f"Rescale{name}", [usual])[0] for name, usual in (("Slope", 1), ("Intercept", 0))
        )
        yield _Frame(
            pixels=(pixels.T * slope + intercept).astype(np.float32),
            steps=np.column_stack([across * between_columns, down * between_rows]),
            corner=header.numbers("ImagePositionPatient", [0, 0, *header.numbers("SliceLocation", [0])]),
            thickness=header.numbers("SliceThickness", [1])[0] or 1.0,
            kind=header.kind(),
            study=hash((str(dataset.get("PatientID")), str(dataset.get("StudyInstanceUID")))),
            series=hash((str(dataset.get("SeriesInstanceUID")), str(dataset.get("SeriesNumber")))),
            rank=(*header.numbers("SeriesNumber", [0]), *header.numbers("InstanceNumber", [0]), index),
            keys={letter: header.key(tag, letter) for letter, tag in tags.items()},
        )


def _pixels(dataset: pydicom.Dataset) -> np.ndarray:
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian).value
    if syntax.is_compressed and not pydicom.pixels.get_decoder(syntax).is_available:
        raise InputError(
            f"The images are compressed as {syntax.name}. Install a decoder with `pip install python-gdcm`, "
            "or export them uncompressed."
        )
    return dataset.pixel_array


class _Header:
    """The elements that apply to one frame: its own, then those that frames share, then the file's."""

    def __init__(self, groups: list[pydicom.Dataset], dataset: pydicom.Dataset) -> None:
        self._dataset = dataset
        self._grouped = {element.tag: element.value for group in groups[::-1] for element in group.iterall()}

    def value(self, tag: BaseTag | str) -> Any:
        tag = Tag(tag)
        if tag in self._grouped:
            return self._grouped[tag]
        return self._dataset[tag].value if tag in self._dataset else None

    def numbers(self, keyword: str, usual: list[float]) -> np.ndarray:
        value = self.value(keyword)
        return np.array(usual if value is None or value == "" else value, dtype=float).ravel()

    def spacing(self) -> np.ndarray:
        spacing = self.numbers("PixelSpacing", [])
        if len(spacing) != 2 or not (spacing > 0).all():
            raise InputError("Some images have no PixelSpacing, so they are not the scanner's originals.")
        return spacing

    def kind(self) -> str:
        """From the standard's own element, or from the words that vendors add to the image's type."""
        words = {str(word).upper() for name in ("ImageType", "FrameType") for word in np.ravel(self.value(name))}
        component = self.value("ComplexImageComponent")
        words = {component} if component in ("PHASE", "MAGNITUDE") else words
        if words & {"P", "PHASE", "PHASE MAP"}:
            return "phase"
        return "magnitude" if words & {"M", "MAGNITUDE"} else ""

    def key(self, tag: BaseTag, letter: str) -> tuple:
        """What to sort by: the numbers in an element, and its text in natural order."""
        value = self.value(tag)
        if value is None or value == "":
            raise InputError(f"tags: some images have no value for {letter} in {tag}. Choose another tag.")
        text = value.decode("latin-1").strip("\0 ") if isinstance(value, bytes) else value
        try:
            return 0, *np.array(text, dtype=float).ravel().tolist()
        except ValueError:
            if isinstance(value, bytes) and not text.isprintable():  # a private number, of a type that the file omits
                return 0, int.from_bytes(value, "little")
            return 1, *(int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", str(text))))


def _tag(name: str) -> BaseTag:
    if match := re.fullmatch(r"\(?\s*(?:0x)?([0-9a-f]{4})\s*,?\s*(?:0x)?([0-9a-f]{4})\s*\)?", name, re.IGNORECASE):
        return Tag(int(match[1], 16), int(match[2], 16))
    if name not in keyword_dict:
        hint = suggestion(name, keyword_dict, or_list=False)
        raise InputError(f'tags: {name!r} is no DICOM keyword, nor a tag such as "0018,1060".{hint}')
    return Tag(name)
