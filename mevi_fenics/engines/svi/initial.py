"""q at its start."""

import numpy as np
import scipy.sparse as sp
import torch

from mevi_fenics.engines.svi.guess import Guess
from mevi_fenics.engines.svi.levels import multilevel
from mevi_fenics.engines.svi.links import Links
from mevi_fenics.engines.svi.normals import Normals
from mevi_fenics.engines.svi.precisions import Precisions
from mevi_fenics.engines.svi.presets import FIRST_JUMP, Preset
from mevi_fenics.engines.svi.priors import ParameterMap, has_jumps
from mevi_fenics.engines.svi.scales import Units, moduli
from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.fem.discretisation import Discretisation

LAW_PRIOR, JUMP_PRIOR = 1e-8, 1e-6
"""The shape and rate of the Gamma priors on λ and θ, as in the paper."""
STRIDE = 0.2
"""The relative change of modulus, stress or strain that a unit of Adam's variables makes from a cold start."""


def first_normals(
    model: Discretisation,
    guess: Guess,
    units: Units,
    preset: Preset,
    generator: torch.Generator,
    device: torch.device,
    dtype: torch.dtype,
) -> Normals:
    """Narrow normal factors at the guess."""
    ops, cells, state, scales = model.operators, model.cells, guess.state, units.scales
    corrections = np.zeros((len(scales), cells.count, np.prod(ops.shape[1:])))
    if guess.warm:
        modulus = units.modulus or moduli(model, state.parameters)
        for i, loading in enumerate(model.loadings):
            error = state.stresses[i] - model.stress(loading, state.fields[i], state.parameters)
            corrections[i] = error / (modulus * scales[i].stress)
    pitch, tolerance = 2 * np.median(cells.sizes), np.array(min(s.tolerance for s in scales))
    nodal, mapping = multilevel(ops.coordinates, pitch / ops.degree, ops.width, 1.0), ParameterMap.of(model, guess)
    blocks = [
        *(0.5 * s.field * nodal for s in scales),
        multilevel(cells.centres[cells.mine], pitch, state.parameters.shape[1], 0.8)[mapping.firsts],
        sp.eye_array(corrections.size),
    ]
    origins = [np.array(state.fields), state.parameters[cells.mine].ravel()[mapping.firsts], corrections]
    deviations = [np.array([[0.2 * tolerance * s.field] for s in scales]), 0.2 * tolerance, 0.5 * tolerance]
    stride = min(10 * float(tolerance), STRIDE) if guess.warm else STRIDE
    basis = SparseOperator(stride * sp.block_diag(blocks), device, dtype)
    links = None if preset.published else Links(ops, len(scales), mapping.unknowns, dtype)
    return Normals(origins, deviations, basis, mapping.unknowns, links, preset, generator).to(device)


def first_law_precisions(
    model: Discretisation, guess: Guess, units: Units, preset: Preset, dtype: torch.dtype
) -> Precisions:
    """λ by (cell, flux). A cell's stress points, parts and experiments share theirs."""
    (cells, points, parts, fluxes), state = model.operators.shape, guess.state
    variances = np.full((cells, 1), 1 / preset.precision)
    if guess.warm:
        variances = (state.floor + state.excess)[model.cells.mine, None] * units.from_relative(state.parameters)
    return Precisions(np.tile(variances, fluxes), len(model.loadings) * points * parts, LAW_PRIOR, dtype)


def first_jump_precisions(model: Discretisation, guess: Guess, dtype: torch.dtype) -> Precisions:
    """θ by (jump, parameter), for the parameters whose prior is on the jumps."""
    state, tied = guess.state, np.flatnonzero(has_jumps(guess))
    variances = np.full((len(model.cells.pairs), len(tied)), FIRST_JUMP**2)
    if guess.warm:
        for column, i in enumerate(tied):
            # SVI has no trend, so the jumps must allow for what the trend carried.
            variances[:, column] = state.priors.each[i].jumps + (model.cells.jumps @ state.parameters[:, i]) ** 2
    return Precisions(variances, 1, JUMP_PRIOR, dtype)
