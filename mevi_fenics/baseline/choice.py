"""The plain method that suits a problem, and its map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.baseline import compression, waves
from mevi_fenics.baseline.raster import Raster
from mevi_fenics.data.movies import is_pulse
from mevi_fenics.errors import InputError
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Problem
from mevi_fenics.model.roi import Roi


@dataclass(frozen=True, eq=False)
class Baseline:
    """A plain method's map.

    Attributes:
        method: The method's name.
        quantity: The field of a fit that the map compares with.
        unit: The unit of the values, or ``"relative"``.
        raster: Where the values lie.
        values: An image, with NaN where the method gives nothing.
        measured: Marks the sites that have data.
    """

    method: str
    quantity: str
    unit: str
    raster: Raster
    values: np.ndarray
    measured: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """The value that is nearest to each point."""
        known = np.isfinite(self.values)
        return self.values[known][KDTree(self.raster.sites(known)).query(points)[1]]


def baseline(problem: Problem, data: Sequence[Observations]) -> Baseline:
    """The plain method's map of a problem whose experiments have these data.

    Raises:
        InputError: If no plain method applies. The message says why.
    """
    balance = problem.law.balance
    if balance.field != "displacement":
        raise InputError(f"The plain methods are for displacements, and not for a {balance.field}.")
    if not all(np.ptp(each.points, axis=0).all() for each in data):
        raise InputError("A plain method needs points that fill an area, or in 3D a volume.")
    vibrating = []
    for each, experiment in zip(data, problem.experiments, strict=True):
        if experiment.frequency:
            vibrating.append((_in_order(each), experiment.frequency))
    if vibrating:
        return _of_waves(problem, vibrating)
    if balance.kinematics == "gradient":
        raise InputError(f"{compression.NEEDS_AXIAL_LOAD}, and this law has shear alone.")
    most_moved = max(data, key=lambda each: each.values.std(0).max())
    return _of_a_compression(problem, _in_order(most_moved if problem.series else data[0]))


def _in_order(data: Observations) -> Observations:
    """The data sorted by place, so that not even rounding depends on the order of a file's rows."""
    order = np.lexsort(data.points.T)
    points, values = data.points[order], data.values[order]
    zone = None if data.source_zone is None else data.source_zone[order]
    return replace(data, points=points, values=values, deviations=None, source_zone=zone)


def _of_waves(problem: Problem, vibrating: list[tuple[Observations, float]]) -> Baseline:
    """The shear stiffness ρ/s², from the slowness s of waves with these data and frequencies."""
    first = vibrating[0][0]
    raster = Raster.of(first)
    stacks, speeds = [], []
    for data, frequency in vibrating:
        images = raster.images(data)
        stacks.append((images, frequency))
        speeds.append(frequency * waves.typical_wavelength(images, raster))
    # One speed sets every frequency's windows, so that a noisy field does not get short ones.
    speed = float(np.median(speeds))
    fields = []
    for images, frequency in stacks:
        fields.append(waves.Wave(images, omega=2 * np.pi * frequency, wavelength=speed / frequency))
    if min(field.wavelength for field in fields) > (raster.spacings * raster.shape).max():
        raise InputError("A plain method for waves needs a field that holds a whole wavelength, and this one does not.")

    if is_pulse(first):
        method, slowness = "time of flight", waves.time_of_flight(fields, raster)
    elif waves.is_volume(fields[0].images):
        method, slowness = "Helmholtz inversion", waves.helmholtz(fields, raster)
    else:
        method, slowness = "phase gradients", waves.phase_gradients(fields, raster)
    measured = np.any([np.isfinite(field.images[0]) for field in fields], axis=0)
    is_known = measured & (slowness > 0)
    if not is_known.any():
        raise InputError(f"The method of {method} finds no wave in these data.")
    stiffness = problem.density / np.where(is_known, slowness, np.nan) ** 2
    return Baseline(method, "shear_stiffness", problem.modulus_unit, raster, stiffness, measured)


def _of_a_compression(problem: Problem, data: Observations) -> Baseline:
    """The strain ratio: 1 at the median, or in a reference box either 1 or that box's modulus."""
    raster = Raster.of(data)
    ratio = compression.strain_ratio(compression.axial_strain(data, raster))
    known = np.isfinite(ratio)
    unit = "relative"
    reference = problem.reference
    if reference is not None:
        inside = Roi("reference", box=reference.box).holds(raster.sites(known))
        if not inside.any():
            raise InputError(f"The reference box {reference.box} holds no measured strain.")
        ratio *= (reference.modulus or 1) / np.median(ratio[known][inside])
        unit = problem.modulus_unit if reference.modulus else unit
    return Baseline("strain ratio", problem.law.parameters[0].name, unit, raster, ratio, known)
