"""Images that describe the specimen, such as labels and fibre directions, as functions of the data's coordinates."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.units import is_pixels, size
from mevi_fenics.model.observations import Observations

_NIFTI_UNITS = {"meter": "m", "mm": "mm", "micron": "um"}


@dataclass(frozen=True, eq=False)
class Image:
    """Voxels that are looked up by position.

    Attributes:
        path: The file.
        voxels: Three axes of space, then one of components.
        to_indices: 3×(gdim + 1), from homogeneous coordinates of the data to voxel indices.
    """

    path: Path
    voxels: np.ndarray = field(repr=False)
    to_indices: np.ndarray = field(repr=False)

    def at(self, x: np.ndarray) -> np.ndarray:
        """The (n, components) values of the voxels that hold the (gdim, n) coordinates; 0 outside the image."""
        gdim = self.to_indices.shape[1] - 1
        position = self.to_indices[:, :-1] @ x[:gdim] + self.to_indices[:, -1:]
        indices = np.floor(position + 0.5 + 1e-6).astype(int)  # a point on a face goes one way, whatever the rounding
        inside = ((indices >= 0) & (indices < np.array(self.voxels.shape[:3])[:, None])).all(axis=0)
        values = np.zeros((x.shape[1], self.voxels.shape[3]), self.voxels.dtype)
        values[inside] = self.voxels[tuple(indices[:, inside])]
        return values


def read(path: Path, data: Observations) -> Image:
    """A NIfTI image, placed by its affine in the world of `data`."""
    import nibabel

    if not path.is_file():
        raise InputError(f"The image {path} does not exist.")
    try:
        image = nibabel.load(path)
        assert isinstance(image, nibabel.Nifti1Pair)
        voxels = np.nan_to_num(np.asarray(image.dataobj))
        from_world = np.linalg.inv(image.affine)
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"Cannot read {path} as a NIfTI image: {error}") from error
    shape = (*voxels.shape, 1, 1)[:3]
    unit = _NIFTI_UNITS.get(image.header.get_xyzt_units()[0])
    return Image(path, voxels.reshape(*shape, -1), (from_world @ _to_world(data, unit, image.affine))[:3])


def _to_world(data: Observations, unit: str | None, affine: np.ndarray) -> np.ndarray:
    """4×(gdim + 1), from homogeneous coordinates of the data to those of an image with this unit and affine."""
    gdim = data.points.shape[1]
    if data.grid is not None:
        spanned = [axis for axis, count in enumerate(data.grid.shape) if count > 1 or gdim == 3] + [3]
        return data.grid.affine[:, spanned] @ np.linalg.inv(data.grid.to_points[:, spanned])
    scale = 1.0
    if unit and data.length_unit and not is_pixels(data.length_unit):
        scale = size(data.length_unit, "length", "length_unit") / size(unit, "length", "the image's unit")
    to_world = np.diag([scale, scale, scale, 1.0])
    if gdim == 2:
        to_world[2, 3] = affine[2, 3]
    return to_world[:, [*range(gdim), 3]]


@dataclass(frozen=True, eq=False)
class Labelled:
    """Marks the coordinates whose voxel has one of `labels`, or any but 0 if there are none."""

    image: Image
    labels: tuple[int, ...]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Whether each of the (gdim, n) coordinates is marked."""
        values = self.image.at(x)[:, 0]
        return np.isin(np.rint(values), self.labels) if self.labels else values != 0


@dataclass(frozen=True, eq=False)
class Directions:
    """Unit vectors from an image whose components lie along the data's axes."""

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
        vectors = self.image.at(x)[:, : self.gdim].T.astype(float)
        lengths = np.linalg.norm(vectors, axis=0)
        return vectors / np.where(lengths > 0, lengths, 1)
