"""Point data of VTK files: legacy, XML and VTKHDF."""

import warnings
from pathlib import Path

import numpy as np
import pyvista

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.formats.arrays import Arrays


def load(path: Path, suffix: str) -> Arrays:
    """The points and the point data of a file that has the format of this `suffix`, whatever its name."""
    with (
        warnings.catch_warnings(action="ignore"),
        pyvista.vtk_verbosity("off"),
        pyvista.VtkErrorCatcher(send_to_logging=False) as complaints,
    ):
        data = pyvista.read(path, force_ext=suffix)
    if complaints.events or not isinstance(data, pyvista.DataSet) or not data.n_points:
        raise InputError(
            "The VTK file is damaged, cut off, or not a single data set. Export it again as one .vtu file."
        )
    if not data.point_data:
        raise InputError("The VTK file has no point data. Convert its cell data to point data, and save it again.")
    limits.check_shape((data.n_points, 3))
    found = Arrays("VTK")
    for name, array in data.point_data.items():
        found.add(name, np.array(array))
    found.add("points", np.array(data.points))
    return found
