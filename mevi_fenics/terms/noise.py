"""Measurement noise: a level and a spatial correlation by component, loud places, and outliers.

The covariance is ``sᵢ sⱼ Π ρₐ^|offsetₐ| + spikeᵢ δᵢⱼ``, with offsets in spacings. The deviation sᵢ
is the level, times any given shape, times the loudness around the point. An image is blurred or
dark towards its rim.

Every update compares a statistic of the whitened residuals with its mean over simulated residuals,
which have passed through the same fit. Nothing is subtracted from a number near 1, so the level
does not collapse when the field has enough freedom to follow the noise.
"""

from copy import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

from mevi_fenics.data.survey import MAD_TO_DEVIATION, patch_noise, roughness_over
from mevi_fenics.data.whitening import Whitening
from mevi_fenics.fem.discretisation import Loading
from mevi_fenics.inference.pace import Pace
from mevi_fenics.inference.variances import updated

OUTLIER = 3.5
"""A point this many deviations from what the rest predict is given the extra variance that keeps it
there."""
MEDIAN_CHI_SQUARE = 0.455
"""The median of the square of a unit normal number."""
LAG, VARIOGRAM_VALUES = 8, 40_000
"""The spacings over which a variogram is taken, and the simulated values that it is compared
with."""
NEIGHBOURHOOD, LOUD = 49, 1.5
"""The points that share a loudness, and the factor by which their mean square must pass the usual
one to raise it. Chance gives that factor to one neighbourhood in a hundred."""
MOST_CORRELATION = 0.9
LEAST_CORRELATION = 0.25
"""Below this, a correlation does not repay the denser system."""
LEAST_IN_MR, BOXES_PER_WAVELENGTH = 0.7, 7
"""The least noise of an MR slice, over its roughness at that scale. The fit learns the level from
the shortest waves, which a scanner's filter damps and pulsation misses. The rest of the noise would
pass for shear waves, and read soft."""


