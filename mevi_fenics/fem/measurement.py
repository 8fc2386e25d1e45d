"""An experiment's data, checked and put in a form that engines can use."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.survey import Survey, survey, wavelength
from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import real_if_possible
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Experiment

LEAST_POINTS = {2: 36, 3: 125}
MOST_POINTS = 2_000_000


def observations(data: Any) -> Observations:
    """The data as `Observations`. A DOLFINx function gives its values at its nodes, from all ranks.

    A complex function with no imaginary part gives real data.
    """
    if isinstance(data, Observations):
        return data
    if not isinstance(data, fem.Function):
        raise InputError(f"An experiment's data are Observations or a dolfinx.fem.Function, not {type(data).__name__}.")
    if len(data.function_space.component()):
        data = data.collapse()
    V, msh = data.function_space, data.function_space.mesh
    if not V.element.interpolation_ident or V.num_sub_spaces not in (0, V.dofmap.index_map_bs):
        raise InputError("A function given as data must be in a Lagrange space of its own. Interpolate it into one.")
    owned = V.dofmap.index_map.size_local
    points = V.tabulate_dof_coordinates()[:owned, : msh.geometry.dim]
    values = data.x.array.reshape(-1, V.dofmap.index_map_bs)[:owned]
    values = real_if_possible(np.concatenate(msh.comm.allgather(values)))
    return Observations(np.concatenate(msh.comm.allgather(points)), values)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Data in an order that does not depend on the file's, with complex values split into real columns.

    Attributes:
        source: The observations.
        points: (n, gdim).
        values: (n, parts × measured components): the real parts, then any imaginary ones.
        columns: For each column, its place among a node's values.
        deviations: (n, measured components) noise deviations, if they are known.
        outside: How many points were dropped for lying outside the mesh.
    """

    source: Observations
    points: np.ndarray
    values: np.ndarray
    columns: np.ndarray
    deviations: np.ndarray | None
    outside: int = 0

    @classmethod
    def of(cls, experiment: Experiment, data: Observations, law: Law) -> "Measurement":
        """Check the data against the law."""
        (count, gdim), measured = data.points.shape, data.values.shape[1]
        components = law.balance.components(gdim)
        _check_count(count, gdim, "")
        if law.gdim not in (None, gdim):
            raise InputError(f"The law {law.name} is for {law.gdim}D data, and these points are in {gdim}D.")
        if components == 1 and measured > 1:
            raise InputError(f"The law {law.name} takes one measured component, and the data have {measured}.")
        if components > 1 and max(data.components) >= gdim:
            raise InputError("These 2D data move across their plane. Use antiplane_shear with that component alone.")
        if law.complex != np.iscomplexobj(data.values):
            raise InputError("A viscoelastic law, or complex data in one experiment, needs complex data in all.")
        extent = np.linalg.svd(data.points - data.points.mean(0), compute_uv=False)
        if extent[-1] <= 1e-6 * extent[0]:
            raise InputError(
                f"The points do not fill a {gdim}D region: they lie on a {'line' if gdim == 2 else 'plane'}."
            )

        deviations = data.deviations
        if experiment.noise is not None:
            if np.size(experiment.noise) not in (1, measured):
                raise InputError(f"The noise is one deviation or {measured}, one for each measured component.")
            deviations = np.broadcast_to(np.asarray(experiment.noise, dtype=float), (count, measured))
        keys = np.round((data.points - data.points.min(0)) / np.ptp(data.points, axis=0) * 1_000_003)
        order = np.lexsort(keys.T)
        values = np.hstack([data.values.real, data.values.imag]) if law.complex else data.values
        columns = np.array(data.components if components > 1 else [0])
        columns = np.r_[columns, columns + components] if law.complex else columns
        points, values, deviations = _merged(
            keys[order], data.points[order], values[order], None if deviations is None else deviations[order]
        )
        _check_count(len(points), gdim, " at different places")
        return cls(data, points, values, columns, deviations)

    def check_deformed(self) -> None:
        """Refuse data that hold no strain."""
        gradient = max(
            abs(self.survey.gradients).mean(), 1e-3 * abs(self.values).max() / np.ptp(self.points, axis=0).max()
        )
        if not np.ptp(self.values, axis=0).any() or self.strain <= 1e-4 * gradient or self._rigid():
            raise InputError("The data show no deformation: the specimen is at rest, or moves as a rigid body.")

    def _rigid(self) -> bool:
        """Whether the strain is at the rounding of the coordinates, as when a rotation was all that there was."""
        return bool(self.source.instrument) and self.strain < 1e-7

    def within(self, inside: np.ndarray) -> "Measurement":
        """These data without the points that the mesh does not hold."""
        if inside.all():
            return self
        _check_count(int(inside.sum()), self.points.shape[1], " inside the mesh (check that their units agree)")
        deviations = None if self.deviations is None else self.deviations[inside]
        outside = int((~inside).sum())
        return replace(
            self, points=self.points[inside], values=self.values[inside], deviations=deviations, outside=outside
        )

    @cached_property
    def cloud(self) -> Cloud:
        """The points' geometry."""
        return Cloud(self.points)

    @cached_property
    def survey(self) -> Survey:
        """First estimates."""
        return survey(self.cloud, self.values)

    @cached_property
    def wavelength(self) -> float:
        """The wavelength of time-harmonic data. It is no more than twice their extent."""
        return float(min(wavelength(self.cloud, self.values, self.survey), 2 * np.ptp(self.points, axis=0).max()))

    @cached_property
    def strain(self) -> float:
        """The typical size of the strain, or of the gradient where the data do not give a whole strain."""
        gradients, gdim = self.survey.gradients, self.points.shape[1]
        if len(self.source.components) == gdim:
            gradients = gradients[:, :, np.argsort(self.columns)].reshape(len(gradients), gdim, -1, gdim)
            gradients = (gradients + gradients.transpose(0, 3, 2, 1)) / 2
        squares = (gradients**2).reshape(len(gradients), -1).mean(1)
        return float(np.sqrt(np.minimum(squares, np.quantile(squares, 0.95)).mean()))


def _merged(
    keys: np.ndarray, points: np.ndarray, values: np.ndarray, deviations: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Repeated readings at one place, averaged."""
    first = np.flatnonzero(np.r_[True, np.diff(keys, axis=0).any(1)])
    repeats = np.diff(np.r_[first, len(keys)])[:, None]
    if deviations is not None:
        deviations = np.sqrt(np.add.reduceat(deviations**2, first)) / repeats
    return points[first], np.add.reduceat(values, first) / repeats, deviations


def _check_count(count: int, gdim: int, where: str) -> None:
    if count < LEAST_POINTS[gdim]:
        raise InputError(f"Too few points: {count}{where}, and a {gdim}D map needs at least {LEAST_POINTS[gdim]}.")
    if count > MOST_POINTS:
        raise InputError(f"Too many points: {count:,}, and the limit is {MOST_POINTS:,}. Thin or crop the data.")
