"""The specimen's voxels, as the judge's `Domain`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.ndimage as nd

from mevi_fenics.backends.voxel.grid import Grid

TOUCHING = nd.generate_binary_structure(3, 2)
"""Voxels that share a face or an edge."""


@dataclass(frozen=True, eq=False)
class Voxels:
    """See `judge.protocols.Domain`. Fields run over the voxels of the grid's mask."""

    grid: Grid

    @property
    def centres(self) -> np.ndarray:
        """(voxels, 3)."""
        return self.grid.centres

    @cached_property
    def volumes(self) -> np.ndarray:
        """The volume of each voxel."""
        return np.full(self.grid.count, self.grid.spacing**3)

    @cached_property
    def places(self) -> np.ndarray:
        """The index of each voxel in the flattened box."""
        return np.flatnonzero(self.grid.mask)

    def boxed(self, values: np.ndarray, where: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Values of all voxels or some, along the last axis, on the box. They are 0 elsewhere."""
        box = np.zeros((*values.shape[:-1], self.grid.mask.size), values.dtype)
        box[..., self.places[where]] = values
        return box.reshape(*values.shape[:-1], *self.grid.shape)

    def grown(self, mask: np.ndarray) -> np.ndarray:
        """The marked voxels, and all that touch them."""
        return nd.binary_dilation(self.boxed(mask), TOUCHING)[self.grid.mask]

    def pool(self, field: np.ndarray) -> np.ndarray:
        """The mean of a field around each voxel."""
        return self.grid.pool(self.boxed(field), 1.0)[self.grid.mask].astype(float)

    def components(self, mask: np.ndarray) -> np.ndarray:
        """Each marked voxel's connected part, counted from 1, and 0 for the other voxels."""
        return nd.label(self.boxed(mask), TOUCHING)[0][self.grid.mask]
