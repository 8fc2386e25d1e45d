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

    def boxed(self, values: np.ndarray) -> np.ndarray:
        """Values of the voxels, along the last axis, on the box. They are 0 outside the specimen."""
        box = np.zeros((*values.shape[:-1], *self.grid.shape), values.dtype)
        box[..., self.grid.mask] = values
        return box

    def grown(self, mask: np.ndarray) -> np.ndarray:
        """The marked voxels, and all that touch them."""
        return nd.binary_dilation(self.boxed(mask), TOUCHING)[self.grid.mask]

    def pool(self, field: np.ndarray) -> np.ndarray:
        """The mean of a field around each voxel."""
        return self.grid.pool(self.boxed(field), 1.0)[self.grid.mask].astype(float)

    def components(self, mask: np.ndarray) -> np.ndarray:
        """Each marked voxel's connected part, counted from 1, and 0 for the other voxels."""
        return nd.label(self.boxed(mask), TOUCHING)[0][self.grid.mask]
