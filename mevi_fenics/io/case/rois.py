"""Regions of interest, from ``[[roi]]`` tables and from images of labels."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

from mevi_fenics.errors import InputError
from mevi_fenics.io.case.sources import Folder
from mevi_fenics.io.case.tables import RoiTable
from mevi_fenics.io.readers.regions import labelled
from mevi_fenics.io.units import Units
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.roi import Roi


def read_roi(name: str, path: str | PathLike[str], data: Observations, label: int | Sequence[int] | None = None) -> Roi:
    """A region of interest from an image of labels.

    Args:
        name: Its name in the results.
        path: A NIfTI image, which is placed by its affine, or an array or picture of the data's shape.
        data: What `read` or `read_waves` gave for this specimen.
        label: The region's value in the image, or several. None takes all but 0.

    Example:
        >>> import numpy as np, mevi_fenics as mevi
        >>> np.save("wave.npy", np.sin(np.indices((8, 6)).sum(0)))
        >>> np.save("labels.npy", np.indices((8, 6))[0] // 2)
        >>> data = mevi.read("wave.npy", axis_order="xy", components="z", pixel_size="2 mm")
        >>> int(mevi.read_roi("band", "labels.npy", data, label=1).holds(data.points).sum())
        12
    """
    return Roi(name, where=labelled(path, label, data))


def rois(tables: Sequence[RoiTable], data: Observations, folder: Folder, units: Units) -> list[Roi]:
    """The regions, in the coordinates of `data`."""
    made = []
    for table in tables:
        if table.label is not None and table.file is None:
            raise InputError(f"The region {table.name!r} has a label, which needs the file of labels.")
        where = None if table.file is None else labelled(folder.path(table.file), table.label, data)
        radius = None if table.radius is None else replace(units, bare=True).number(table.radius, "length", "radius")
        made.append(Roi(table.name, box=table.box, centre=table.centre, radius=radius, tag=table.tag, where=where))
    return made
