"""Data files in, observations out.

`formats` picks a reader by the file's content. Each reader gives `Samples`, which `pipeline` cleans.
"""

from os import PathLike
from typing import Any

from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.model.observations import Observations


def read(path: str | PathLike[str], **options: Any) -> Observations:
    """Read measured displacements from a text table or a MAT, NumPy, HDF5, VTK, XDMF or NIfTI file.

    Args:
        path: The file. Its format is told from its content, not from its name.
        **options: The fields of `mevi_fenics.io.readers.options.ReadOptions`, for what the file does not say.

    Returns:
        Undeformed points and their displacements in one unit, with the dropped points counted by reason.

    Raises:
        InputError: If the file cannot be read, or can be read in more than one way.
    """
    from mevi_fenics.io.readers import pipeline

    samples = pipeline.load(path, ReadOptions.of(options))
    return Observations(
        samples.points,
        samples.values,
        components=samples.components,
        deviations=samples.deviations,
        length_unit=samples.point_unit,
        dropped=samples.dropped,
        warnings=tuple(samples.warnings),
        grid=samples.grid,
    )
