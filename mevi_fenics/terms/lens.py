"""The false displacement that lenses and motion out of focus add, on a mesh and on voxels.

It is a polynomial, with a learned size for each degree.

A distortion that is itself in balance cannot be told from the specimen's own deformation. If it
were allowed, the fit could invent a stress and cancel its displacement. So each polynomial is taken
less its nearest balanced one.

What a rotation leaves behind is added. Its size is known, and is too small to invent much.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from mevi_fenics.data.cloud import sample_of
from mevi_fenics.data.polynomials import DEPENDENT, Polynomials
from mevi_fenics.terms.smooth import Smooth

HIGHEST_DEGREE = {2: 6, 3: 3}
"""By dimension. A lens's distortion has odd degrees, and shows as even ones when the specimen
moves."""
WORST_OPTICS = 1e-3
"""The deviation of the false strain from any one degree, at the most. Beyond it, an error is the
law's."""
FIRST_SHARE = 1e-2
"""A distortion's first variance, as a share of its largest."""
CONFOUNDING = 0.25
"""The false strain, over the usual strain, from which a smooth change of the material cannot be
told from what is left of the optics."""
SAMPLES = 400
"""The points at which a polynomial is measured."""


@dataclass(frozen=True, eq=False)
class Lens(Smooth):
    """One field over all columns of the data. A degree's variance is that of its false strain.

    Attributes:
        polynomials: What its functions are made of.
        shapes: (axes, products, functions), each function's coefficients in those.
        stiffness: The tensor of the fourth order by which a polynomial is in balance or not.
        samples: Some of the data's points.
    """

    polynomials: Polynomials
    shapes: np.ndarray
    stiffness: np.ndarray
    samples: np.ndarray

    @classmethod
    def before(cls, points: np.ndarray, stiffness: np.ndarray) -> "Lens":
        """The lens through which these points were seen. It is zero, and is `on` no point yet."""
        gdim = points.shape[1]
        polynomials = Polynomials.over(points, HIGHEST_DEGREE[gdim])
        samples = points[sample_of(len(points), SAMPLES)]
        gradients = np.kron(np.eye(gdim), np.concatenate(polynomials.slopes(samples)))
        forces = np.einsum("ijkl,jlpf->ipkf", stiffness, polynomials.bends(samples))
        forces = forces.reshape(-1, gradients.shape[1])
        balanced = la.null_space(np.linalg.qr(forces, mode="r"), rcond=1e-9)
        rest = np.eye(len(balanced)) - balanced @ la.lstsq(gradients @ balanced, gradients)[0]

        # Many of a degree's polynomials leave the same rest, so only the independent ones are kept.
        blocks, degrees = [], np.tile(polynomials.powers.sum(1), gdim)
        for degree in range(2, polynomials.highest + 1):
            own = rest[:, degrees == degree]
            _, sizes, directions = la.svd(gradients @ own, full_matrices=False)
            kept = directions[sizes > DEPENDENT * sizes[0]]
            blocks.append(own @ kept.T * np.sqrt(len(gradients) / (sizes @ sizes)))
        numbers = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        kernels = np.array([np.diag(1.0 * (numbers == n)) for n in range(len(blocks))])
        nowhere, most = sp.csr_array((0, len(numbers))), WORST_OPTICS**2
        prior = Smooth.of(nowhere, kernels, FIRST_SHARE * most, most)
        shapes = np.hstack(blocks).reshape(gdim, -1, len(numbers))
        own = {"polynomials": polynomials, "stiffness": stiffness, "samples": samples}
        return cls(**vars(prior), shapes=shapes, **own)

    def on(self, points: np.ndarray, axes: np.ndarray) -> "Lens":
        """The lens whose `fields` are its displacements at these points, along each of `axes`."""
        values = self.polynomials.at(points) @ self.shapes[axes]
        return replace(self, basis=sp.csr_array(np.vstack(values)))

    def with_turns(self, points: np.ndarray, displacements: np.ndarray, angle: float) -> "Lens":
        """The lens with each false displacement that a rotation of this deviation leaves in data.

        With W the rotation's skew matrix, ``R (X + u) − X = W X + u + W u + W² X / 2``. The first
        term has no strain. The last is taken as a dilation. The data's smooth part stands for u.
        """
        smooth = self.polynomials.fitted(points, displacements)
        angle = min(angle, (2 * WORST_OPTICS) ** 0.5)
        turns = []
        for a, b in combinations(np.eye(len(smooth)), 2):
            turns.append(angle * (np.outer(b, a) - np.outer(a, b)) @ smooth)
        return self.with_dilation(angle**2 / 2, *turns)

    def with_dilation(self, strain: float, *others: np.ndarray) -> "Lens":
        """The lens with a uniform false strain and further (axes, products) shapes, of one size.

        Each of them is one deviation. That size is known, and is not learned.
        """
        powers = self.polynomials.powers
        known = np.dstack([strain * powers.T * (powers.sum(1) == 1), *others])
        extended = self.with_known(np.empty((0, known.shape[2])))
        return replace(extended, shapes=np.dstack([self.shapes, known]))

    @property
    def distortion(self) -> np.ndarray:
        """(axes, products), the coefficients of the fitted polynomial without its known parts."""
        return self.shapes @ self.learned_coefficients[0]

    def displacements(self, points: np.ndarray) -> np.ndarray:
        """(points, axes), all of the fitted false displacement."""
        return self.polynomials.at(points) @ (self.shapes @ self.coefficients[0]).T

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """(points, axes, axes), the gradient of the `distortion`."""
        return np.einsum("jpf,if->pij", self.polynomials.slopes(points), self.distortion)

    @property
    def false_strain(self) -> float:
        """The root mean square of an entry of the distortion's gradient."""
        return float(np.sqrt(np.mean(self.gradients(self.samples) ** 2)))

    @property
    def unseen_gradient(self) -> np.ndarray:
        """(axes, axes), the deviation of each entry of the mean false gradient.

        A calibration makes the false strain vanish somewhere in view, and not on average. So each
        of its components has a mean that is about as large as its variation. The variation was
        removed. The mean is in balance, and passes for the specimen's strain.
        """
        return self.gradients(self.samples).std(0)
