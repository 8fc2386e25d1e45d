"""Turns the ``[[roi]]`` tables into regions of interest."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.case import images
from mevi_fenics.io.case.sources import Folder
from mevi_fenics.io.case.tables import RoiTable, listed
from mevi_fenics.io.units import Units
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.roi import Roi


def rois(tables: Sequence[RoiTable], data: Observations, folder: Folder, units: Units) -> list[Roi]:
    """The regions, in the coordinates of `data`."""
    image_of = cache(lambda file: images.read(folder.path(file), data))
    made = []
    for table in tables:
        if table.label is not None and table.file is None:
            raise InputError(f"The region {table.name!r} has a label, which needs the file of labels.")
        where = None if table.file is None else _labelled(table, image_of(table.file), data)
        radius = None if table.radius is None else replace(units, bare=True).number(table.radius, "length", "radius")
        made.append(Roi(table.name, box=table.box, centre=table.centre, radius=radius, tag=table.tag, where=where))
    return made


def _labelled(table: RoiTable, image: images.Image, data: Observations) -> images.Labelled:
    if image.voxels.shape[3] > 1:
        raise InputError(f"{image.path} has {image.voxels.shape[3]} values in each voxel, and labels need one.")
    labels = () if table.label is None else tuple(listed(table.label))
    present = np.unique(np.rint(image.voxels)).astype(int).tolist() if labels else []
    for label in sorted(set(labels) - set(present)):
        some = ", ".join(map(str, present[:12])) + ", ..." * (len(present) > 12)
        raise InputError(f"The region {table.name!r} has the label {label}, but {image.path} holds only {some}.")
    if not image.at(data.points.T).any():
        raise InputError(f"No label of {image.path} lies on the data. Give it the affine and the unit of their image.")
    return images.Labelled(image, labels)
