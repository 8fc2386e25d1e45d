"""The graded material that would have done to the data what a fitted lens did.

Let the fit be in balance under the displacement u, beside the lens's displacement b. A log modulus
that is higher by τ is in balance under u + b, with no lens, if::

    σ(u + b) ∇τ = −div σ(b)

That is linear in τ, which is fitted as a polynomial of the lens's own degree. It is one field, and
the force has two or three, so a true lens leaves much of its force unexplained. A graded material
leaves none, and the data then cannot tell the two apart. The fit keeps the lens, which has fewer
unknowns, and the intervals get the grading as one more cause.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mevi_fenics.data.cloud import sample_of
from mevi_fenics.inference.loop import NEGLIGIBLE
from mevi_fenics.terms.lens import Lens

MOST_PLACES = 2000
"""At which the balance is taken. A polynomial needs no more."""


class Grading(NamedTuple):
    """A lens's rival.

    Attributes:
        trend: By place, τ less its mean.
        explained: The share of the lens's force, by its norm, that this trend stands in for.
    """

    trend: np.ndarray
    explained: float

    @property
    def deviation(self) -> np.ndarray:
        """The trend as a cause. It counts the less, the more of a lens is needed beside it."""
        return self.explained**2 * self.trend


def grading_behind(
    lenses: Sequence[Lens], gradients: Sequence[np.ndarray], centres: np.ndarray, weights: np.ndarray
) -> Grading:
    """The one grading that best stands in for the lenses of some experiments.

    Args:
        lenses: By experiment. With none, there is no grading.
        gradients: By experiment, the fitted (places, axes, axes) strain or displacement gradient.
        centres: (places, axes).
        weights: By place, its volume, and next to nothing where the law fails.
    """
    if not lenses:
        return Grading(np.zeros(len(centres)), 0.0)
    polynomials = lenses[0].polynomials
    sample = sample_of(len(centres), MOST_PLACES)
    places, roots = centres[sample], np.sqrt(weights[sample] / weights.sum())[:, None]
    slopes, rows, forces = polynomials.slopes(places), [], []
    for lens, gradient in zip(lenses, gradients, strict=True):
        measured = gradient[sample] + lens.gradients(places)
        stress = np.einsum("ijkl,pkl->pij", lens.stiffness, measured)
        rows.append(np.vstack(roots[..., None] * np.einsum("pij,jpf->pif", stress, slopes)))
        bends = lens.polynomials.bends(places) @ lens.distortion.T
        forces.append(np.ravel(roots * np.einsum("ijkl,jlpk->pi", lens.stiffness, bends)))
    matrix, force = np.vstack(rows), np.concatenate(forces)
    # Stripes along the load are hardly seen, and would be drawn from nothing.
    coefficients = la.lstsq(matrix, -force, cond=NEGLIGIBLE)[0]
    left = np.linalg.norm(matrix @ coefficients + force) / (np.linalg.norm(force) + 1e-300)
    trend = polynomials.at(centres) @ coefficients
    return Grading(trend - np.average(trend, weights=weights), float(1 - left))


def about_distortion(share: float, grading: Grading) -> list[str]:
    """What the user should know of a lens whose false strain is this share of the usual strain."""
    if share < NEGLIGIBLE:
        return []
    text = (
        f"A smooth distortion was removed, whose false strain is {share:.0%} of the usual strain. "
        "A lens can cause that, and so can an error of the law that is as smooth."
    )
    if grading.explained > 1 / 2:
        text += (
            f" A modulus that changes gradually, by a factor of {np.exp(np.ptp(grading.trend)):.2g}"
            f" over the specimen, would explain {grading.explained:.0%} of it. The map lacks that"
            " change, and its intervals allow for it."
        )
    return [text]
