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
    is_imaged = model.law.balance.kinematics != "gradient" and not model.law.complex
    if not is_imaged:
        return Smooth.none(len(data.points), len(data.columns))
    return distortion(model, loading)


def carried(field: Smooth, model: Discretisation, loading: Loading) -> Smooth:
    """A nuisance on another mesh. If that holds other points, only the variances are kept."""
    if field.fields.size == loading.data.values.size:
        return field
    new = nuisance(model, loading)
    if new.variances.shape != field.variances.shape:
        return new
    return replace(new, variances=field.variances)
