"""Data files in, observations out.

`formats` picks a reader by the file's content, and `tables` is the one for text. With `naming` to say what each
column or array means, a reader gives `Samples`, which `pipeline` takes through the steps in `cleaning`.
"""

from os import PathLike
from pathlib import Path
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

    return pipeline.observations(pipeline.load(path, ReadOptions.of(options)), Path(path).name)
