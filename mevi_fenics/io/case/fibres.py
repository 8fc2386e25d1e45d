"""The directions of fibres, from an image."""

import warnings
from dataclasses import dataclass
from os import PathLike

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.regions import Image, image
from mevi_fenics.model.observations import Observations


@dataclass(frozen=True, eq=False)
class Directions:
    """Vectors from an image whose components lie along the data's axes."""

    image: Image

    def __post_init__(self) -> None:
        if self.image.voxels.shape[3] not in (self.gdim, 3):
            raise InputError(f"{self.image.path} must hold a vector in each voxel, to give the fibres' direction.")

    @property
    def gdim(self) -> int:
        """The dimension of the data."""
        return self.image.to_indices.shape[1] - 1

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The (gdim, n) directions at (gdim, n) coordinates; zero where the image has none."""
        return self.image.at(x)[:, : self.gdim].T


def read_directions(path: str | PathLike[str], data: Observations) -> Directions:
    """The ``direction`` of `laws.transversely_isotropic`, from an image with a vector in each voxel.

    The image is placed as for `read_roi`. Its vectors must lie along the data's x, y and z. Where those are not the
    scan's voxel axes, which diffusion programs use, a warning says so.

    Example:
        >>> import numpy as np, mevi_fenics as mevi
        >>> np.save("wave.npy", np.sin(np.indices((8, 6)).sum(0)))
        >>> np.save("fibres.npy", np.ones((8, 6, 2)) * [0.6, 0.8])
        >>> data = mevi.read("wave.npy", axis_order="xy", components="z", pixel_size="2 mm")
        >>> mevi.read_directions("fibres.npy", data)(data.points[:1].T).T.tolist()
        [[0.6, 0.8]]
    """
    for doubt in doubts(data):
        warnings.warn(doubt, stacklevel=2)
    return Directions(image(path, data))


def doubts(data: Observations) -> list[str]:
    """A warning if vectors along the scan's voxel axes, as diffusion programs save them, would be misread."""
    if data.grid is None:
        return []
    axes = data.grid.to_points[:-1, : data.points.shape[1]]
    scaled = axes * np.sign(axes[0, 0])  # a fibre has no sense, so all axes may be reversed together
    if np.allclose(scaled, np.diag(np.linalg.norm(axes, axis=0)), atol=1e-3 * abs(axes).max()):
        return []
    return [
        "The vectors of the fibres' image are taken along x, y and z, which are not the scan's voxel axes. "
        "If they follow the voxel axes, turn them first."
    ]
