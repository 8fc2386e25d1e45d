"""The patches over which the law is tested: discs of a ladder of sizes, and shapes from the fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.spatial import ConvexHull, KDTree, QhullError

from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Domain, Fields, Posterior


@dataclass(frozen=True, eq=False)
class Patches:
    """Sets of places. Small places are first gathered into bins, so that large patches are cheap.

    Attributes:
        members: (patches, bins), ones for the bins of each patch.
        bins: (bins, places), ones for the places of each bin.
        nearest: By place, the disc whose centre is nearest. Other patches have none.
    """

    members: sp.csr_array
    bins: sp.csr_array
    nearest: np.ndarray | None = None

    @classmethod
    def of(cls, masks: np.ndarray | list[np.ndarray]) -> "Patches":
        """The patches that these masks of the places mark."""
        bins = sp.csr_array(np.asarray(masks), dtype=np.float32)
        return cls(sp.eye_array(len(masks), format="csr", dtype=np.float32), bins)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """By place, the sum of the values of the patches that hold it."""
        return self.bins.T @ (self.members.T @ values)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sums over each patch of (places, ...) values."""
        table = self.members @ (self.bins @ values.reshape(len(values), -1))
        return table.reshape(-1, *values.shape[1:]).astype(float)

    def mask(self, number: int) -> np.ndarray:
        """The places of one patch."""
        return (self.members[[number]] @ self.bins).toarray()[0] > 0


class Families:
    """Several families of patches, which are numbered one family after another.

    Attributes:
        numbers: By patch, the number of its family.
    """

    def __init__(self, families: list[Patches]) -> None:
        self._families = families
        counts = [family.members.shape[0] for family in families]
        self.numbers, self._starts = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """See `Patches.spread`."""
        parts = zip(self._families, np.split(values, self._starts[1:-1]), strict=True)
        return np.sum([family.spread(part) for family, part in parts], axis=0)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """See `Patches.sums`. They are taken in single precision."""
        values = values.astype(np.float32)
        return np.concatenate([family.sums(values) for family in self._families])

    def mask(self, number: int) -> np.ndarray:
        """The places of one patch."""
        family = self.numbers[number]
        return self._families[family].mask(number - self._starts[family])


def specimen_size(domain: Domain) -> float:
    """The side of a square or a cube of the specimen's volume."""
    return float(domain.volumes.sum() ** (1 / domain.centres.shape[1]))


def diameters(domain: Domain, finest: float) -> np.ndarray:
    """The ladder of sizes, which rise by √2 from no less than `finest` to most of the specimen."""
    size, dimension = specimen_size(domain), domain.centres.shape[1]
    coarsest = max(POLICY.coarsest * size, finest)
    finest = max(finest, size / POLICY.most_patches ** (1 / dimension))
    steps_down = max(int(2 * np.log2(coarsest / finest) + 1e-9), 0)
    ladder = coarsest * 2 ** (np.arange(-steps_down, 3) / 2)
    return ladder[ladder <= max(size, coarsest)]


_DISCS: WeakKeyDictionary[Domain, dict[float, Patches]] = WeakKeyDictionary()
"""The proposals, the tractions, the judge and each frame of a series all ask for the same discs."""


def discs(domain: Domain, diameter: float) -> Patches:
    """Discs whose centres lie an eighth of their diameter apart, or balls at a quarter."""
    known = _DISCS.setdefault(domain, {})
    if diameter not in known:
        known[diameter] = _discs(domain, diameter)
    return known[diameter]


def _discs(domain: Domain, diameter: float) -> Patches:
    pitch = diameter / 4 / (2 if domain.centres.shape[1] == 2 else 1)
    bins, bin_centres = binned(domain, pitch / 2)
    sites = binned(domain, pitch)[1]
    tree, bin_tree = KDTree(sites), KDTree(bin_centres)
    pairs = tree.sparse_distance_matrix(bin_tree, diameter / 2, output_type="ndarray")
    ones = np.ones(len(pairs), dtype=np.float32)
    indices = pairs["i"].astype(np.int32), pairs["j"].astype(np.int32)
    members = sp.coo_array((ones, indices), (len(sites), len(bin_centres)))
    members.has_canonical_format = True  # no pair is repeated, and sorting them would take long
    return Patches(members.tocsr(), bins, tree.query(domain.centres)[1])


def inclusions(
    domain: Domain,
    modulus: np.ndarray,
    contrast: float,
    least: float,
) -> list[np.ndarray]:
    """The parts that stand out from a map, which may be another material that the map mimics.

    Args:
        domain: The places.
        modulus: Its logarithm by place.
        contrast: The first by which a part must be above the median or below it. The next double.
        least: The diameter below which a part is left out.
    """
    found: list[np.ndarray] = []
    centred = modulus - np.median(modulus)
    for level in contrast * 2.0 ** np.arange(4):
        for beyond in (centred > level, centred < -level):
            found += parts(domain, domain.components(beyond), least)
    return found


