"""The law at the current state, and the size of the error that it is allowed."""

from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.fem.material import Response


@dataclass(frozen=True, eq=False)
class Linearised:
    """The law at the current state, on this rank's cells.

    In a shape, `entries` counts a cell's stress points, parts and fluxes.

    Attributes:
        strain: (cells, entries).
        response: The law's stress and derivatives.
        scale: (cells,), the stress that the error is relative to.
        ceiling: For all cells, the largest relative variance that an error can need.
        along: (cells,), the share of the excess that acts along the predicted stress.
        direction: (cells, entries), the unit vector along the predicted stress.
        sensitivity: (cells, entries, parameters), the derivative of the stress with its error.
        growth: (cells, parameters), the derivative of the logarithm of `scale`.
    """

    strain: np.ndarray
    response: Response
    scale: np.ndarray
    ceiling: np.ndarray
    along: np.ndarray
    direction: np.ndarray
    sensitivity: np.ndarray
    growth: np.ndarray

    @property
    def stress(self) -> np.ndarray:
        """(cells, entries), as the law predicts it."""
        return self.response.stress.reshape(self.strain.shape)

    def on(self, cells: np.ndarray) -> "Linearised":
        """The law with the scale, share and direction of only these local cells."""
        scale, along, direction = self.scale[cells], self.along[cells], self.direction[cells]
        return replace(self, scale=scale, along=along, direction=direction)

    def mixed(self, along: np.ndarray, across: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Scale (cells, entries, columns) vectors along the predicted stress, and across it."""
        result = across[:, None, None] * vectors
        differ = np.flatnonzero(along != across)
        direction = self.direction[differ]
        weight = (along - across)[differ, None, None] * (direction[:, None] @ vectors[differ])
        result[differ] += direction[..., None] * weight
        return result


def linearise(
    model: Discretisation,
    fields: list[np.ndarray],
    parameters: np.ndarray,
    balanced: list[np.ndarray],
    along: np.ndarray,
    within: np.ndarray,
) -> list[Linearised]:
    """The law in each experiment, at its field and beside its stress that is in balance.

    Args:
        model: The problem on its mesh.
        fields: By experiment.
        parameters: (cells, parameters), unbounded.
        balanced: By experiment, the stress that is in balance.
        along: See `Linearised.along`.
        within: (local cells, stress points), how the unbounded modulus varies within each cell.
    """
    strains, local = model.strains(fields), parameters[model.cells.mine]
    if model.material.memory:
        responses = _along_the_path(model, strains, local)
        for i in range(1, len(responses) if model.remembers else 0):
            responses[i] = _steadied(responses[i - 1], responses[i], strains[i] - strains[i - 1], balanced[i])
    else:
        responses = []
        for strain, loading in zip(strains, model.loadings, strict=True):
            responses.append(model.material(strain, local, loading.experiment.frequency))
        if within.any() and model.material.proportional:
            responses = _graded(model, local[:, :1], within, responses)
    each = zip(model.loadings, fields, strains, responses, balanced, strict=True)
    laws: list[Linearised] = []
    for experiment in each:
        # A state carries its error on, so after unloading that is a share of the stress at the
        # peak.
        inherited = laws[-1].scale if laws and model.remembers else 0.0
        laws.append(_linearised(model, local, along, inherited, *experiment))
    return laws


def _graded(
    model: Discretisation, unbounded: np.ndarray, within: np.ndarray, responses: list[Response]
) -> list[Response]:
    """The responses with a modulus that follows its trend within each cell.

    A modulus in steps would miss a graded material's stress by half a step. Exact data would then
    reward a flat map for having no steps, and a lens for taking the gradient over.
    """
    modulus = model.law.parameters[0]
    factors = modulus.bounded(unbounded + within, np.exp) / modulus.bounded(unbounded, np.exp)

    def scaled(part: np.ndarray) -> np.ndarray:
        return (part.T * factors.T).T

    graded = []
    for response in responses:
        stress, tangent = scaled(response.stress), scaled(response.tangent)
        graded.append(Response(stress, tangent, scaled(response.sensitivity)))
    return graded


def _linearised(
    model: Discretisation,
    local: np.ndarray,
    along: np.ndarray,
    least_scale: np.ndarray | float,
    loading: Loading,
    field: np.ndarray,
    strain: np.ndarray,
    response: Response,
    balanced: np.ndarray,
) -> Linearised:
    cells, modulus = model.cells, model.law.parameters[0]
    strain = strain.reshape(len(cells.mine), -1)
    stress = model.operators.without_pressure(response.stress.reshape(strain.shape))
    balanced = model.operators.without_pressure(balanced.reshape(strain.shape))
    stiffness = modulus.bounded(local[:, 0], np.exp)
    lengths = np.sqrt(np.einsum("ce,ce->c", stress, stress))
    if field.any():
        # The smaller stress, or else the huge strain across a crack would excuse any error there.
        least = np.minimum(lengths**2, np.einsum("ce,ce->c", balanced, balanced))
        squares = cells.gather(least / stiffness**2) / strain.shape[1]
        nearby = cells.pool(squares) + 0.1 * np.median(squares) + 1e-3 * cells.mean(squares)
    else:
        typical = loading.data.strain * _own_unit(model, response, stiffness)
        nearby = np.full(cells.count, typical**2)
    by_law = cells.pool(cells.gather((lengths / stiffness) ** 2)) / strain.shape[1]
    ceiling = 9 * np.maximum(by_law / nearby, 1)
    scale = np.maximum(stiffness * np.sqrt(nearby[cells.mine]), least_scale * field.any())
    sensitivity = response.sensitivity.reshape(*strain.shape, -1).copy()
    # The error grows with the stress. Without that, any parameter that softens the material would
    # hide it.
    norms = np.maximum(lengths**2, 0.1 * strain.shape[1] * scale**2)
    growth = np.einsum("ce,cep->cp", stress, sensitivity) / norms[:, None]
    if field.any() and not loading.inertia and local.shape[1] > 1 and not model.material.memory:
        sensitivity[..., 1:] = instrumental(model, strain, local)[..., 1:]
        growth[:, 1:] = 0
    # The derivative of the log of the modulus by its unbounded value, by a complex step.
    growth[:, 0] = modulus.bounded(local[:, 0] + 1e-30j, np.exp).imag * 1e30 / stiffness
    sensitivity += (balanced - stress)[..., None] * growth[:, None]
    direction = stress / np.maximum(lengths, 1e-300)[:, None]
    return Linearised(strain, response, scale, ceiling, along, direction, sensitivity, growth)


def _own_unit(model: Discretisation, response: Response, modulus: np.ndarray) -> float:
    """A law's usual stiffness at rest over its modulus, if their units differ, and else 1.

    The moduli of one solid, such as E and G, differ by less than a factor of 4.
    """
    relative = np.nan_to_num(response.tangent[:, 0]) / modulus[:, None, None]
    mean = model.cells.sum(relative.sum(0)) / model.cells.count
    ratio = float(np.median(np.linalg.svd(mean, compute_uv=False)))
    return ratio if ratio > 4 or 0 < ratio < 1 / 4 else 1.0


def instrumental(model: Discretisation, strain: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The stress's derivative by the parameters at the neighbours' strain, as an instrument.

    That strain is an instrumental variable. A cell's own strain holds its noise and its error.
    Regressed on that, a parameter drifts to wherever these cost least, as by inflating a stress
    that nothing measures. The modulus needs no such care: its derivative is the stress that is in
    balance.
    """
    nearby = np.tile(_nearby(model, strain), (1, model.operators.shape[1], 1))
    return model.material(nearby, parameters).sensitivity.reshape(*strain.shape, -1)


def _along_the_path(
    model: Discretisation,
    strains: list[np.ndarray],
    parameters: np.ndarray,
) -> list[Response]:
    """The responses of a law with a memory, whose dependence on earlier strains is lagged.

    The derivatives by the parameters are `instrumental`, but for the part that only scales the
    stress. That is taken of the cell's own stress, so that a modulus and a yield strain can offset
    each other.
    """
    memory = model.material.memory
    assert memory is not None
    guides = strains if parameters.shape[1] == 1 else [_nearby(model, strain) for strain in strains]
    own = model.along(memory.tangents, strains, parameters)
    guided = model.along(memory.sensitivities, guides, parameters)
    responses = []
    for (stress, tangent), (guide, slopes) in zip(own, guided, strict=True):
        squares = np.einsum("cqe,cqe->cq", guide, guide)
        least = 0.1 * model.cells.gather(squares.mean(1)).mean() + 1e-300
        growth = np.einsum("cqe,cqep->cqp", guide, slopes) / np.maximum(squares, least)[..., None]
        if model.material.proportional:
            growth[..., 0] = 1
        sensitivity = slopes + (stress - guide)[..., None] * growth[:, :, None]
        responses.append(Response(stress, tangent, sensitivity))
    return responses


def _steadied(before: Response, now: Response, step: np.ndarray, balanced: np.ndarray) -> Response:
    """A frame's response, with a tangent that does not throw a point back across its elastic range.

    The flow curve is nearly flat, so a point that has flowed too far would be sent as far the other
    way, for ever. Let the stress in balance lie the share w of the way back to the frame `before`.
    Along this frame's `step` of strain, the tangent then takes that share of the secant, so that no
    point is sent back further than it came. In a fit that has converged, w is next to nothing.
    """
    rise = now.stress - before.stress
    step = step.reshape(rise.shape)
    excess = now.stress - balanced.reshape(rise.shape)
    share = np.clip((excess * rise).sum(2) / ((rise**2).sum(2) + 1e-300), 0, 1)
    beyond_tangent = rise - np.einsum("cqab,cqb->cqa", now.tangent, step)
    along = step * (share / ((step**2).sum(2) + 1e-300))[..., None]
    tangent = now.tangent + beyond_tangent[..., None] * along[:, :, None]
    return Response(now.stress, tangent, now.sensitivity)


def _nearby(model: Discretisation, strain: np.ndarray) -> np.ndarray:
    """(local cells, 1, entries), the mean strain of the cells around each."""
    ops, cells = model.operators, model.cells
    means = cells.gather(ops.cell_mean(strain.reshape(*ops.shape[:2], -1)))
    return cells.around(means)[cells.mine, None]
