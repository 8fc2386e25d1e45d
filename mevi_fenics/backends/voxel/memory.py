"""The memory that a run will need, from its mask alone."""

import numpy as np

from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.team import Team
from mevi_fenics.errors import InputError
from mevi_fenics.fem.sizing import machine_memory

BASE = 0.4e9
"""Of the process with its libraries, and the report's."""


def needed(model: Model, threads: int) -> float:
    """One rank's peak, in bytes. The counts of single-precision numbers fit the peaks of ``benchmarks/volumes.py``."""
    n, parameters, experiments = len(model.basis), len(model.law.parameters), len(model.data)
    stack = model.parts * n
    shared = 2 * (experiments * (stack * (3 + parameters) + 40) + 12 * parameters) + stack * (1 + n + parameters) + 70
    solving = 8 * (3 * model.parts * experiments + parameters) + stack * (6 + 2 * experiments)
    stored = 2 * (experiments * model.parts * 110 + 32 * (parameters + 4 * model.parts))
    return BASE + 4 * (
        np.prod(model.grid.shape, dtype=float) * (shared + threads * solving) + model.grid.count * stored
    )


def fitted_threads(model: Model, team: Team) -> int:
    """As many of the team's threads as fit the machine's memory, since each solves with arrays of its own.

    Raises:
        InputError: If not even one does.
    """
    have = min(team.gather(machine_memory() / team.neighbours))
    if (least := needed(model, 1)) > have:
        cure = "Run fewer ranks on each machine. " * (team.neighbours > 1)
        raise InputError(
            f"These {model.grid.count:,} voxels need about {least / 1e9:.1f} GB of memory, and a process can have "
            f"{have / 1e9:.1f}. {cure}Crop or thin the data, or give fewer experiments at a time."
        )
    return max(count for count in range(1, team.threads + 1) if needed(model, count) <= have)
