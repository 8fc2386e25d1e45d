"""The errors of the law that are the same throughout a patch, and their estimates.

The patterns are another modulus, each change of the stiffness tensor and, with several frequencies,
a modulus that changes between them. With the sizes a, they add the stress ``Σ aₚ sₚ``. Summed over
a patch, the data's scores give the gradient g of the log evidence by a. Those of simulated data
give its covariance J, which is the information. So ``g ≈ J a + noise``.

The fitted strain that a pattern acts on holds some noise and error. They alone would give an
information n, and may bias g by as much. It matters where J is small: under
a uniform strain, a uniform error is in balance, and all that seems to show it is noise. In the
eigenvectors of J, with the prior ``a ~ N(0, τ²)``::

    precision = J² / (J + n²) + 1 / τ²          mean = J g / (J + n²) / precision

The error is the norm of the added stress over that of the stress. If the modulus is free, the part
along the law's stress is a change of modulus, and is left out.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from mevi_fenics.judge.patches import Patches
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Answer, Posterior
from mevi_fenics.judge.reading import chi_squares

CHUNK = 4096
"""The places whose products are formed at once."""


def symmetric_basis(size: int) -> np.ndarray:
    """An orthonormal basis of the symmetric (size, size) matrices."""
    basis = []
    for i, j in combinations_with_replacement(range(size), 2):
        matrix = np.zeros((size, size))
        matrix[i, j] = matrix[j, i] = 1
        basis.append(matrix / np.linalg.norm(matrix))
    return np.array(basis)


@dataclass(frozen=True, eq=False)
class Estimator:
    """The linear maps from the summed scores of some patches to their errors.

    Attributes:
        patches: The patches.
        shares: Each one's share of the specimen's volume.
        information: (patches, patterns, patterns), J.
        of_modulus: By patch, the information on a change of its log modulus alone.
        bias: By patch, n.
        to_sizes: (patches, patterns, patterns), from g to the posterior mean of a.
        to_components: From g to independent components, whose norm is the relative error.
        deviations: (patches, components), their standard errors.
        usual: The median χ² of the components in simulated data.
    """

    patches: Patches
    shares: np.ndarray
    information: np.ndarray
    of_modulus: np.ndarray
    bias: np.ndarray
    to_sizes: np.ndarray
    to_components: np.ndarray
    deviations: np.ndarray
    usual: float

    def components(self, scores: np.ndarray) -> np.ndarray:
        """The (patches, components) estimates, from (places, patterns) scores."""
        return (self.to_components @ self.patches.sums(scores)[..., None])[..., 0]


class Patterns:
    """The patterns of one fit.

    Attributes:
        stresses: (places, patterns, rows × fluxes), each pattern's stress at unit size. The first
            pattern is the modulus.
        observed: (places, patterns), the data's scores.
    """

    def __init__(self, posterior: Posterior) -> None:
        fields, slopes = posterior.fields, posterior.design.slopes
        places, rows, fluxes = fields.stress.shape
        changes = symmetric_basis(fluxes) * fluxes**0.5
        stacked = np.empty((places, 1 + len(changes) + slopes.any(), rows, fluxes), np.float32)
        stacked[:, 0] = fields.nearby_stress
        strains = fields.nearby_strain.reshape(-1, fluxes)
        for n, matrix in enumerate(changes.astype(strains.dtype), 1):
            stacked[:, n] = (strains @ matrix).reshape(places, rows, fluxes)
        if slopes.any():
            stacked[:, -1] = fields.nearby_stress * slopes[:, None] / slopes.std()
        self.stresses = stacked.reshape(places, -1, rows * fluxes)

        by_stress = posterior.scores
        scores = self.stresses @ by_stress.reshape(places, self.stresses.shape[2], -1)
        self.observed, self._simulated = scores[..., 0].astype(float), scores[..., 1:]
        noise, count = posterior.strain_noise, posterior.strain_noise.shape[-1]
        moments = np.einsum("nras,nrbs->nabs", by_stress[..., 1 : count + 1], noise)
        self._by_noise = np.einsum("pab,nabs->nps", changes, moments).astype(np.float32)
        self._posterior, self._volumes = posterior, posterior.domain.volumes
        weights = (self._volumes / self._volumes.mean()).astype(np.float32)
        self._products, self._unfolding = _products(self.stresses)
        self._products *= weights[:, None]
        self._power = weights * fields.power

    def estimator(self, patches: Patches, *, free_modulus: bool) -> Estimator:
        """The estimator for these patches. See the module's docstring."""
        norms = patches.sums(self._products)[:, self._unfolding] / (patches.sums(self._power)[:, None, None] + 1e-300)
        simulated = patches.sums(self._simulated)
        of_modulus = _information(simulated, norms, 1)[:, 0, 0]
        if free_modulus:
            norms = norms - norms[:, :, :1] * norms[:, :1] / (norms[:, :1, :1] + 1e-300)
        information = _information(simulated, norms)
        bias = patches.sums(self._posterior.feigned)
        if self._by_noise.size:
            bias += 2 * (patches.sums(self._by_noise) ** 2).mean((1, 2))

        values, vectors = np.linalg.eigh(information)
        gains, deviations = posterior_of(values.clip(0), bias[:, None])
        root = vectors * deviations[:, None]
        to_whitened = (vectors * (gains / deviations)[:, None]).transpose(0, 2, 1)
        variances, axes = np.linalg.eigh(root.transpose(0, 2, 1) @ norms @ root)
        deviations = np.sqrt(variances.clip(0))
        to_components = deviations[..., None] * axes.transpose(0, 2, 1) @ to_whitened
        by_chance = chi_squares((to_components @ simulated).transpose(0, 2, 1), deviations[:, None])
        return Estimator(
            patches=patches,
            shares=patches.sums(self._volumes) / self._volumes.sum(),
            information=information.astype(np.float32),
            of_modulus=of_modulus,
            bias=bias,
            to_sizes=(root @ to_whitened).astype(np.float32),
            to_components=to_components,
            deviations=deviations,
            usual=float(np.median(by_chance)),
        )

    def answer(self, mask: np.ndarray, sizes: np.ndarray) -> Answer:
        """The effect of the patterns at these sizes in a patch, with (places, patterns) scores."""
        stress = np.zeros_like(self.stresses[:, 0], dtype=float)
        stress[mask] = sizes.astype(np.float32) @ self.stresses[mask]
        by_row = stress.reshape(self._posterior.fields.stress.shape)
        scores, mimicry = self._posterior.answer(by_row)
        scores = scores.reshape(stress.shape)
        by_pattern = np.einsum("npe,ne->np", self.stresses, scores.astype(np.float32)).astype(float)
        return Answer(by_pattern, mimicry)