class Noise:
    """One experiment's noise, which real and imaginary parts share. A change gives a new object.

    Attributes:
        learned: Whether level and correlation are learned, or were given.
        level: By component, the factor on `shape`.
        shape: (points, components), the given deviations, or ones.
        loudness: (points, 1), the factor by which the noise around each point is above the rest.
        correlation: (components, gdim), between neighbours along each axis.
        spikes: (points, components), the extra variance of outliers.
        by_component: From each component's residuals to independent unit ones.
        whiten: The same for all residuals, in the order of `Loading.observe`.
    """

    def __init__(self, loading: Loading, most_correlation: float = MOST_CORRELATION) -> None:
        """Start from the data alone. The correlation may rise to `most_correlation`."""
        data = loading.data
        count, components = len(data.points), len(data.source.components)
        self._cloud = data.cloud
        self._parts = data.values.shape[1] // components
        self.learned = loading.experiment.noise is None
        self.shape = np.ones((count, components)) if data.deviations is None else data.deviations
        self.level = np.ones(components)
        self.correlation = np.zeros((components, data.points.shape[1]))
        self.loudness = np.ones((count, 1))
        self._misses = data.survey.misses
        spikes = data.survey.spikes.reshape(count, self._parts, components).max(1)
        roughness = data.survey.roughness.reshape(self._parts, components).mean(0)
        self._least = 1e-3 * data.strain * self._cloud.spacing / np.median(self.shape, axis=0)
        self._most = 2 * roughness / np.quantile(self.shape, 0.1, axis=0)
        # MR noise is white at the images' true resolution. A correlation would be that of waves
        # that cross the slice.
        white = loading.is_slice and data.source.scanned == "mr"
        if white:
            box = data.wavelength / BOXES_PER_WAVELENGTH
            coarse = roughness_over(self._cloud, data.values, box)
            coarse = coarse.reshape(self._parts, components).mean(0)
            least = LEAST_IN_MR * np.maximum(roughness, coarse)
            self._least = np.maximum(self._least, least / np.median(self.shape, axis=0))
        if data.deviations is None:
            self.level = roughness / 2
            for c in range(0 if white else components):
                found = patch_noise(self._cloud, data.values[:, c], spikes[:, c] == 0)
                if found:
                    self.level[c], self.correlation[c] = found
            self.level = np.maximum(self.level, self._least)
        # Where the data are rough throughout a patch, as at a specimen's edge, none of them is
        # trusted closely.
        rough = data.survey.rough.reshape(count, self._parts, components).max(1)
        self._least_spikes = (data.deviations is None) * (0.5 * rough) ** 2
        self.spikes = np.maximum((spikes / OUTLIER) ** 2 - self.deviations**2, self._least_spikes)
        self.correlated = bool(self.correlation.any())
        self._pace = Pace.at_rest(self.level.shape)
        self._most_correlation = 0.0 if white else max(most_correlation, self.correlation.max())
        self._build()

    @property
    def deviations(self) -> np.ndarray:
        """(points, components), without outliers."""
        return self.level * self.shape * self.loudness

    @property
    def outliers(self) -> np.ndarray:
        """Whether each point has lost most of its weight in some component."""
        return (self.spikes > self.deviations**2 + self._least_spikes).any(1)

    def updated(self, whitened: np.ndarray, settled: bool) -> "Noise":
        """Learn from whitened residuals: the fit's in the first column, and then simulated ones.

        The correlation moves only once the fit has `settled`. An early misfit is correlated too,
        and would stay hidden.
        """
        new = copy(self)
        if self.learned:
            new._learn(whitened, settled)
            new.loudness = new._louder(whitened) if settled else self.loudness
        new._weigh(self.whiten.T @ whitened, self.deviations)
        if self.learned or self.spikes.any() or new.spikes.any():
            new._build()
        return new

    def ignoring(self, points: np.ndarray) -> "Noise":
        """The noise under which the marked points have no weight."""
        new = copy(self)
        new.spikes = np.where(points[:, None], 1e10 * self.deviations**2, self.spikes)
        new._build()
        return new

    def carried_to(self, loading: Loading) -> "Noise":
        """This level and correlation on other points: a finer mesh's, or the next frame's."""
        if loading.data.cloud is self._cloud:
            return self
        new = Noise(loading)
        if new.learned:
            new.level = self.level
            new.correlation, new.correlated = self.correlation, self.correlated
            new.loudness = self.loudness[self._cloud.closest(loading.data.points)]
            new._build()
        return new

    def _moments(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(2, points, components): the products for the fit, and their simulated means."""
        shape = self._parts, *self.shape.shape[::-1], -1
        a, b = a.reshape(shape), b.reshape(shape)
        simulated = np.einsum("pcns,pcns->nc", a[..., 1:], b[..., 1:]) / (a.shape[-1] - 1)
        return np.stack([np.einsum("pcn,pcn->nc", a[..., 0], b[..., 0]), simulated]) / self._parts

    def _as_table(self, residuals: np.ndarray) -> np.ndarray:
        """(rows, columns) residuals as (columns, parts, components, points)."""
        return np.ascontiguousarray(residuals.T).reshape(-1, self._parts, *self.shape.shape[::-1])

    def _learn(self, whitened: np.ndarray, settled: bool) -> None:
        """Match the whitened residuals' variance, and the raw ones' variogram along each axis.

        A likelihood would set the correlation from the shortest waves. Real noise is smoother there
        than this model, and the long waves, which are the ones that mimic stiffness, would be
        overrated a hundredfold.

        The covariance is a product over the axes, so differences across an axis grow along it as
        the residuals do. That gives two estimates, which both err upwards, and the lower is kept. A
        smooth misfit raises the plain one, and would hide its own violation. The crossed one leans
        on the shortest waves.
        """
        count, clean = len(self.shape), (self.spikes == 0).T
        table = _clipped(self._as_table(whitened) * clean)
        step = np.log(updated(1.0, np.einsum("spcn,spcn->cs", table, table), negligible=1)) / 2
        self._pace = self._pace.after(step, least=0.25 if settled else 1.0)
        level = self.level * np.exp(self._pace.last)
        # A variogram is a sum over all points, so a few simulations give it well.
        columns = 1 + max(1, VARIOGRAM_VALUES // len(whitened))
        table = table[:columns]
        if self.correlated:
            raw = spsolve_triangular(self.whiten.copy(), whitened[:, :columns])
            table = self._as_table(raw) / self.deviations.T

        def variogram(*partners: np.ndarray) -> np.ndarray:
            differences, usable = table, clean
            for partner in partners:
                usable = usable & usable.take(partner, axis=1) & (partner >= 0)
                differences = differences - differences.take(partner, axis=3)
            differences = _clipped(differences * usable)
            squares = np.einsum("spcn,spcn->sc", differences, differences) + 1e-300
            return squares[0] / squares[1:].mean(0)

        plain, crossed = [], []
        for axis, (near, far) in enumerate(self._partners):
            across = self._partners[(axis + 1) % len(self._partners)][0]
            plain.append(variogram(far) / variogram(near))
            crossed.append(variogram(across, far) / variogram(across, near))
        growths = np.transpose([plain, crossed], (0, 2, 1)) * _growth(self.correlation)
        candidates = np.linspace(0, self._most_correlation, 31)
        estimates = np.interp(growths, _growth(candidates), candidates)
        least = max(LEAST_CORRELATION, 5 / count**0.5)
        self.correlated |= bool(estimates.mean(2).max() > least and settled)
        if self.correlated and settled:
            wanted = estimates.min(0)
            level *= np.sqrt(_innovation(self.correlation) / _innovation(wanted))
            self.correlation = wanted
        # Noise cannot be rougher than the data are, so a poor fit does not pass for it.
        roughness = np.sqrt(_innovation(self.correlation) / (1 + self.correlation**2).prod(1))
        self.level = np.maximum(np.minimum(level, self._most / roughness), self._least)

    def _louder(self, whitened: np.ndarray) -> np.ndarray:
        """The loudness that the differences between neighbours' residuals ask for.

        A place is no louder than its data are rougher than the rest, or a failing law would pass
        for noise.
        """
        table = whitened.reshape(-1, len(self.shape), whitened.shape[1])
        differences = (table - table.take(self._cloud.neighbour, axis=1)).reshape(whitened.shape)
        observed, expected = (self._around @ self._moments(differences, differences).sum(2).T).T
        surprise = observed / (expected + 1e-300)
        surprise /= LOUD * np.median(surprise) + 1e-300
        loudness = np.minimum(self.loudness[:, 0] * np.sqrt(surprise), self._roughness)
        return np.maximum(loudness, 1)[:, None]

    def _weigh(self, pulls: np.ndarray, deviations: np.ndarray) -> None:
        """Find outliers. Pull over precision is a point's distance from what all else predicts."""
        squares, precision = self._moments(pulls, pulls)
        # One point's simulated precision is rough, so an ordinary point's is not allowed far below
        # the usual.
        usual = np.median(precision * deviations**2, axis=0) / deviations**2
        precision = np.maximum(precision, 1 / (self.spikes + 1 / usual))
        surprise = squares / precision
        surprise /= OUTLIER**2 * np.maximum(np.median(surprise, axis=0) / MEDIAN_CHI_SQUARE, 1)
        own = deviations**2 * _innovation(self.correlation)
        shrunk = (self.spikes + own) * np.maximum(surprise, 0.05) - own
        grown = self.spikes + (surprise - 1) / precision
        self.spikes = np.maximum(np.where(surprise > 1, grown, shrunk), self._least_spikes)

    @cached_property
    def _partners(self) -> list[list[np.ndarray]]:
        """By axis, the points 1 and `LAG` spacings on from each point; -1 where there is none."""

        def partner(shift: np.ndarray) -> np.ndarray:
            found = self._cloud.nearest(1, shift=shift)[:, 0]
            missed = np.linalg.norm(self._cloud.scaled[found] - self._cloud.scaled - shift, axis=1)
            return np.where(missed < 0.8, found, -1)

        return [[partner(step), partner(LAG * step)] for step in np.eye(self.correlation.shape[1])]

    @cached_property
    def _around(self) -> sp.csr_array:
        """From values at the points to their means over each one's neighbourhood."""
        near = self._cloud.nearest(NEIGHBOURHOOD)
        return _block_diagonal(np.full((1, *near.shape), 1 / near.shape[1]), near)

    @cached_property
    def _roughness(self) -> np.ndarray:
        """By point, how rough the data are around it, over the usual roughness."""
        squares = np.mean(np.minimum(self._misses, OUTLIER**2) ** 2, axis=1)
        roughness = np.sqrt(self._around @ squares)
        return roughness / (np.median(roughness) + 1e-300)

    @cached_property
    def _whitening(self) -> Whitening:
        return Whitening(self._cloud)

    @property
    def pattern(self) -> sp.csr_array:
        """Ones wherever a matrix of `by_component` can have an entry."""
        ones = self.by_component[0].copy()
        ones.data[:] = 1
        return ones

    def _build(self) -> None:
        """Set the whitening matrices and their log determinant, from the present variances."""
        if self.correlated:
            members = self._whitening.members
            components = zip(self.correlation, self.deviations.T, self.spikes.T, strict=True)
            rows = np.stack([self._whitening.rows(*component) for component in components])
        else:
            members = np.arange(len(self.shape))[:, None]
            rows = (self.deviations**2 + self.spikes).T[..., None] ** -0.5
        self.by_component = [_block_diagonal(each[None], members) for each in rows]
        self.whiten = _block_diagonal(np.tile(rows, (self._parts, 1, 1)), members)
        self.log_determinant = self._parts * float(np.log(rows[..., 0]).sum())


def _block_diagonal(weights: np.ndarray, members: np.ndarray) -> sp.csr_array:
    """The matrix of (blocks, points, members) weights: each point weighs its block's `members`."""
    blocks, count, width = weights.shape
    columns = np.intc((members + count * np.arange(blocks)[:, None, None]).ravel())
    offsets = np.intc(np.arange(blocks * count + 1) * width)
    return sp.csr_array((weights.ravel(), columns, offsets), (blocks * count,) * 2)


def _growth(correlation: np.ndarray) -> np.ndarray:
    """The mean square difference over `LAG` spacings, over that between neighbours."""
    return (1 - correlation**LAG) / (1 - correlation)


def _innovation(correlation: np.ndarray) -> np.ndarray:
    """The share of a point's variance that earlier points do not predict."""
    return (1 - correlation**2).prod(1)


def _clipped(table: np.ndarray) -> np.ndarray:
    """(columns, parts, components, points) residuals, limited so that no misfit passes for noise.

    The fit's and the simulated ones are limited alike, each by its own usual size. Zeros stand for
    unused points.
    """
    usual = np.zeros((2, table.shape[2]))
    for column, component in np.ndindex(usual.shape):
        sizes = abs(table[column, :, component])
        sizes = sizes[sizes > 0]
        if len(sizes):
            middle = len(sizes) // 2
            usual[column, component] = MAD_TO_DEVIATION * np.partition(sizes, middle)[middle]
    limit = OUTLIER * usual[np.minimum(np.arange(len(table)), 1), None, :, None]
    return np.maximum(np.minimum(table, limit), -limit)
