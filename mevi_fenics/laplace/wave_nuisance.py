"""What a scan adds to a shear wave."""

from mevi_fenics.fem.discretisation import Discretisation, Trial
from mevi_fenics.laplace.smooth import Smooth


def wave_nuisance(model: Discretisation, trial: Trial) -> Smooth:
    """The first nuisance of a time-harmonic experiment."""
    return Smooth.none(len(trial.data.points), len(trial.data.columns))
