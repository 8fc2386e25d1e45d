"""The load cell of each frame, from the keys of ``[data]`` and the forces that came with the files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mevi_fenics.errors import InputError
from mevi_fenics.io.case.sources import is_table
from mevi_fenics.io.case.tables import listed
from mevi_fenics.io.units import Kind, Units
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import LoadCell

_READINGS: dict[str, Kind] = {"force": "force", "shear_force": "force", "moment": "moment"}
FROM_FILES = "files"
"""The value of ``shear_force`` by which the force that came with the files acts across the axis."""


def load_cells(table: Any, frames: Sequence[Observations], units: Units) -> list[LoadCell | None]:
    """One for each frame, or None where no load is used.

    The forces of the files serve when the table has an axis and no reading of its own.
    """
    given = [key for key in _READINGS if getattr(table, key) is not None]
    if table.force_axis is None:
        if given:
            raise InputError(f'{given[0]} needs the axis of the specimen, as in force_axis = "x".')
        return [None] * len(frames)
    if table.moment_at is not None and table.moment is None:
        raise InputError("moment_at says where a moment was measured. Give that moment, or remove moment_at.")
    # The reader of a series has taken the table's forces already, and counted them from the reference frame.
    in_frames = not given or (table.series is not None and table.force is not None)
    if table.shear_force == FROM_FILES and table.force is not None:
        raise InputError(f'With shear_force = "{FROM_FILES}", the force of the files is the shear force. Remove force.')
    forces = _from_files(frames, units) if in_frames else _readings(table, "force", frames, units)
    shears, moments = (_readings(table, key, frames, units) for key in ("shear_force", "moment"))
    place = (
        None if table.moment_at is None else replace(units, bare=True).number(table.moment_at, "length", "moment_at")
    )
    margin = None if table.edge_margin is None else units.number(table.edge_margin, "length", "edge_margin")
    axis = "xyz".index(table.force_axis)
    return [
        LoadCell(force, axis, shear=shear, moment=moment, moment_at=place, edge_margin=margin)
        for force, shear, moment in zip(forces, shears, moments, strict=True)
    ]


def unused(table: Any, frames: Sequence[Observations]) -> list[str]:
    """Warnings about loads that are at hand, and have no effect."""
    if table.force_axis is not None:
        return []
    keys = [key for key in ("edge_margin", "moment_at") if getattr(table, key) is not None]
    warnings = [f"The key {key} has no effect without force_axis." for key in keys]
    if any(data.force for data in frames):
        warnings.append(
            "The data come with a force. Set force_axis and thickness to make the modulus absolute with it."
        )
    return warnings


def _readings(table: Any, key: str, frames: Sequence[Observations], units: Units) -> list[float | None]:
    """One for each frame, counted from that of a series' reference frame as the displacements are."""
    if getattr(table, key) is None:
        return [None] * len(frames)
    if key == "shear_force" and table.shear_force == FROM_FILES:
        return _from_files(frames, units)
    if is_table(getattr(table, key)):
        raise InputError(f"{key} cannot be the file {getattr(table, key)}. Only the force of a series can be a table.")
    numbers = [units.number(each, _READINGS[key], key) for each in listed(getattr(table, key))]
    if len(numbers) != len(frames):
        raise InputError(f"{key} has {len(numbers)} value(s), but there are {len(frames)} frame(s). Give one for each.")
    unmoved = [number for number, data in zip(numbers, frames, strict=True) if not data.values.any()]
    preload = unmoved[0] if unmoved and table.series is not None else 0.0
    return [number - preload for number in numbers]


def _from_files(frames: Sequence[Observations], units: Units) -> list[float | None]:
    for data in frames:
        if data.force is None:
            raise InputError(
                f'force_axis needs a force, and {data.name or "the file"} states none. Give it, as in force = "500 N", '
                "or for a series in a table with the columns file and force [N]."
            )
    return [units.number(f"{data.force} N", "force", "force") for data in frames]
