"""Measured points as an image, and filters that respect its gaps. A site with no value is NaN."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import ndtri

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.lattice import SLACK, lattice
from mevi_fenics.model.observations import Observations

REACH = 1.5
"""The distance from scattered points, in steps, within which a site has a value. Random points
leave one site in a thousand without."""


@dataclass(frozen=True, eq=False)
class Raster:
    """The sites ``origin + index @ steps``. In a volume, the last axis counts the slices.

    Attributes:
        origin: The first site.
        steps: (gdim, gdim), the step along each axis in a row.
        shape: The sites along each axis.
    """

    origin: np.ndarray
    steps: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, data: Observations) -> "Raster":
        """The lattice that the points lie on, or for scattered points one as fine as they are."""
        points, places = data.points, _places(data)
        if places is None:
            spacings = Cloud(points).spacings
            counts = np.round(np.ptp(points, axis=0) / spacings).astype(int) + 1
            return cls(points.min(0), np.diag(spacings), tuple(counts.tolist()))
        counts = places.max(0) + 1
        if len(counts) == 3 and counts[2] > counts.min():
            order = np.roll(np.arange(3), 2 - counts.argmin())
            places, counts = places[:, order], counts[order]
        fitted = np.linalg.lstsq(np.column_stack([places, np.ones(len(places))]), points)[0]
        return cls(fitted[-1], fitted[:-1], tuple(counts.tolist()))

    @property
    def spacings(self) -> np.ndarray:
        """The length of the step along each axis."""
        return np.linalg.norm(self.steps, axis=1)

    def sites(self, chosen: np.ndarray) -> np.ndarray:
        """The (n, gdim) coordinates of the sites that a mask marks."""
        return self.origin + np.argwhere(chosen) @ self.steps

    def images(self, data: Observations) -> np.ndarray:
        """An image of each measured component, along a first axis. It is NaN where a push acts."""
        usable = slice(None) if data.source_zone is None else ~data.source_zone
        places = (data.points[usable] - self.origin) @ np.linalg.inv(self.steps)
        nearest = np.round(places).astype(int)
        values = data.values[usable]
        images = np.full((*self.shape, values.shape[1]), np.nan, dtype=values.dtype)
        are_on_sites = abs(places - nearest).max() < SLACK
        if are_on_sites and ((nearest >= 0) & (nearest < self.shape)).all():
            images[tuple(nearest.T)] = values
        else:
            sites = np.argwhere(np.ones(self.shape, dtype=bool))
            images = _interpolated(places, values, sites).reshape(images.shape)
        return np.moveaxis(images, -1, 0)


def blurred(image: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The sum of the known values under a Gaussian at each site. `widths` are its σ, in sites."""
    return ndimage.gaussian_filter(np.nan_to_num(image), widths, mode="constant", truncate=3)


def smoothed(image: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The mean of the known values under the Gaussian of `blurred`, or NaN where it holds none."""
    with np.errstate(invalid="ignore"):
        return blurred(image, widths) / blurred(np.isfinite(image).astype(np.float32), widths)


def shifted(image: np.ndarray, axis: int, by: int) -> np.ndarray:
    """At each site, the value that lies `by` sites further along an axis."""
    moved = np.roll(image, -by, axis)
    np.moveaxis(moved, axis, 0)[slice(-by, None) if by > 0 else slice(None, -by)] = np.nan
    return moved


def gradient(image: np.ndarray, raster: Raster) -> np.ndarray:
    """The derivative along each coordinate by central differences, along a first axis."""
    along_axes = []
    for axis in range(image.ndim):
        along_axes.append((shifted(image, axis, 1) - shifted(image, axis, -1)) / 2)
    return np.tensordot(np.linalg.inv(raster.steps), along_axes, 1)


def white_noise(image: np.ndarray) -> float:
    """The deviation σ of white noise with the image's second differences, whose own is √6 σ."""
    bends = [abs(np.diff(image.real, 2, axis)).ravel() for axis in range(image.ndim)]
    return float(np.nanmedian(np.concatenate(bends)) / (ndtri(0.75) * np.sqrt(6)))


def _places(data: Observations) -> np.ndarray | None:
    """Each point's whole-number place, from 0, in its image or on any other lattice."""
    if data.grid is None:
        return lattice(Cloud(data.points))
    gdim = data.points.shape[1]
    spanned = np.flatnonzero(np.array(data.grid.shape) > 1)
    if len(spanned) != gdim:
        return lattice(Cloud(data.points))
    offsets = data.points - data.points[0]
    places = np.linalg.solve(data.grid.to_points[:gdim, spanned], offsets.T).T
    places = np.round(places - places.min(0)).astype(int)
    return places // np.maximum(np.gcd.reduce(places), 1)  # thinned data have every n-th voxel


def _interpolated(places: np.ndarray, values: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """At each site within `REACH` of the data, the value of a plane fitted to the nearest ones."""
    tree = KDTree(places)
    near = np.isfinite(tree.query(sites, distance_upper_bound=REACH)[0])
    neighbours = tree.query(sites[near], min(4 * places.shape[1], len(places)))[1]
    offsets = places[neighbours] - sites[near, None]
    design = np.concatenate([np.ones((*neighbours.shape, 1)), offsets], axis=2)
    found = np.full((len(sites), values.shape[1]), np.nan, dtype=values.dtype)
    found[near] = np.einsum("sn,snk->sk", np.linalg.pinv(design)[:, 0], values[neighbours])
    return found
