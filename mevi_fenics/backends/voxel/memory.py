"""The memory that a run will need, from its mask alone."""

from dataclasses import replace

import numpy as np

from mevi_fenics.backends.voxel.arrays import Arrays
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.team import Team
from mevi_fenics.errors import InputError
from mevi_fenics.fem.sizing import machine_memory

BASE = 0.4e9
"""Of the process with its libraries, and the report's."""


def needed(model: Model, threads: int) -> float:
    """One rank's peak, in bytes.

    The counts of single-precision numbers fit the peaks of ``benchmarks/volumes.py``.
    """
    fields = len(model.data) * model.parts * 110
    draws = 32 * (len(model.law.parameters) + 4 * model.parts)
    return BASE + in_box(model, threads) + 8 * model.grid.count * (fields + draws)


def in_box(model: Model, threads: int) -> float:
    """The bytes of the arrays over the periodic box, which are those that a GPU holds."""
    n, parameters, experiments = len(model.basis), len(model.law.parameters), len(model.data)
    stack = model.parts * n
    by_experiment = stack * (3 + parameters) + 40
    shared = 2 * (experiments * by_experiment + 12 * parameters) + stack * (1 + n + parameters) + 70
    solving = 8 * (3 * model.parts * experiments + parameters) + stack * (6 + 2 * experiments)
    return 4 * np.prod(model.grid.shape, dtype=float) * (shared + threads * solving)


def placed(model: Model, team: Team, *, chosen: bool) -> Model:
    """The model on its device, or on the processor if a GPU that was not `chosen` is too small.

    Raises:
        InputError: If a chosen GPU is too small.
    """
    least = in_box(model, 1)
    have = min(team.gather(model.xp.free_memory() / team.neighbours))
    if least <= have:
        return model
    if chosen:
        raise InputError(
            f"These {model.grid.count:,} voxels need about {least / 1e9:.1f} GB on the GPU, "
            f"and a process can have {have / 1e9:.1f}. "
            "Use the device cpu, or crop or thin the data."
        )
    return replace(model, xp=Arrays())


def fitted_threads(model: Model, team: Team) -> int:
    """As many of the team's threads as fit in memory, since each solves with arrays of its own.

    A torch device has one.

    Raises:
        InputError: If not even one does.
    """
    have = min(team.gather(machine_memory() / team.neighbours))
    least = needed(model, 1)
    if least > have:
        cure = "Run fewer ranks on each machine. " * (team.neighbours > 1)
        raise InputError(
            f"These {model.grid.count:,} voxels need about {least / 1e9:.1f} GB of memory, "
            f"and a process can have {have / 1e9:.1f}. "
            f"{cure}Crop or thin the data, or give fewer experiments at a time."
        )
    if model.xp.name != "cpu":
        return 1
    return max(count for count in range(1, team.threads + 1) if needed(model, count) <= have)
