"""A problem on the voxel grid: what is fixed throughout a run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.ndimage as nd

from mevi_fenics.backends.voxel.arrays import Arrays
from mevi_fenics.backends.voxel.grid import Grid, find_grid, taper, trends
from mevi_fenics.backends.voxel.material import Material
from mevi_fenics.backends.voxel.spectral import Spectral, tensor_basis
from mevi_fenics.data.resolution import at_resolution
from mevi_fenics.data.rigid import without_rotation
from mevi_fenics.errors import InputError
from mevi_fenics.model import laws
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Experiment, Meshing, Problem
from mevi_fenics.model.roi import Roi

PRESSURE_FROM = 20.0
"""The ratio of Lamé's first parameter to the shear modulus from which the pressure is an unknown of
its own. That is a Poisson ratio of 0.476. Noisy data give the change of volume too poorly for the
law to be tested on it."""
THINNEST = 5
"""The voxels that a specimen needs across, for the balance to be tested in its middle."""


class UnsuitedError(InputError):
    """The fast path cannot take a problem. The message is the reason, as a clause."""


@dataclass(frozen=True, eq=False)
class Scan:
    """One experiment's data on the box, in units in which the spacing is 1 and the strain about 1.

    Attributes:
        experiment: As it was given.
        source: Its observations, as they were prepared.
        values: (3, ...), and 0 where there are none. Static data are less their `affine` part.
        weights: (3, ...), the noise's relative precision, and 0 where there are no values.
        unit: The strain that counts as 1.
        affine: (4, 3), such that the part that was taken out is ``[x, 1] @ affine``, in the user's
            units.
        taper: The balance's weight.
        inertia: ``ρω²`` times the squared spacing.
        conjugated: Whether the values are the conjugates of the user's, so that they lose energy.
    """

    experiment: Experiment
    source: Observations
    values: np.ndarray
    weights: np.ndarray
    unit: float
    affine: np.ndarray
    taper: np.ndarray
    inertia: float
    conjugated: bool = False

    def flipped(self) -> "Scan":
        """The scan in the other sign convention."""
        values, affine = self.values.conj(), self.affine.conj()
        return replace(self, values=values, affine=affine, conjugated=not self.conjugated)


@dataclass(frozen=True, eq=False)
class Model:
    """The grid, the law and the data.

    Attributes:
        problem: As it was given.
        grid: The box.
        material: The law, with any damping and dispersion.
        basis: Of its strains and stresses.
        data: Each experiment's observations, without what the instrument added.
        xp: Where the solver runs.
        conjugated: The experiments whose sign convention is turned.
    """

    problem: Problem
    grid: Grid
    material: Material
    basis: np.ndarray
    data: tuple[Observations, ...]
    xp: Arrays
    conjugated: tuple[int, ...] = ()

    @property
    def law(self) -> Law:
        """The law that is fitted."""
        return self.material.law

    @property
    def pressure(self) -> bool:
        """Whether the pressure is an unknown, which the balance's curl removes."""
        return len(self.basis) == 5

    @property
    def seen_share(self) -> float:
        """The share of a squared error that the fit shows.

        Balance sees two of a stress's five parts, or three of six, as far as it is tested.
        """
        return (2 / 5 if self.pressure else 1 / 2) * self.grid.tested_share

    @property
    def parts(self) -> int:
        """The real numbers in a value."""
        return 1 + self.material.law.complex

    @property
    def driven(self) -> bool:
        """Whether inertia sets the modulus's scale."""
        return any(experiment.frequency for experiment in self.problem.experiments)

    @cached_property
    def spectral(self) -> Spectral:
        """The operators, on the solver's device."""
        if self.xp.name == "cpu":
            return self.host
        return Spectral(self.grid, self.basis, self.parts == 1, self.xp)

    @cached_property
    def host(self) -> Spectral:
        """The operators, in NumPy."""
        return Spectral(self.grid, self.basis, self.parts == 1, Arrays())

    @cached_property
    def scans(self) -> tuple[Scan, ...]:
        """Each experiment's data on the box."""
        scans = []
        for i, experiment in enumerate(self.problem.experiments):
            scan = _scan(self, experiment, self.data[i])
            scans.append(scan.flipped() if i in self.conjugated else scan)
        return tuple(scans)

    @cached_property
    def known(self) -> np.ndarray:
        """The components of the law's direction fields, on the box."""
        directions = laws.direction_fields(self.material.law).values()
        fields = [direction(self.grid.centres.T) for direction in directions]
        return self.grid.spread(np.array(fields, np.float32).reshape(-1, self.grid.count))

    @cached_property
    def quadratics(self) -> np.ndarray:
        """(10, ...): a constant and the grid's `trends`. They span a lens's false strains."""
        return np.concatenate([np.ones((1, *self.grid.shape), np.float32), trends(self.grid)])

    @cached_property
    def rois(self) -> dict[str, np.ndarray]:
        """Which of the specimen's voxels each region of interest holds."""
        centres = self.grid.centres
        rois = {roi.name: roi.holds(centres) for roi in self.problem.rois}
        for name, inside in rois.items():
            if not inside.any():
                lower, upper = centres.min(0).round(6).tolist(), centres.max(0).round(6).tolist()
                extent = f"The data run from {lower} to {upper}."
                raise InputError(f"The region {name!r} holds no voxel's centre. {extent}")
        return rois

    @cached_property
    def reference(self) -> np.ndarray | None:
        """Which of the specimen's voxels the reference box holds, if there is one."""
        if self.problem.reference is None:
            return None
        box = self.problem.reference.box
        inside = Roi("reference", box=box).holds(self.grid.centres)
        if not inside.any():
            raise InputError(f"The reference box {box} holds no voxel's centre.")
        return inside

    def strain(self, scan: Scan, field: np.ndarray) -> np.ndarray:
        """The strain on the box, from the field's spectrum."""
        uniform = np.einsum("aij,ji->a", self.basis, scan.affine[:3]) / scan.unit
        strain = self.host.ifft(self.host.strain(field))
        return strain + uniform.astype(strain.dtype)[:, None, None, None]