def parts(domain: Domain, labels: np.ndarray, least: float) -> Iterator[np.ndarray]:
    """A mask for each label from 1 whose places would fill a cube of side `least`."""
    volumes = np.bincount(labels, domain.volumes)
    for label in np.flatnonzero(volumes >= least ** domain.centres.shape[1]):
        if label and volumes[label]:
            yield labels == label


def relative_error(domain: Domain, fields: Fields) -> np.ndarray:
    """By place, the stress that the law misses, over the stress around it."""
    usual = np.median(fields.power) * POLICY.slight
    return np.sqrt(fields.missed / (domain.pool(fields.power) + usual + 1e-300))


def excessive_parts(posterior: Posterior, least: float) -> np.ndarray:
    """Labels of the places with an excess over `least` and the floor, across small gaps."""
    excessive = posterior.fields.excess > max(posterior.fields.floor, least**2)
    return posterior.domain.components(posterior.domain.grown(excessive)) * excessive


def outlines(posterior: Posterior, least: float, width: float) -> list[np.ndarray]:
    """The connected places where the fit allowed the law an excess of error.

    Args:
        posterior: The fit.
        least: The relative error from which an excess counts.
        width: The side of a cube that an outline must fill.
    """
    domain, fields = posterior.domain, posterior.fields
    labels = excessive_parts(posterior, least)
    if not labels.any():
        return []
    error = np.minimum(relative_error(domain, fields), 1)
    # An error fades as it nears twice the noise's, so that a crack does not run on into a noisy
    # rim.
    missed, by_noise = domain.pool(fields.missed), domain.pool(posterior.missed_by_noise)
    clearness = missed / (missed + 2**2 * by_noise + 1e-300)
    nearby = np.sqrt(error * np.sqrt(domain.pool(error**2))) * clearness**2
    weights = np.bincount(labels, nearby**2 * domain.volumes)[1:]
    heaviest = np.argsort(-weights)[: 2 * POLICY.few] + 1
    found = []
    for patch in parts(domain, labels * np.isin(labels, heaviest), width / 2):
        found.append(_filled(domain, _core(domain, patch, nearby)))
    return found


def _core(domain: Domain, patch: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A patch without its faint fringe, nor the crumbs that this leaves."""
    typical = np.average(error[patch], weights=error[patch] ** 2 + 1e-300)
    pieces = domain.components(patch & (error >= POLICY.fringe * typical))
    squares = np.bincount(pieces, error**2 * domain.volumes)
    squares[0] = 0
    return (pieces > 0) & (squares[pieces] >= POLICY.fringe / 2 * squares.max())


def _filled(domain: Domain, core: np.ndarray) -> np.ndarray:
    """A core with its hollows closed. The error that balance sees is a broken ring around a region.

    A hollow is what a ball of half the core's size cannot roll into, within the core's hull.
    """
    centres, dimension = domain.centres, domain.centres.shape[1]
    reach = domain.volumes[core].sum() ** (1 / dimension) / 2
    origin = centres[core].mean(0)
    try:
        hull = ConvexHull((centres[core] - origin) / reach).equations
    except QhullError:  # the core is a line or a plane, and has no hollow
        return core
    distances = KDTree(centres[core]).query(centres, distance_upper_bound=2 * reach)[0]
    near = np.flatnonzero(distances < reach)
    heights = ((centres[near] - origin) / reach @ hull[:, :-1].T + hull[:, -1]).max(1)
    near = near[heights <= domain.volumes[near] ** (1 / dimension) / reach / 4]
    far = (distances >= reach) & np.isfinite(distances)
    if far.any():
        near = near[KDTree(centres[far]).query(centres[near])[0] >= reach]
    filled = core.copy()
    filled[near] = True
    return filled


def binned(domain: Domain, side: float) -> tuple[sp.csr_array, np.ndarray]:
    """The (bins, places) members and the centroids of the boxes of a lattice about the centroid."""
    offsets = domain.centres - np.average(domain.centres, axis=0, weights=domain.volumes)
    boxes = np.floor(offsets / side + 0.5).astype(int)
    boxes -= boxes.min(0)
    numbers = np.unique(np.ravel_multi_index(boxes.T, boxes.max(0) + 1), return_inverse=True)[1]
    ones = np.ones(len(numbers), dtype=np.float32)
    bins = sp.csr_array((ones, (numbers, np.arange(len(numbers)))))
    moments = bins @ (domain.centres * domain.volumes[:, None])
    return bins, moments / (bins @ domain.volumes)[:, None]
