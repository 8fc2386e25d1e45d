"""All that the judge knows of a fit. Meshes and voxels each supply it.

A *place* is a cell or a voxel. A stress is an array of (places, rows, fluxes): each experiment has
a row, or two for complex data. Stresses are scaled so that all experiments have the same mean
square, and have no pressure if the law leaves that free.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np


class Domain(Protocol):
    """The places of a specimen."""

    @property
    def centres(self) -> np.ndarray:
        """(places, dimension)."""

    @property
    def volumes(self) -> np.ndarray:
        """The area or volume of each place."""

    def grown(self, mask: np.ndarray) -> np.ndarray:
        """The marked places, and all that touch them."""

    def pool(self, field: np.ndarray) -> np.ndarray:
        """The mean of a field over each place and its neighbours."""

    def components(self, mask: np.ndarray) -> np.ndarray:
        """Each marked place's connected part, counted from 1, and 0 for the other places."""


class Design(NamedTuple):
    """What kind of test a fit is of.

    Attributes:
        basis: (fluxes, components, dimension), the orthonormal tensors that a flux is given in.
        stiffness: (fluxes, fluxes), the law's mean tangent, but for a factor.
        frequencies: By row. It is 0 in a static test, and wherever the law has a dispersion.
        spacing: The distance between the data's points.
        finest: The diameter of the smallest patch that the back end resolves.
        free_modulus: Whether each place has a modulus of its own.
        static: Whether the data are one static field.
        doubt: The deviation of a uniform error that the instrument is known to leave.
        coarseness: The relative stress error that the cells make in following a wave.
        excuse: The cause of any widespread error, if this kind of data cannot blame the law.
        may_hold_fluid: Whether the data are waves in an incompressible volume, as of an organ.
    """

    basis: np.ndarray
    stiffness: np.ndarray
    frequencies: np.ndarray
    spacing: float
    finest: float
    free_modulus: bool
    static: bool
    doubt: float
    coarseness: float
    excuse: str | None
    may_hold_fluid: bool = False

    @property
    def slopes(self) -> np.ndarray:
        """By row, the log of the frequency less its mean. All are 0 unless there are several."""
        if not (self.frequencies.all() and np.ptp(self.frequencies)):
            return 0 * self.frequencies
        return np.log(self.frequencies) - np.log(self.frequencies).mean()


class Fields(NamedTuple):
    """A fit by place.

    Attributes:
        strain: The fitted strain, scaled to the size of the stress.
        stress: The law's stress.
        balanced: The stress that is in balance.
        nearby_strain: `strain` as the neighbours have it. A place's own holds its noise and its
            error, so a change that took stiffness away would always seem to help.
        nearby_stress: The same of `stress`.
        power: The squared norm of the stress that is in balance.
        missed: The squared norm of what the law misses of that stress.
        excess: The variance of the relative error that the fit allowed, beyond its floor.
        floor: The variance that it allowed everywhere.
        modulus: Its logarithm.
        jumps: The sum of the squared jumps of the parameters around the place.
        strain_size: The norm of the strain, unscaled, in the first experiment.
        neglected: The relative stress error of the balance itself, as under small strain.
    """

    strain: np.ndarray
    stress: np.ndarray
    balanced: np.ndarray
    nearby_strain: np.ndarray
    nearby_stress: np.ndarray
    power: np.ndarray
    missed: np.ndarray
    excess: np.ndarray
    floor: float
    modulus: np.ndarray
    jumps: np.ndarray
    strain_size: np.ndarray
    neglected: np.ndarray


class Answer(NamedTuple):
    """The effect of a missed stress on a fit.

    Attributes:
        scores: (places, rows, fluxes), the scores that it adds to the data's.
        mimicry: (places, parameters), the change of the map by which the fit mimics it.
    """

    scores: np.ndarray
    mimicry: np.ndarray


class Posterior(Protocol):
    """A fit, linearised. A *score* is the gradient of the log evidence by an added stress."""

    @property
    def domain(self) -> Domain:
        """The places."""

    @property
    def design(self) -> Design:
        """The kind of test."""

    @property
    def fields(self) -> Fields:
        """The fit."""

    @property
    def scores(self) -> np.ndarray:
        """(places, rows, fluxes, columns): of the data, and then of each simulated data set."""

    @property
    def feigned(self) -> np.ndarray:
        """By place, the information on a pattern that the floor in the fitted strain feigns."""

    @property
    def strain_noise(self) -> np.ndarray:
        """(places, rows, fluxes, draws) of the noise in `Fields.nearby_strain`."""

    @property
    def missed_by_noise(self) -> np.ndarray:
        """The mean of `Fields.missed` if the law held exactly, and the data had only noise."""

    def answer(self, stress: np.ndarray) -> Answer:
        """What the fit would make of data in which the law missed this stress and nothing else."""

    def unmasked(self, outlines: Sequence[np.ndarray], sizes: Sequence[float]) -> "Posterior":
        """The posterior with one modulus in each outline, and an even error of its size."""

    def products(self, stresses: np.ndarray, outline: np.ndarray) -> np.ndarray:
        """Weigh further stresses as explanations of what is out of balance around an outline.

        Args:
            stresses: (places of the outline, rows, fluxes, k).
            outline: A mask of the places.

        Returns:
            The (1 + k, 1 + k) matrix P such that, with the sizes a of those stresses,
            ``[1, a]ᵀ P [1, a]`` is the χ² that is left.
        """

    def from_bad_points(self, outlines: Sequence[np.ndarray]) -> np.ndarray:
        """For each outline, the share of its error that is put down to the data inside it."""

    def other_axes(self, *, suspected: bool) -> str | None:
        """A reading of the components that fits far better than the given one, in words.

        It is `suspected` if much of the specimen is out of balance. If not, it need not be sought.
        """
