"""A load cell as data: the resultants of the stress through sections across its axis.

Section k has a hat function ``h_k`` of the place x along the axis, with a unit integral. With y
across the axis and measured from the section's centre, and in 2D per unit of thickness, its
equations are::

    ∫ h_k σ_xx = force          ∫ h_k σ_xy = shear
    ∫ h_k σ_xx y = moment       ∫ h_k σ_yy + h_k' σ_xy y = 0

The last is the balance for the weight function ``h_k y e_y``, and says that the sides are free.
None needs the edge's normal, so a ragged outline does no harm. The integrals run over the mesh, a
known margin beside it, and the strip that thinning took off the data. An unknown margin, and a gap
that may be a void or unmeasured material, are errors that the sections share.

Data on one side of a mirror plane along the axis carry half of the force. The plane is no edge, and
y counts from it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import scipy.sparse as sp
import ufl
from scipy import ndimage
from scipy.spatial import Delaunay, KDTree

from mevi_fenics.fem.locate import locate
from mevi_fenics.fem.measurement import Measurement
from mevi_fenics.fem.operators import Operators
from mevi_fenics.model.problem import LoadCell

MOST_SECTIONS = 12
"""In each stretch of the axis that has data."""
MARGIN_DEVIATION = 0.35
"""The deviation of an unknown margin in spacings of the data, so that its 95% interval reaches two
thirds of a spacing."""
GAP_DEVIATION = 0.6
"""The deviation of the share of a section's stress that a gap carries. The 95% interval then holds
a gap that is full of material."""
LOAD_CELL = 0.005
"""The relative deviation of a reading and a thickness, at the least."""
EDGE_FACTORS = {"force": 1, "shear": 0, "moment": 3}
"""What a margin adds to a resultant, over its share of the area. An edge carries the mean normal
stress, no shear stress, and three times its share of a moment."""


@dataclass(frozen=True, eq=False)
class Sections:
    """The equations ``resultants @ stress = readings + error``.

    Attributes:
        resultants: (equations, stress entries of this rank's cells).
        readings: By equation.
        scatter: By equation, the relative deviation of its own error, from not knowing its
            section's width.
        shared: (equations, causes), the errors that a deviation of each shared cause makes.
        gap_share: The gaps' area over the measured one, in the section that has least of them.
    """

    resultants: sp.csr_array
    readings: np.ndarray
    scatter: np.ndarray
    shared: np.ndarray
    gap_share: float

    @property
    def scale_variance(self) -> float:
        """The variance that the errors leave in the logarithm of a common factor on the stress."""
        read = self.readings != 0
        shared = self.shared[read] / self.readings[read, None]
        covariance = np.diag(self.scatter[read] ** 2) + shared @ shared.T
        return float(1 / np.linalg.inv(covariance).sum())


def sections(
    ops: Operators,
    reading: LoadCell,
    thickness: float,
    data: Measurement,
    symmetry: Mapping[int, float],
    *,
    outline_known: bool,
) -> Sections:
    """The equations of a load cell.

    If the `outline_known`, the mesh is the specimen, and its gaps are voids.
    """
    cells = ops.cells
    axis = reading.axis
    across = [other for other in range(cells.gdim) if other != axis]
    mirrors = {other: place for other, place in symmetry.items() if other != axis}
    lattice = _Lattice(ops, axis, mirrors, 2 * data.cloud.spacings)
    centres, widths = lattice.hats(np.median(cells.sizes))

    # The cells at an edge also stand for the known strips of material beside them.
    strips = np.full(cells.gdim, float(reading.edge_margin or 0))
    if data.source.trimmed and not outline_known:
        strips += data.source.trimmed
    beside_sites = strips @ lattice.edges + lattice.to_mirrors
    margins = np.bincount(lattice.nearest_cells, beside_sites, cells.count)
    weights = ops.weights * (1 + margins / cells.volumes)[cells.mine, None]

    places = ops.at_stress_points(ufl.SpatialCoordinate(ops.V.mesh))
    values, slopes = _hat_functions(places[..., axis], centres, widths)
    values, slopes = values * weights, slopes * weights
    areas = cells.sum(values.sum((1, 2)))
    middles = cells.sum(np.einsum("kcq,cqi->ki", values, places)) / areas[:, None]
    middles[:, list(mirrors)] = list(mirrors.values())
    arms = places - middles[:, None, None]

    def stress(i: int, j: int) -> np.ndarray:
        """By flux, its part in σ_ij. A scalar law's flux has one row."""
        return ops.basis[:, min(i, ops.basis.shape[1] - 1), j]

    equations, readings, edge_factors = [], [], []
    for name, value in reading.readings.items():
        if name == "moment":
            equations.append((values * arms[..., across[0]])[..., None] * stress(axis, axis))
            readings.append(value + (reading.shear or 0) * (centres - (reading.moment_at or 0)))
        else:
            direction = axis if name == "force" else across[0]
            equations.append(values[..., None] * stress(direction, axis))
            readings.append(np.full(len(centres), value))
        edge_factors.append(EDGE_FACTORS[name])
    if ops.basis.shape[1] > 1:
        for other in across:
            bending = (slopes * arms[..., other])[..., None] * stress(other, axis)
            equations.append(values[..., None] * stress(other, other) + bending)
            readings.append(np.zeros(len(centres)))
            edge_factors.append(0)
    kinds = len(readings)
    all_readings = np.concatenate(readings) / thickness / 2 ** len(mirrors)

    # The relative errors. A hat turns a size by site of the lattice into its mean in a section.
    at_sites, _ = _hat_functions(lattice.sites[:, axis], centres, widths)
    edge_share = at_sites @ lattice.edges.sum(0) / areas * data.cloud.spacings[across].mean()
    margin_error = MARGIN_DEVIATION * edge_share
    causes = [np.full(len(all_readings), LOAD_CELL)]
    gap_shares = []
    if not outline_known:
        margin_unknown = reading.edge_margin is None
        for gap in lattice.gaps(notches=margin_unknown):
            gap_shares.append(at_sites @ gap / areas)
            causes.append(np.tile(GAP_DEVIATION * gap_shares[-1], kinds))
        if margin_unknown:
            causes.append(np.outer(edge_factors, margin_error).ravel())
    scatter = np.clip(lattice.unevenness(centres, widths), LOAD_CELL, margin_error)
    return Sections(
        resultants=sp.csr_array(np.concatenate(equations).reshape(len(all_readings), -1)),
        readings=all_readings,
        scatter=np.tile(scatter, kinds),
        shared=np.column_stack(causes) * all_readings[:, None],
        gap_share=float(np.min(np.sum(gap_shares, axis=0))) if gap_shares else 0.0,
    )


def _hat_functions(
    x: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The (sections, *x.shape) values and slopes of hats with these centres and half widths."""
    offsets = (x.ravel() - centres[:, None]) / widths[:, None]
    values = np.maximum(1 - abs(offsets), 0) / widths[:, None]
    slopes = -np.sign(offsets) * (abs(offsets) < 1) / widths[:, None] ** 2
    return values.reshape(-1, *x.shape), slopes.reshape(-1, *x.shape)


class _Lattice:
    """Sites over the mesh's box, a few to a cell, which show the edges and gaps of any mesh.

    Args:
        ops: The mesh's operators.
        axis: The load cell's axis.
        mirrors: By the axis that it faces, the place of each mirror plane.
        reach: By axis. A side that lies so near a mirror plane is the specimen's middle.

    Attributes:
        sites: (sites, gdim).
        edges: (gdim, sites), the length or area of side that a site stands for, by the axis that
            the side faces.
        to_mirrors: By site, the area or volume of the unmeasured strip up to a mirror plane.
        nearest_cells: By site.
    """

    def __init__(
        self,
        ops: Operators,
        axis: int,
        mirrors: Mapping[int, float],
        reach: np.ndarray,
    ) -> None:
        cells = ops.cells
        self._axis = axis
        self._points = cells.points
        extent = np.ptp(cells.points, axis=0)
        sites_per_cell = 3 if cells.gdim == 2 else 1.5
        self._shape = np.ceil(extent / np.median(cells.sizes) * sites_per_cell).astype(int)
        self._pitches = extent / self._shape
        indices = np.indices(self._shape).reshape(cells.gdim, -1).T
        self.sites = cells.points.min(0) + (indices + 0.5) * self._pitches
        inside = np.zeros(len(self.sites))
        inside[locate(ops.V.mesh, self.sites)[0]] = 1
        self._inside = cells.sum(inside).reshape(self._shape) > 0

        self.edges = np.zeros(self.sites.T.shape)
        self.to_mirrors = np.zeros(len(self.sites))
        padded = np.pad(self._inside, 1)
        unpadded = (slice(1, -1),) * cells.gdim
        for other in set(range(cells.gdim)) - {axis}:
            pitch = self._pitches[other]
            for shift in (-1, 1):
                exposed = (padded & ~np.roll(padded, shift, other))[unpadded]
                sides = exposed.ravel() * self._pitches.prod() / pitch
                if other in mirrors:
                    strip = shift * (self.sites[:, other] - mirrors[other]) - pitch / 2
                    inner = abs(strip) < reach[other] + pitch
                    self.to_mirrors += sides * inner * strip
                    sides = sides * ~inner
                self.edges[other] += sides
        self.nearest_cells = KDTree(cells.centres).query(self.sites)[1]

    def hats(self, cell_size: float) -> tuple[np.ndarray, np.ndarray]:
        """The centres and half widths of hats along the axis.

        They tile each stretch of the axis that has data, short of the stretch's ends.
        """
        pitch = self._pitches[self._axis]
        place = self._points[:, self._axis].min()
        centres, widths = [], []
        for filled, run in groupby(self._counts() > 0):
            length = pitch * len(list(run))
            usable = length - 2 * min(cell_size, length / 4)
            if filled:
                count = int(np.clip(usable / cell_size / 3 - 1, 1, MOST_SECTIONS))
                width = usable / (count + 1)
                start = place + (length - usable) / 2
                widths += [width] * count
                centres += list(start + width * np.arange(1, count + 1))
            place += length
        return np.array(centres), np.array(widths)

    def unevenness(self, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """By hat, the relative deviation of the section's area. Straight sides give none."""
        counts = self._counts()
        places = np.unique(self.sites[:, self._axis])
        deviations = np.empty(len(centres))
        for k, (centre, width) in enumerate(zip(centres, widths, strict=True)):
            under_hat = counts[abs(places - centre) <= width]
            deviations[k] = under_hat.std() / under_hat.mean()
        return deviations

    def _counts(self) -> np.ndarray:
        """For each layer of sites across the axis, how many lie inside the mesh."""
        layers = np.moveaxis(self._inside, self._axis, 0)
        return layers.reshape(len(layers), -1).sum(1)

    def gaps(self, *, notches: bool) -> np.ndarray:
        """(gaps, sites), the area or volume that a site adds to each gap inside the convex hull.

        A gap is a hole, a slot or, with `notches`, a notch. A sliver is the outline's own
        raggedness, and no gap. Nor is a notch, once the data's distance from the free edges is
        known.
        """
        hull = Delaunay(self._points).find_simplex(self.sites).reshape(self._shape) >= 0
        if not notches:
            for other in set(range(hull.ndim)) - {self._axis}:
                passed = self._inside.cumsum(other)
                hull &= (passed > 0) & (passed < self._inside.sum(other, keepdims=True))
        labels, count = ndimage.label(ndimage.binary_opening(hull & ~self._inside))
        in_gap = labels.ravel() == np.arange(1, count + 1)[:, None]
        return in_gap * self._pitches.prod()