def posterior_of(information: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor from one pattern's score to its size's posterior mean, and the deviation."""
    trust = information / (information + bias**2 + 1e-300)
    variance = 1 / (trust * information + POLICY.spread**-2)
    return variance * trust, np.sqrt(variance)


def _products(stresses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By place, the products of each pair of patterns; and the (patterns, patterns) index of each pair.

    In a volume these are the judge's largest array, so each pair is kept once.
    """
    upper = np.triu_indices(stresses.shape[1])
    products = np.empty((len(stresses), len(upper[0])), np.float32)
    for start in range(0, len(stresses), CHUNK):
        some = stresses[start : start + CHUNK]
        products[start : start + CHUNK] = (some @ some.transpose(0, 2, 1))[:, upper[0], upper[1]]
    unfolding = np.empty((stresses.shape[1],) * 2, dtype=int)
    unfolding[upper] = unfolding[upper[::-1]] = np.arange(len(upper[0]))
    return products, unfolding


def _information(simulated: np.ndarray, norms: np.ndarray, first: int | None = None) -> np.ndarray:
    """The covariance of (patches, patterns, draws) scores, or of those of the `first` patterns.

    A few draws cannot give all of its entries. Each stress is then taken to be seen alike, so that
    the covariance is a multiple of the patterns' `norms`.
    """
    patterns, draws = simulated.shape[1:]
    if draws >= 2 * patterns:
        return simulated[:, :first] @ simulated[:, :first].transpose(0, 2, 1) / draws
    total = (simulated**2).sum((1, 2)) / draws
    return norms[:, :first, :first] * (total / (np.trace(norms, axis1=1, axis2=2) + 1e-300))[:, None, None]
