"""The force that a slice receives from its neighbours.

The balance of a slice leaves out ``∂(G ∂u/∂z)/∂z``, which waves that cross it make as large as
their inertia. That is a force, and no error of the law. Taken as an error of the stress, it would
weigh a wave by its length squared, and the longest would set the modulus. So each cell has a force
of its own::

    force = ρω² a φ,  φ ~ N(0, variance)

where a is the wave's amplitude within about half a wavelength. The strain in the plane would not
do: a wave that crosses steeply has none. Like the law's error, the force is eliminated from the
system, and the evidence sets its variance.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.fem.locate import shape_functions
from mevi_fenics.fem.measurement import Measurement
from mevi_fenics.fem.sizing import FEWER_CELLS_PER_WAVELENGTH
from mevi_fenics.inference.variances import updated
from mevi_fenics.terms.law import Linearised
from mevi_fenics.terms.smooth import Splines

FIRST, LEAST, MOST = 0.5**2, 1e-10, 10.0**2
"""Variances, for a cell of the usual size. Among waves from all directions, the force is about half
of the inertia."""
GROWTH = 0.5
"""The power of the modulus by which the force grows. In a mixture of waves, 1 gives
``G = ρω² / ⟨k²⟩``, which reads stiff where they cross, and 0 gives ``ρω² ⟨k²⟩ / ⟨k⁴⟩``, which reads
soft where fine structure scatters them. Halfway, the error is shared alike between the elastic
force and the inertia."""
PITCH = 0.7
"""In wavelengths, of the splines that smooth the amplitude. A node of the waves in the plane is
none of the force."""
BIAS = 0.3
"""The deviation of the log modulus, over that of φ. The fit sees how the force varies and not its
mean, which always stiffens. On the crossing waves of ``benchmarks/slices.py`` that bias is about
this figure."""
STIFFENING = 0.5
"""The share of that bias which is taken off the map. Fine structure scatters waves, which adds to φ
too and does not stiffen. One slice cannot tell the two apart, so any share is as likely as
another."""
CAUTION = 1.0
"""By how many deviations the score must pass the simulated ones for the variance to grow."""


@dataclass(frozen=True, eq=False)
class Crossing:
    """One experiment's force on this rank's cells. It has components only in a slice.

    Attributes:
        model: The problem on its mesh.
        nodal: (cells, dofs, components), the nodal forces of a unit φ.
        variance: Of φ.
        forces: (cells, components), the present φ.
    """

    model: Discretisation
    nodal: np.ndarray
    variance: float
    forces: np.ndarray

    @classmethod
    def of(cls, model: Discretisation, loading: Loading, variance: float = FIRST) -> "Crossing":
        """An experiment's force before any fit, when it is zero."""
        ops, count = model.operators, len(model.cells.mine)
        if not loading.is_slice:
            return cls(model, np.empty((count, ops.dofs.shape[1], 0)), 0.0, np.empty((count, 0)))
        centres, sizes = model.cells.centres[model.cells.mine], model.cells.sizes[model.cells.mine]
        # Independent forces average out over small cells.
        usual = loading.data.wavelength / FEWER_CELLS_PER_WAVELENGTH
        inertia = loading.inertia * _amplitude(loading.data, centres) * usual / sizes
        at_points = shape_functions(ops.V, ops.quadrature[0])
        shapes = ops.weights @ at_points
        integrals = np.tile(np.repeat(shapes, ops.width // ops.parts, axis=1), ops.parts)
        is_of_component = ops.dofs[..., None] % ops.width == np.arange(ops.width)
        nodal = (inertia[:, None] * integrals)[..., None] * is_of_component
        return cls(model, nodal, variance, np.zeros((count, ops.width)))

    @property
    def width(self) -> int:
        """The number of components."""
        return self.forces.shape[1]

    def compliance(self, upper: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """These entries of the covariance of each cell's nodal forces."""
        if not self.width:
            return np.zeros(1)
        return self.variance * (self.nodal @ self.nodal.transpose(0, 2, 1))[:, upper[0], upper[1]]

    def sensitivity(self, law: Linearised) -> np.ndarray:
        """(cells, dofs, parameters), the nodal forces' derivative by the force's own growth."""
        return GROWTH * self.nodal @ self.forces[..., None] * law.growth[:, None]

    def kicks(self, normal: np.ndarray) -> np.ndarray:
        """This rank's share of (field, draws) forces from the prior.

        Args:
            normal: (cells, components, draws), unit normal numbers.
        """
        ops = self.model.operators
        if not self.width:
            return np.zeros((ops.size, normal.shape[2]))
        entries = ops.dofs.size
        one_in_each_column = np.ones(entries), ops.dofs.ravel(), np.arange(entries + 1)
        summing = sp.csc_array(one_in_each_column, (ops.size, entries))
        return summing @ (self.variance**0.5 * self.nodal @ normal).reshape(entries, -1)

    def scores(self, multipliers: np.ndarray) -> np.ndarray:
        """(cells, components, columns): minus the evidence's gradient by φ."""
        if not self.width:
            return np.empty((*self.forces.shape, multipliers.shape[1]))
        return self.nodal.transpose(0, 2, 1) @ multipliers[self.model.operators.dofs]

    def moved(
        self,
        law: Linearised,
        multipliers: np.ndarray,
        parameters: np.ndarray,
        share: float,
    ) -> "Crossing":
        """The force after a share of the step with these multipliers and changes of parameters."""
        growth = GROWTH * np.einsum("cp,cp->c", law.growth, parameters[self.model.cells.mine, :, 0])
        wanted = growth[:, None] * self.forces - self.variance * self.scores(multipliers)[..., 0]
        return replace(self, forces=self.forces + share * (wanted - self.forces))

    def updated(self, multipliers: np.ndarray) -> "Crossing":
        """The force with its variance learned from the multipliers of a step, and then of draws."""
        if not self.width:
            return self
        squares = self.model.cells.sum((self.scores(multipliers) ** 2).sum((0, 1)))
        variance = np.clip(updated(self.variance, squares, CAUTION), LEAST, MOST)
        return replace(self, variance=float(variance))

    def squares(self, multipliers: np.ndarray) -> float:
        """The χ² of the force that a step's multipliers imply."""
        own = float((self.scores(multipliers) ** 2).sum())
        return self.variance * self.model.cells.comm.allreduce(own)


def unseen_bias(crossings: list[Crossing]) -> float:
    """The deviation that these forces leave in the log modulus of all cells alike."""
    return BIAS * float(np.mean([crossing.variance**0.5 for crossing in crossings]))


def likely_bias(crossings: list[Crossing]) -> float:
    """How high the log modulus is expected to read, unless the waves are known to run in plane."""
    is_oblique = not all(loading.experiment.in_plane for loading in crossings[0].model.loadings)
    return is_oblique * STIFFENING * unseen_bias(crossings)


def _amplitude(data: Measurement, places: np.ndarray) -> np.ndarray:
    """The root mean square of the data around each place, without their affine part."""
    affine = np.column_stack([np.ones(len(data.points)), data.points - data.points.mean(0)])
    power = ((data.values - affine @ np.linalg.lstsq(affine, data.values)[0]) ** 2).mean(1)
    splines = Splines.over(data.points, data.points, PITCH * data.wavelength, len(data.points))
    at_points, at_places = splines.at(data.points), splines.at(places)
    weighted = at_places @ (at_points.T @ power) + 1e-9 * power.mean()
    weights = at_places @ at_points.sum(0) + 1e-9
    return np.sqrt(weighted / weights)
