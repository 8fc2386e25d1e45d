"""Turns the ``[data]`` and ``[[boundary]]`` tables into experiments, in consistent numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.case.tables import BoundaryTable
from mevi_fenics.io.units import Units
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Boundary, Experiment, LoadCell


def experiment(table: Any, observations: Observations, shared: Sequence[BoundaryTable], units: Units) -> Experiment:
    """The experiment of one ``[data]`` table. The `shared` boundaries come before its own."""
    if (table.force is None) != (table.force_axis is None):
        raise InputError('A load cell needs both force and force_axis, as in force = "500 N", force_axis = "x".')
    load_cell, noise = None, None
    if table.force is not None:
        load_cell = LoadCell(units.number(table.force, "force", "force"), "xyz".index(table.force_axis))
    if table.noise is not None:
        given, columns = table.noise if isinstance(table.noise, list) else [table.noise], observations.values.shape[1]
        if len(given) not in (1, columns):
            raise InputError(f"noise has {len(given)} entries, but {table.file} has {columns} measured component(s).")
        noise = [units.number(each, "length", "noise") for each in given]
    return Experiment(
        in_unit(observations, units, table.file),
        frequency=0.0 if table.frequency is None else units.number(table.frequency, "frequency", "frequency"),
        noise=noise[0] if noise and len(noise) == 1 else noise,
        boundaries=[boundary(each, units) for each in (*shared, *table.boundary)],
        load_cell=load_cell,
    )


def boundary(table: BoundaryTable, units: Units) -> Boundary:
    """The known traction of one ``[[boundary]]`` table."""
    if _is(table.traction, "free"):
        return Boundary(table.where)
    if _is(table.traction, "unknown"):
        raise InputError(f"The traction on {table.where!r} is unknown by default. Remove that [[boundary]] table.")
    parts = table.traction if isinstance(table.traction, list) else [table.traction]
    numbers = [0.0 if _is(part, "free") else None if _is(part, "unknown") else part for part in parts]
    return Boundary(table.where, [None if n is None else units.number(n, "stress", "traction") for n in numbers])


def in_unit(observations: Observations, units: Units, file: str) -> Observations:
    """The observations in the length unit of `units`."""
    if observations.length_unit == units.length:
        return observations
    needed_by = f"combining {file} with the other data"
    ratio = replace(units, length=observations.length_unit).metres(needed_by) / units.metres(needed_by)
    of_values, grid = 1.0 if units.bare else ratio, observations.grid
    if grid is not None:
        grid = replace(grid, to_points=np.vstack([grid.to_points[:-1] * ratio, grid.to_points[-1]]))
    return replace(
        observations,
        points=observations.points * ratio,
        values=observations.values * of_values,
        deviations=None if observations.deviations is None else observations.deviations * of_values,
        length_unit=units.length,
        grid=grid,
    )


def _is(value: object, word: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == word
