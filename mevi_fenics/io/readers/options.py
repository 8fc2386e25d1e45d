"""What a user can tell the readers where a file does not say it."""

from dataclasses import dataclass

FILE_OPTIONS = ("mask", "imaginary_file")  # the options that hold a path


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a data file. Most files need none of these.

    Attributes:
        length_unit: The unit of the coordinates, such as "mm" or "px", where the file does not say.
        displacement_unit: The unit of the displacements, where the file does not say and it is not the coordinates'.
        pixel_size: The size of a pixel, such as "0.025 mm", or one size for each of x, y and z.
        columns: The column, by name or by number from 1, for each role: x, y, z, ux, uy, uz, value, mask.
        variables: The array for each role: points, displacement, or any role of a column.
        axis_order: A letter for each axis of an array: x, y, z, c (component), t (time offset), n (point).
        components: The directions to keep, such as "xy" or "z", or those of components that have no names.
        crop: Two opposite corners of the box to keep, in the unit of the result.
        mask: An image file that is non-zero where the data are to be kept.
        thin: Keep one point in this many along each axis.
        imaginary_file: A second file, laid out like the first, that holds the imaginary part.
        deformed: Whether the coordinates are those after deformation.
        encoding: The encoding of a text file, such as "cp1251".
        decimal_mark: "." or ",", where a text file leaves it open.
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
