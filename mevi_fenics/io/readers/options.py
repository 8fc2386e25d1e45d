"""What a user can tell the readers where a file does not say it."""

import os
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.text import suggestion

FILE_OPTIONS = ("mask", "imaginary_file", "magnitude", "fluid")  # the options that hold a path
QUANTITIES = ("displacement", "velocity", "phase")


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _are_letters(value: Any, allowed: str) -> bool:
    return _is_text(value) and len(set(value) & set(allowed)) == len(value)


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _are_sizes(value: Any) -> bool:
    return _is_text(value) or (isinstance(value, list | tuple) and 1 <= len(value) <= 3 and all(map(_is_text, value)))


def _is_box(value: Any) -> bool:
    try:
        corners = np.array(value, dtype=float)
    except (TypeError, ValueError):
        return False
    return corners.shape in ((2, 2), (2, 3)) and not np.isnan(corners).any()


_RULES = {
    "length_unit": (_is_text, 'a unit such as "mm"'),
    "displacement_unit": (_is_text, 'a unit such as "um"'),
    "pixel_size": (_are_sizes, 'a length with its unit, such as "0.025 mm", or one for each axis'),
    "columns": (
        lambda value: isinstance(value, dict) and all(_is_text(v) or _is_count(v) for v in value.values()),
        'a table of roles and columns, by name or by number from 1, such as {x = "east", y = 2}',
    ),
    "variables": (
        lambda value: isinstance(value, dict) and all(map(_is_text, value.values())),
        'a table of roles and names, such as {points = "P", displacement = "U"}',
    ),
    "axis_order": (lambda value: _are_letters(value, "xyznctfp"), 'different letters of "xyznctfp", such as "cyx"'),
    "components": (
        lambda value: _are_letters(value, "xyz") or _are_letters(value, "ijk"),
        'different letters of "xyz", or of "ijk"',
    ),
    "crop": (_is_box, "two opposite corners, such as [[0, 0], [20, 10]]"),
    "thin": (_is_count, "a whole number from 1"),
    **dict.fromkeys(("deformed", "increments"), (lambda value: isinstance(value, bool), "true or false")),
    "encoding": (_is_text, 'a name such as "cp1251"'),
    "decimal_mark": (lambda value: value in (".", ","), '"." or ","'),
    "keep": (_is_text, 'a condition such as "status == 0"'),
    "frame": (_is_count, "a whole number from 1"),
    "sheet": (_is_text, "the name of a sheet"),
    "vector_frame": (lambda value: str(value).lower() in ("ras", "lps"), '"ras" or "lps"'),
    "quantity": (lambda value: value in QUANTITIES, '"displacement", "velocity" or "phase"'),
    "time_unit": (_is_text, 'a unit such as "ms"'),
    **dict.fromkeys(FILE_OPTIONS, (lambda value: isinstance(value, os.PathLike) or _is_text(value), "a file's path")),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a data file. Most files need none of these.

    Attributes:
        length_unit: The unit of the coordinates, such as "mm" or "px", where the file does not say.
        displacement_unit: The unit of the displacements, where the file does not say and it is not the coordinates'.
        pixel_size: The size of a pixel, such as "0.025 mm", or one size for each of x, y and z.
        columns: The column, by name or by number from 1, for each role: x, y, z, ux, uy, uz, value, mask.
        variables: The array for each role: points, displacement, or any role of a column.
        axis_order: An array's axes: x, y, z, n (point), c (component), t (time), f (frequency), p (real, imag).
        components: The directions to keep, or those of unnamed components, such as "xy"; "ijk" are NIfTI's voxel axes.
        crop: Two opposite corners of the box to keep, in the unit of the result.
        mask: An image file that is non-zero where the data are to be kept.
        thin: Keep one point in this many along each axis.
        imaginary_file: A second file, laid out like the first, that holds the imaginary part.
        deformed: Whether the coordinates are those after deformation.
        encoding: The encoding of a text file, such as "cp1251".
        decimal_mark: "." or ",", where a text file leaves it open.
        keep: Which points to keep by a column or an array, such as "status == 0" or "zncc > 0.8 and flag != 2".
        frame: Which of a file's frames to read, counted from 1.
        increments: Whether each frame of a series holds the displacement since the frame before it.
        sheet: The name of the sheet to read from a workbook.
        vector_frame: "ras" or "lps": the world axes that a NIfTI image's vectors lie along.
        quantity: What a scan holds: "displacement", "velocity", or "phase" for MR phase, which may be wrapped.
        time_unit: The unit of a movie's time vector, such as "ms".
        magnitude: The file of an MR scan's magnitude image, which gives a mask and the noise.
        fluid: An image file that is non-zero where a scan holds fluid, such as the ventricles. That is left out.
    """

    length_unit: str | None = None
    displacement_unit: str | None = None
    pixel_size: str | list[str] | None = None
    columns: dict[str, str | int] | None = None
    variables: dict[str, str] | None = None
    axis_order: str | None = None
    components: str | None = None
    crop: list[list[float]] | None = None
    mask: str | None = None
    thin: int | None = None
    imaginary_file: str | None = None
    deformed: bool | None = None
    encoding: str | None = None
    decimal_mark: str | None = None
    keep: str | None = None
    frame: int | None = None
    increments: bool | None = None
    sheet: str | None = None
    vector_frame: str | None = None
    quantity: str | None = None
    time_unit: str | None = None
    magnitude: str | None = None
    fluid: str | None = None

    rules: ClassVar = _RULES

    def __post_init__(self) -> None:
        for name, (is_valid, expected) in self.rules.items():
            value = getattr(self, name)
            if value is not None and not is_valid(value):
                raise InputError(f"{name} must be {expected}, not {value!r}.")

    @classmethod
    def of(cls, options: dict[str, Any]) -> Self:
        """The options from keywords, with a suggestion for one that is misspelt."""
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            raise InputError(f"{name!r} is not an option of the readers.{suggestion(name, known)}")
        return cls(**options)

    def check_world_axes(self) -> None:
        """Refuse components along voxel axes, for a file that has no affine."""
        if self.components and self.components[0] in "ijk":
            raise InputError('components: "i", "j" and "k" are the voxel axes of NIfTI images. Use "x", "y" and "z".')
