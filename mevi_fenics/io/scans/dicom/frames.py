"""The images in DICOM files, each with the little of its header that is needed."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.datadict import keyword_dict
from pydicom.tag import BaseTag, Tag

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import limits
from mevi_fenics.io.text import suggestion

MIXED = "These are mixed series:"


@dataclass(frozen=True)
class Frame:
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


def load(paths: list[Path], tags: dict[str, BaseTag]) -> list[Frame]:
    """The images in these files, each with its values of `tags`."""
    frames: list[Frame] = []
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
        raise InputError(f"{MIXED} the images are of several patients or studies. Name the folder of one scan.")
    return frames


def _in_file(dataset: pydicom.Dataset, tags: dict[str, BaseTag]) -> Iterator[Frame]:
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
        yield Frame(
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


def tag_of(name: str) -> BaseTag:
    """The tag that a keyword or a pair of hexadecimal numbers names."""
    if match := re.fullmatch(r"\(?\s*(?:0x)?([0-9a-f]{4})\s*,?\s*(?:0x)?([0-9a-f]{4})\s*\)?", name, re.IGNORECASE):
        return Tag(int(match[1], 16), int(match[2], 16))
    if name not in keyword_dict:
        hint = suggestion(name, keyword_dict, or_list=False)
        raise InputError(f'tags: {name!r} is no DICOM keyword, nor a tag such as "0018,1060".{hint}')
    return Tag(name)
