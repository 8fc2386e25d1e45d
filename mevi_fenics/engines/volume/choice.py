"""Which back end the data call for."""

from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Meshing, Problem

FROM_WAVES, FROM_STATIC = 2500, 16_000
"""The points from which a volume is large. There the direct solver takes a minute or more, or coarsens its mesh."""


def large(problem: Problem) -> bool:
    """Whether the data are a volume that is too large for the direct solver to be quick."""
    experiments = [e for e in problem.experiments if isinstance(e.data, Observations) and e.data.points.shape[1] == 3]
    return any(len(e.data.points) >= (FROM_WAVES if e.frequency else FROM_STATIC) for e in experiments)


def choose(problem: Problem, evidence: bool = False) -> tuple[str, list[str]]:
    """``"volume"`` or ``"direct"``, and a warning if a large volume has to go to the direct solver."""
    if not large(problem) or problem.mesh not in (None, Meshing()) or problem.degree is not None:
        return "direct", []
    from mevi_fenics.engines.volume.devices import Arrays
    from mevi_fenics.engines.volume.model import UnsuitedError, discretise

    try:
        if evidence:
            raise UnsuitedError("it gives no evidence to compare laws by")
        discretise(problem, Arrays())
    except UnsuitedError as reason:
        return "direct", [
            f"The volume back end could not be used, since {reason}. The direct solver ran instead, on a mesh that "
            "may be coarser than the data."
        ]
    return "volume", []
