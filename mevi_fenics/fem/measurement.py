"""An experiment's data, checked and put in a form that engines can use."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from mevi_fenics.data.cloud import Cloud, cloud_of
from mevi_fenics.data.survey import Survey, survey, wavelength
from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import real_if_possible
from mevi_fenics.fem.locate import from_all_ranks
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Experiment

LEAST_POINTS = {2: 36, 3: 125}
MOST_POINTS = 2_000_000


def observations(data: Any) -> Observations:
    """The data as `Observations`. A DOLFINx function gives its nodal values, from all ranks.

    A complex function with no imaginary part gives real data.
    """
    if isinstance(data, Observations):
        return data
    if not isinstance(data, fem.Function):
        allowed = "Observations or a dolfinx.fem.Function"
        raise InputError(f"An experiment's data are {allowed}, not {type(data).__name__}.")
    if len(data.function_space.component()):
        data = data.collapse()
    V, msh = data.function_space, data.function_space.mesh
    if not V.element.interpolation_ident or V.num_sub_spaces not in (0, V.dofmap.index_map_bs):
        cause = "A function given as data must be in a Lagrange space of its own."
        raise InputError(f"{cause} Interpolate it into one.")
    owned = V.dofmap.index_map.size_local
    points = V.tabulate_dof_coordinates()[:owned, : msh.geometry.dim]
    values = data.x.array.reshape(-1, V.dofmap.index_map_bs)[:owned]
    values = real_if_possible(from_all_ranks(msh.comm, values))
    return Observations(from_all_ranks(msh.comm, points), values)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Data in an order that does not depend on the file's, with complex values as real columns.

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
        """Check the data against the law, sort them by place, and average repeated readings."""
        count, gdim = data.points.shape
        measured = data.values.shape[1]
        components = law.balance.components(gdim)
        _check_count(count, gdim, "")
        _check_against_law(data, law)
        extent = np.linalg.svd(data.points - data.points.mean(0), compute_uv=False)
        if extent[-1] <= 1e-6 * extent[0]:
            flat = "line" if gdim == 2 else "plane"
            raise InputError(f"The points do not fill a {gdim}D region: they lie on a {flat}.")

        deviations = data.deviations
        if experiment.noise is not None:
            if np.size(experiment.noise) not in (1, measured):
                allowed = f"one deviation or {measured}, one for each measured component"
                raise InputError(f"The noise is {allowed}.")
            noise = np.asarray(experiment.noise, dtype=float)
            deviations = np.broadcast_to(noise, (count, measured))
        values = data.values
        columns = np.array(data.components if components > 1 else [0])
        if law.complex:
            values = np.hstack([values.real, values.imag])
            columns = np.r_[columns, columns + components]
        points, values, deviations = _sorted_and_merged(data.points, values, deviations)
        _check_count(len(points), gdim, " at different places")
        return cls(data, points, values, columns, deviations)

    def check_deformed(self) -> None:
        """Refuse data that hold no strain."""
        least_gradient = 1e-3 * abs(self.values).max() / np.ptp(self.points, axis=0).max()
        gradient = max(abs(self.survey.gradients).mean(), least_gradient)
        uniform = not np.ptp(self.values, axis=0).any()
        if uniform or self.strain <= 1e-4 * gradient or self._rigid():
            cause = "the specimen is at rest, or moves as a rigid body"
            raise InputError(f"The data show no deformation: {cause}.")

    def _rigid(self) -> bool:
        """Whether the strain is only the coordinates' rounding, as a pure rotation leaves it."""
        return bool(self.source.instrument) and self.strain < 1e-7

    def within(self, inside: np.ndarray) -> "Measurement":
        """These data without the points that the mesh does not hold."""
        if inside.all():
            return self
        where = " inside the mesh (check that their units agree)"
        _check_count(int(inside.sum()), self.points.shape[1], where)
        return replace(
            self,
            points=self.points[inside],
            values=self.values[inside],
            deviations=None if self.deviations is None else self.deviations[inside],
            outside=int((~inside).sum()),
        )

    @cached_property
    def cloud(self) -> Cloud:
        """The points' geometry."""
        return cloud_of(self.points)

    @cached_property
    def survey(self) -> Survey:
        """First estimates from the values alone, such as their gradients and roughness."""
        return survey(self.cloud, self.values)

    @cached_property
    def wavelength(self) -> float:
        """The wavelength of time-harmonic data. It is no more than twice their extent."""
        extent = np.ptp(self.points, axis=0).max()
        return float(min(wavelength(self.cloud, self.values, self.survey), 2 * extent))

    @cached_property
    def strain(self) -> float:
        """The typical size of the strain, or of the gradient if the data give no whole strain."""
        gradients = self.survey.gradients
        gdim = self.points.shape[1]
        if len(self.source.components) == gdim:
            in_order = gradients[:, :, np.argsort(self.columns)]
            gradients = in_order.reshape(len(gradients), gdim, -1, gdim)
            gradients = (gradients + gradients.transpose(0, 3, 2, 1)) / 2
        squares = (gradients**2).reshape(len(gradients), -1).mean(1)
        return float(np.sqrt(np.minimum(squares, np.quantile(squares, 0.95)).mean()))


def _sorted_and_merged(
    points: np.ndarray, values: np.ndarray, deviations: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The readings in the order of their places, with repeated readings at one place averaged.

    Places are compared to about a millionth of the data's extent.
    """
    keys = np.round((points - points.min(0)) / np.ptp(points, axis=0) * 1_000_003)
    order = np.lexsort(keys.T)
    first = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(1)])
    repeats = np.diff(np.r_[first, len(keys)])[:, None]
    if deviations is not None:
        deviations = np.sqrt(np.add.reduceat(deviations[order] ** 2, first)) / repeats
    return points[order[first]], np.add.reduceat(values[order], first) / repeats, deviations


def _check_against_law(data: Observations, law: Law) -> None:
    gdim = data.points.shape[1]
    measured = data.values.shape[1]
    components = law.balance.components(gdim)
    the_law = f"The law {law.name}"
    if law.gdim not in (None, gdim):
        raise InputError(f"{the_law} is for {law.gdim}D data, and these points are in {gdim}D.")
    if components == 1 and measured > 1:
        raise InputError(f"{the_law} takes one measured component, and the data have {measured}.")
    if components > 1 and max(data.components) >= gdim:
        cure = "Use antiplane_shear with that component alone."
        raise InputError(f"These 2D data move across their plane. {cure}")
    if law.complex != np.iscomplexobj(data.values):
        cause = "A viscoelastic law, or complex data in one experiment"
        raise InputError(f"{cause}, needs complex data in all.")


def _check_count(count: int, gdim: int, where: str) -> None:
    if count < LEAST_POINTS[gdim]:
        need = f"a {gdim}D map needs at least {LEAST_POINTS[gdim]}"
        raise InputError(f"Too few points: {count}{where}, and {need}.")
    if count > MOST_POINTS:
        cure = "Thin or crop the data."
        raise InputError(f"Too many points: {count:,}, and the limit is {MOST_POINTS:,}. {cure}")
