"""A slice through a wave in incompressible tissue.

Data that move only in their plane are taken as plane strain. A scanner's slice is cut from a 3D
wave, which need not keep its area in the plane: that error is of first order in the angle at which
the wave crosses the slice. But each component of a shear wave obeys ``div(G grad u) + ρω² u = 0``
up to the second order, wherever G is smooth, and exactly if it points across a slice that the wave
runs along. So each is fitted as a scalar wave, and they share G.
"""

from dataclasses import replace

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.model import laws
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Experiment, Problem


def as_scalar_waves(problem: Problem) -> Problem:
    """An `incompressible` problem on a slice, with an experiment for each component.

    Any other problem is returned as it is.
    """
    law = problem.law
    is_incompressible = law.name == "incompressible" and laws.has_pressure(law)
    if not (is_incompressible and any(map(_is_slice, problem.experiments))):
        return problem
    if any(e.boundaries or e.body_force is not None for e in problem.experiments):
        raise InputError("A slice of a 3D wave takes no boundaries or body force. Leave them out.")
    modulus = law.parameters[0]
    scalar = replace(laws.antiplane_shear(), name=law.name, parameters=[modulus], constants={})
    if law.complex:
        scalar = replace(laws.viscoelastic(scalar), parameters=law.parameters)
    experiments = []
    for experiment in problem.experiments:
        experiments += _by_component(experiment)
    return replace(problem, law=scalar, experiments=experiments)


def is_cut(law: Law, experiment: Experiment, data: Observations) -> bool:
    """Whether the data are waves in a plane that may be cut from a volume.

    Simulated plane strain is not.
    """
    across = law.balance.kinematics == "gradient" or data.scanned is not None
    return bool(experiment.frequency) and data.points.shape[1] == 2 and across


def _is_slice(experiment: Experiment) -> bool:
    data = experiment.data
    if not (experiment.frequency and isinstance(data, Observations) and data.points.shape[1] == 2):
        return False
    return 2 in data.components or bool(data.scanned)


def _by_component(experiment: Experiment) -> list[Experiment]:
    """An experiment for each measured component, with that component's noise."""
    data = experiment.data
    count = len(data.components)
    if count == 1:
        return [experiment]
    if experiment.noise is not None and np.size(experiment.noise) not in (1, count):
        raise InputError(f"The noise is one deviation or {count}, one for each measured component.")
    split = []
    for column, axis in enumerate(data.components):
        one = replace(
            data,
            values=data.values[:, column],
            components=(axis,),
            deviations=None if data.deviations is None else data.deviations[:, column],
            name=f"{data.name} ({'xyz'[axis]})".strip(),
        )
        noise = None
        if experiment.noise is not None:
            noise = float(np.broadcast_to(experiment.noise, count)[column])
        split.append(replace(experiment, data=one, noise=noise))
    return split
