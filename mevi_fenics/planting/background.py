"""The specimen before the change: its smooth field and its material, on the planting's mesh."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mevi_fenics.api import Posterior
from mevi_fenics.data.cloud import Cloud
from mevi_fenics.data.survey import PATCH
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.fem.locate import sampling
from mevi_fenics.fem.measurement import observations
from mevi_fenics.planting.change import Change
from mevi_fenics.result.statistics import centres

MOST_NEIGHBOURS = 200
"""The most points in a local fit to raw data. This bounds the cost, and keeps the fit local under a
large patch."""


class Background(NamedTuple):
    """One experiment before the change. Both arrays are complex if the data are.

    Attributes:
        field: (nodes, components).
        stiffness: (local cells, stress points, fluxes, fluxes), in the data's own sign convention.
        convention: 1 if the motion is the real part of ``field · exp(iωt)``, and −1 for
            ``exp(−iωt)``.
    """

    field: np.ndarray
    stiffness: np.ndarray
    convention: int = 1


def fitted(model: Discretisation, number: int, fit: Posterior) -> Background:
    """The field and the map that `fit` found for the experiment of this `number`, from 0."""
    result, ops = fit.result, model.operators
    suffix = f"_{number + 1}" if number else ""

    def as_complex(read: Callable[[str], np.ndarray], name: str) -> np.ndarray:
        real = read(name + suffix)
        return real + 1j * read(f"{name}_imag{suffix}") if model.law.complex else real

    def at_nodes(name: str) -> np.ndarray:
        function = fit.mean(name)
        nodal = observations(function)
        return sampled(function.function_space, nodal.points, nodal.values, ops.coordinates)

    nearest = KDTree(centres(result)).query(model.cells.centres)[1]
    values = [result.cell_data[parameter.name][nearest] for parameter in model.law.parameters]
    stiffness = _stiffness(model, model.loadings[number], values)
    field = as_complex(at_nodes, result.summary.field_name)

    # A result is in the user's convention. If the law has the other, their stresses' phases oppose.
    strain = as_complex(result.cell_data.__getitem__, "strain")
    stress = as_complex(result.cell_data.__getitem__, f"{result.summary.flux_name}_constitutive")
    laws_lead = model.cells.comm.allreduce(np.vdot(ops.weights, stiffness[..., -1, -1].imag))
    if np.vdot(strain, stress).imag * laws_lead < 0:
        return Background(field, stiffness.conj(), -1)
    return Background(field, stiffness)


def measured(
    model: Discretisation,
    number: int,
    change: Change,
    modulus: Callable[[np.ndarray], np.ndarray] | None,
) -> Background:
    """The smoothed data of a static experiment, and the law at its initial values.

    The data are smoothed over as many points as the patch holds, so that little of their noise
    enters the load.

    Args:
        model: The problem on the planting's mesh.
        number: The experiment's index.
        change: What will be planted.
        modulus: The modulus at (n, gdim) points, up to a factor. None is uniform.
    """
    loading, cells = model.loadings[number], model.cells
    data = loading.data
    if loading.inertia or model.law.complex or len(data.columns) < model.operators.width:
        raise InputError("Waves, and data that lack a component, need a fit to plant a change in.")
    sound = ~(data.survey.spikes + data.survey.rough).any(1)
    inside = int((change.distance(data.points) < 0).sum())
    neighbours = int(np.clip(inside, 2 * PATCH[cells.gdim], MOST_NEIGHBOURS))
    by_axis = data.values[sound][:, np.argsort(data.columns)]
    field = smoothed(data.points[sound], by_axis, model.operators.coordinates, neighbours)

    first, *others = model.law.parameters
    moduli = np.full(cells.count, first.initial or first.bounded(0.0, np.exp))
    if modulus is not None:
        moduli *= modulus(cells.centres)
    values = [moduli]
    for parameter in others:
        values.append(np.full(cells.count, parameter.initial))
    return Background(field, _stiffness(model, loading, values))


def sampled(V: Any, nodes: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A finite element field at the `targets`, continued smoothly to those outside its mesh.

    Args:
        V: Its function space.
        nodes: The coordinates of all nodes.
        values: (nodes, components).
        targets: (n, gdim).
    """
    matrix, inside = sampling(V, targets)
    found = np.empty((len(targets), values.shape[1]), dtype=values.dtype)
    found[inside] = matrix @ values
    if not inside.all():
        found[~inside] = smoothed(nodes, values, targets[~inside], 2 * PATCH[nodes.shape[1]])
    return found


def smoothed(
    points: np.ndarray,
    values: np.ndarray,
    targets: np.ndarray,
    neighbours: int,
) -> np.ndarray:
    """Moving least squares: at each target, the value of a quadratic through its nearest points.

    A point at the share r of the farthest one's distance has the weight ``(1 − r²)²``, so the
    result has a continuous gradient.
    """
    cloud, gdim = Cloud(points), points.shape[1]
    found = np.empty((len(targets), values.shape[1]), dtype=values.dtype)
    for batch in np.array_split(np.arange(len(targets)), len(targets) // 2000 + 1):
        places = (targets[batch] - points.min(0)) / cloud.spacings
        distances, near = cloud.tree.query(places, min(neighbours, len(points)))
        reach = distances[:, -1:]
        offsets = (cloud.scaled[near] - places[:, None]) / reach[..., None]
        terms = [np.ones(near.shape), *np.moveaxis(offsets, 2, 0)]
        for i, j in combinations_with_replacement(range(gdim), 2):
            terms.append(offsets[..., i] * offsets[..., j])
        basis = np.stack(terms, axis=1)
        weighted = basis * (1 - (distances / reach)[:, None] ** 2) ** 2
        inverse = np.linalg.pinv(weighted @ basis.transpose(0, 2, 1), hermitian=True)
        found[batch] = (inverse[:, :1] @ weighted @ values[near])[:, 0]
    return found


def _stiffness(model: Discretisation, loading: Loading, values: list[np.ndarray]) -> np.ndarray:
    """The tangent of a linear law, given each parameter's values by cell."""
    ops, fluxes = model.operators, model.operators.shape[3]
    unbounded = np.empty((model.cells.count, len(values)))
    for i, parameter in enumerate(model.law.parameters):
        unbounded[:, i] = parameter.unbounded(values[i], np.log)
    at_rest = np.zeros(ops.shape)
    frequency = loading.experiment.frequency
    tangent = model.material(at_rest, unbounded[model.cells.mine], frequency).tangent
    real = tangent[..., :fluxes, :fluxes]
    return real + 1j * tangent[..., fluxes:, :fluxes] if model.law.complex else real
