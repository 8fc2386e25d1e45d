"""Which back end the data call for."""

from mevi_fenics.model.laws import has_pressure
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Experiment, Meshing, Problem

FROM_WAVES, FROM_STATIC = 2500, 16_000
"""The points from which a volume is large. There the direct solver takes a minute or more, or
coarsens its mesh."""


def large(problem: Problem) -> bool:
    """Whether the data are a volume that is too large for the direct solver to be quick."""
    for experiment in _in_volumes(problem):
        limit = FROM_WAVES if experiment.frequency else FROM_STATIC
        if len(experiment.data.points) >= limit:
            return True
    return False


def choose(problem: Problem, evidence: bool = False) -> tuple[str, list[str]]:
    """``"volume"`` or ``"direct"``, and a warning if a large volume goes to the direct solver."""
    suits_voxels = large(problem) or _gel(problem)
    if not suits_voxels or problem.mesh not in (None, Meshing()) or problem.degree is not None:
        return "direct", []
    from mevi_fenics.backends.voxel.arrays import Arrays
    from mevi_fenics.backends.voxel.model import UnsuitedError, discretise

    try:
        if evidence:
            raise UnsuitedError("it gives no evidence to compare laws by")
        discretise(problem, Arrays())
    except UnsuitedError as reason:
        warning = (
            f"The volume back end could not be used, since {reason}. "
            "The direct solver ran instead, on a mesh that may be coarser than the data."
        )
        return "direct", [warning] if large(problem) else []
    return "volume", []


def _gel(problem: Problem) -> bool:
    """Whether the data are waves in an incompressible volume, always slow for the direct solver."""
    return has_pressure(problem.law) and any(e.frequency for e in _in_volumes(problem))


def _in_volumes(problem: Problem) -> list[Experiment]:
    return [
        experiment
        for experiment in problem.experiments
        if isinstance(experiment.data, Observations) and experiment.data.points.shape[1] == 3
    ]