def discretise(problem: Problem, xp: Arrays, threads: int = 1) -> Model:
    """Put a problem on its grid. Only the data are as large as the box yet.

    Raises:
        UnsuitedError: If the fast path cannot take it.
    """
    _check(problem)
    data = tuple(_prepared(experiment, problem) for experiment in problem.experiments)
    grid = find_grid(data)
    if grid is None:
        raise UnsuitedError("the points do not lie on one lattice")
    if grid.taper.max() < taper(np.pad(np.ones(THINNEST, dtype=bool), 1)).max():
        raise UnsuitedError(f"the specimen is nowhere {THINNEST} voxels thick")
    law = laws.for_problem(problem, any(np.iscomplexobj(each.values) for each in data))
    if law.bulk_ratio >= PRESSURE_FROM and law.balance.kinematics != "strain":
        raise UnsuitedError("the law is nearly incompressible at finite strain")
    basis = tensor_basis(law.balance.kinematics, law.bulk_ratio >= PRESSURE_FROM)
    try:
        material = Material(law, basis, threads)
    except NotImplementedError as error:
        raise UnsuitedError(f"the law holds a UFL {error}, which needs a mesh") from None
    model = Model(problem, grid, material, basis, data, xp)
    if law.complex and not material.linear:
        raise UnsuitedError("the law is not linear in the complex strain")
    if not (model.driven or material.proportional):
        raise UnsuitedError("the test is static, and the stress is not proportional to the modulus")
    if any(scan.inertia and _strained_as_a_whole(model, scan) for scan in model.scans):
        reason = "one uniform strain is most of the field, as in a static test"
        raise UnsuitedError(f"a frequency is given, but {reason}")
    return model


def _strained_as_a_whole(model: Model, scan: Scan) -> bool:
    """Whether the field is mostly one uniform shear, and so holds no wave.

    Bulk motion and compression waves shear little.
    """
    points, values = scan.source.points, scan.source.values[:, np.argsort(scan.source.components)]
    gradient = np.linalg.lstsq(points - points.mean(0), values - values.mean(0))[0]
    return bool(np.sum(abs(np.tensordot(model.basis, gradient, 2)) ** 2) > scan.unit**2 / 2)


