"""Turns the ``[[roi]]`` tables into regions of interest."""

from collections.abc import Sequence
from dataclasses import replace

from mevi_fenics.errors import InputError
from mevi_fenics.io.case.sources import Folder
from mevi_fenics.io.case.tables import RoiTable
from mevi_fenics.io.readers.regions import labelled
from mevi_fenics.io.units import Units
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.roi import Roi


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
