"""The smooth field that an instrument adds to what it measures. The evidence sets its size."""

from dataclasses import replace

import numpy as np

from mevi_fenics.data.rigid import unsettled_angle
from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.fem.measurement import observations
from mevi_fenics.terms.lens import Lens
from mevi_fenics.terms.parameters import further_initials
from mevi_fenics.terms.smooth import CAUTION, Smooth
from mevi_fenics.terms.wave_nuisance import wave_nuisance


def nuisance(model: Discretisation, loading: Loading) -> Smooth:
    """The first nuisance of an experiment: zero, on its points, for each column of its data."""
    data = loading.data
    if loading.inertia:
        return wave_nuisance(model, loading)
    is_imaged = model.law.balance.kinematics != "gradient" and not model.law.complex
    if not is_imaged:
        return Smooth.none(len(data.points), len(data.columns))
    return _lens(model, loading).on(data.points, data.columns)


def carried(field: Smooth, model: Discretisation, loading: Loading) -> Smooth:
    """A nuisance on another mesh. If that holds other points, only the variances are kept."""
    if field.fields.size == loading.data.values.size:
        return field
    new = nuisance(model, loading)
    if new.variances.shape != field.variances.shape:
        return new
    return replace(new, variances=field.variances)


def _lens(model: Discretisation, loading: Loading) -> Lens:
    """An experiment's lens, with the false strains whose size is known.

    A small-strain law reads a rotation as one. A finite bulk modulus gives an incompressible solid
    a false swelling, without which exact data would hold the pressure at zero.
    """
    data, law = loading.data, model.law
    lens = Lens.before(data.points, _stiffness(model))
    if len(data.columns) < model.cells.gdim:
        return lens
    if law.balance.kinematics == "strain":
        angle = unsettled_angle(observations(loading.experiment.data), data.source)
        return lens.with_turns(data.points, data.values[:, np.argsort(data.columns)], angle)
    if law.constants.get("poisson") == 0.5 and law.bulk_ratio:
        return lens.with_dilation(CAUTION * data.strain / law.bulk_ratio)
    return lens


def _stiffness(model: Discretisation) -> np.ndarray:
    """The law's mean tangent at rest, as a tensor of the fourth order."""
    ops, cells, fluxes = model.operators, model.cells, model.operators.shape[3]
    initial = [0.0, *further_initials(model.law)]
    tangent = model.material(np.zeros(ops.shape), np.tile(initial, (len(cells.mine), 1))).tangent
    mean = cells.sum(np.nan_to_num(tangent[:, 0, :fluxes, :fluxes]).sum(0)) / cells.count
    return np.einsum("aij,ab,bkl->ijkl", ops.basis, mean, ops.basis)
