"""The smooth field that an instrument adds to what it measures. The evidence sets its size."""

from dataclasses import replace

from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.terms.lens import distortion
from mevi_fenics.terms.smooth import Smooth
from mevi_fenics.terms.wave_nuisance import wave_nuisance


def nuisance(model: Discretisation, loading: Loading) -> Smooth:
    """The first nuisance of an experiment: zero, on its points, for each column of its data."""
    data = loading.data
    if loading.inertia:
        return wave_nuisance(model, loading)
    if model.law.balance.kinematics == "gradient" or model.law.complex:  # no image of the specimen is taken
        return Smooth.none(len(data.points), len(data.columns))
    return distortion(model, loading)


def carried(field: Smooth, model: Discretisation, loading: Loading) -> Smooth:
    """A nuisance on another mesh. Where that holds other points, it starts again from the variances."""
    if field.fields.size == loading.data.values.size:
        return field
    new = nuisance(model, loading)
    return replace(new, variances=field.variances) if new.variances.shape == field.variances.shape else new