def _check(problem: Problem) -> None:
    """Raise an `UnsuitedError` for the first thing in the problem that needs a mesh."""
    law, experiments = problem.law, problem.experiments
    for experiment in experiments:
        if not isinstance(experiment.data, Observations) or experiment.data.points.shape[1] != 3:
            raise UnsuitedError("the data are not points in a volume")
    has_mesh = problem.mesh not in (None, Meshing()) or problem.degree is not None
    is_partial = any(len(e.data.components) < 3 for e in experiments)
    is_loaded = any(e.boundaries or e.body_force is not None for e in experiments)
    reasons = {
        "the law is an update in NumPy, which needs a mesh": law.update is not None,
        "a mesh or a degree is given": has_mesh,
        "the law is not one for a solid in 3D": law.gdim == 2 or law.balance.components(3) != 3,
        "not all three components are measured": is_partial,
        "a traction or a body force is given": is_loaded,
        "a force is given": any(e.load_cell for e in experiments),
        "the experiments are a series": problem.series,
        "there are too few points": any(len(e.data.points) < THINNEST**3 for e in experiments),
    }
    for reason, holds in reasons.items():
        if holds:
            raise UnsuitedError(reason)


def _prepared(experiment: Experiment, problem: Problem) -> Observations:
    data = experiment.data
    if experiment.noise is None:
        data = at_resolution(data, waves=bool(experiment.frequency))
    if problem.law.balance.kinematics == "strain" and not experiment.frequency:
        return without_rotation(data)
    return data


def _swelling(grid: Grid, values: np.ndarray, measured: np.ndarray) -> complex:
    """The mean divergence, which a periodic field cannot hold.

    The differences are of fourth order, since those of second order would invent 1% of it.
    """
    inner, stencil = nd.binary_erosion(measured, iterations=2), np.array([1, -8, 0, 8, -1]) / 12
    slopes = [nd.correlate1d(values, stencil, axis)[:, inner].sum(1) for axis in (1, 2, 3)]
    return np.trace(np.linalg.solve(grid.steps, np.array(slopes))) / max(inner.sum(), 1)


def _scan(model: Model, experiment: Experiment, data: Observations) -> Scan:
    grid, order = model.grid, np.argsort(data.components)
    measured = data.values[:, order]
    places: tuple = (slice(None), *grid.locate(data.points))
    design = np.c_[data.points - data.points.mean(0), np.ones(len(measured))]
    affine = np.linalg.lstsq(design, measured)[0]
    values = np.zeros((3, *grid.shape), np.complex64 if model.parts == 2 else np.float32)
    weights = np.zeros(values.shape, np.float32)
    weights[places] = 1
    if experiment.frequency:
        # Only with a pressure are a uniform motion and a uniform swelling free of force.
        values[places] = measured.T
        affine[:3] = _swelling(grid, values, weights[0] > 0) / 3 * np.eye(3)
        affine *= model.pressure
    values[places] = (measured - design @ affine).T / grid.spacing
    affine[3] -= data.points.mean(0) @ affine[:3]
    if data.deviations is not None and experiment.noise is None:
        weights[places] = (np.median(data.deviations, axis=0) / data.deviations)[:, order].T ** 2
    squares = np.sum(abs(affine[:3] + affine[:3].T) ** 2) / 4
    for axis in (1, 2, 3):
        both = (weights[0] > 0) & np.roll(weights[0] > 0, 1, axis - 1)
        if both.any():
            squares += np.median((abs(values - np.roll(values, 1, axis)) ** 2).sum(0)[both])
    if not np.sqrt(squares) > 1e-9 * abs(measured).max() / grid.spacing:
        raise InputError("The data show no deformation, so they say nothing about the material.")
    unit, tested = float(np.sqrt(squares)), grid.taper
    if data.source_zone is not None and data.source_zone.any():
        free = grid.mask.copy()
        free[grid.locate(data.points[data.source_zone])] = False
        tested = taper(free)
    inertia = (model.problem.density or 0) * (2 * np.pi * experiment.frequency * grid.spacing) ** 2
    return Scan(experiment, data, values / unit, weights, unit, affine, tested, inertia)
