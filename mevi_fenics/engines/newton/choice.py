"""Which back end the data call for."""

from mevi_fenics.model.laws import has_pressure
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Experiment, Meshing, Problem

FROM_WAVES, FROM_STATIC = 2500, 16_000
"""The points from which a volume is large. There the direct solver takes a minute or more, or coarsens its mesh."""


def large(problem: Problem) -> bool:
    """Whether the data are a volume that is too large for the direct solver to be quick."""
    return any(len(e.data.points) >= (FROM_WAVES if e.frequency else FROM_STATIC) for e in _in_volumes(problem))


def choose(problem: Problem, evidence: bool = False) -> tuple[str, list[str]]:
    """``"volume"`` or ``"direct"``, and a warning if a large volume has to go to the direct solver."""
    if not (large(problem) or _gel(problem)) or problem.mesh not in (None, Meshing()) or problem.degree is not None:
        return "direct", []
    from mevi_fenics.backends.voxel.arrays import Arrays
    from mevi_fenics.backends.voxel.model import UnsuitedError, discretise

    try:
        if evidence:
            raise UnsuitedError("it gives no evidence to compare laws by")
        discretise(problem, Arrays())
    except UnsuitedError as reason:
        warning = (
            f"The volume back end could not be used, since {reason}. The direct solver ran instead, on a mesh that "
            "may be coarser than the data."
        )
        return "direct", [warning] if large(problem) else []
    return "volume", []


def _gel(problem: Problem) -> bool:
    """Whether the data are waves in an incompressible volume. The direct solver is slow on those at any size."""
    return has_pressure(problem.law) and any(e.frequency for e in _in_volumes(problem))


def _in_volumes(problem: Problem) -> list[Experiment]:
    return [e for e in problem.experiments if isinstance(e.data, Observations) and e.data.points.shape[1] == 3]
