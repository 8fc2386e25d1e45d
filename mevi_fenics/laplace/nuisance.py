"""The smooth field that an instrument adds to what it measures. The evidence sets its size."""

from dataclasses import replace

from mevi_fenics.fem.discretisation import Discretisation, Trial
from mevi_fenics.laplace.distortion import distortion
from mevi_fenics.laplace.smooth import Smooth
from mevi_fenics.laplace.wave_nuisance import wave_nuisance


def nuisance(model: Discretisation, trial: Trial) -> Smooth:
    """The first nuisance of an experiment: zero, on its points, for each column of its data."""
    data = trial.data
    if trial.inertia:
        return wave_nuisance(model, trial)
    if model.law.balance.kinematics == "gradient" or model.law.complex:  # no image of the specimen is taken
        return Smooth.none(len(data.points), len(data.columns))
    return distortion(model, trial)


def carried(field: Smooth, model: Discretisation, trial: Trial) -> Smooth:
    """A nuisance on another mesh. Where that holds other points, it starts again from the variances."""
    if field.fields.size == trial.data.values.size:
        return field
    new = nuisance(model, trial)
    return replace(new, variances=field.variances) if new.variances.shape == field.variances.shape else new
