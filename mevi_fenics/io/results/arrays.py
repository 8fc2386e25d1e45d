"""``result.npz``: every array of a result, exactly as it is in memory."""

from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.results.layout import FORMAT_VERSION, check_version
from mevi_fenics.model.observations import VoxelGrid
from mevi_fenics.result.records import Misfit, Result, Summary


def encode(result: Result) -> bytes:
    """An uncompressed archive, with names such as ``cell_data/verdict``."""
    groups = {"cell_data": result.cell_data, "point_data": result.point_data, "arrays": result.arrays}
    groups |= {f"misfit_{n}": vars(misfit) for n, misfit in enumerate(result.misfits, 1)}
    groups |= {"grid": vars(result.grid)} if result.grid else {}
    named: dict[str, Any] = {"format_version": FORMAT_VERSION, "cell_type": result.cell_type}
    named |= {"points": result.points, "cells": result.cells}
    named |= {f"{group}/{name}": array for group, members in groups.items() for name, array in members.items()}
    for name, array in named.items():
        if np.asarray(array).dtype.hasobject:
            raise InputError(f"{name} holds Python objects, which a result cannot store. Use an array of numbers.")
    buffer = BytesIO()
    np.savez(buffer, **named)
    return buffer.getvalue()


def decode(content: bytes, summary: Summary, path: Path) -> Result:
    """The result that `encode` stored. `path` is for messages."""
    try:
        with np.load(BytesIO(content), allow_pickle=False) as archive:
            check_version(archive["format_version"].item(), path)
            groups: dict[str, dict[str, Any]] = {"cell_data": {}, "point_data": {}, "arrays": {}}
            for key in archive.files:
                group, _, name = key.partition("/")
                if name:
                    groups.setdefault(group, {})[name] = archive[key]
            grid = groups.get("grid")
            return Result(
                points=archive["points"],
                cells=archive["cells"],
                cell_type=str(archive["cell_type"]),
                cell_data=groups["cell_data"],
                point_data=groups["point_data"],
                arrays=groups["arrays"],
                misfits=[Misfit(**members) for group, members in groups.items() if group.startswith("misfit_")],
                summary=summary,
                grid=VoxelGrid(shape=tuple(grid.pop("shape").tolist()), **grid) if grid else None,
            )
    except InputError:
        raise
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy or compute it again.") from error
