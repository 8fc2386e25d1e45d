"""q at its start."""

import numpy as np
import scipy.sparse as sp
import torch

from mevi_fenics.engines.svi.guess import Guess
from mevi_fenics.engines.svi.levels import multilevel
from mevi_fenics.engines.svi.normals import Normals
from mevi_fenics.engines.svi.precisions import Precisions
from mevi_fenics.engines.svi.presets import Preset
from mevi_fenics.engines.svi.scales import Scales
from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.fem.discretisation import Discretisation

LAW_PRIOR, JUMP_PRIOR = 1e-8, 1e-6
"""The shape and rate of the Gamma priors on λ and θ, as in the paper."""
FIRST_JUMP = 0.03
"""The deviation of a parameter's jumps in the first phase."""
STRIDE = 0.2
"""The relative change of modulus, stress or strain that a unit of Adam's variables makes from a cold start."""


def first_normals(
    model: Discretisation,
    guess: Guess,
    scales: list[Scales],
    preset: Preset,
    generator: torch.Generator,
    device: torch.device,
    dtype: torch.dtype,
) -> Normals:
    """Narrow normal factors at the guess."""
    ops, cells = model.operators, model.cells
    corrections = np.zeros((len(scales), cells.count, np.prod(ops.shape[1:])))
    if guess.stresses is not None:
        modulus = model.law.parameters[0].bounded(guess.parameters[:, :1], np.exp)
        for i, field in enumerate(guess.fields):
            predicted = model.material(ops.strain @ field, guess.parameters).stress.reshape(cells.count, -1)
            corrections[i] = (guess.stresses[i] - predicted) / (modulus * scales[i].stress)
    pitch, tolerance = 2 * np.median(cells.sizes), np.array(min(s.tolerance for s in scales))
    nodal = multilevel(ops.coordinates, pitch / ops.degree, ops.width, 1.0)
    blocks = [
        *(0.5 * s.field * nodal for s in scales),
        multilevel(cells.centres[cells.mine], pitch, guess.parameters.shape[1], 0.8),
        sp.eye_array(corrections.size),
    ]
    deviations = [np.array([[0.2 * tolerance * s.field] for s in scales]), 0.2 * tolerance, 0.5 * tolerance]
    stride = STRIDE if guess.stresses is None else min(10 * float(tolerance), STRIDE)
    basis = SparseOperator(stride * sp.block_diag(blocks), device, dtype)
    return Normals([guess.fields, guess.parameters, corrections], deviations, basis, preset, generator).to(device)


def first_law_precisions(model: Discretisation, guess: Guess, preset: Preset, dtype: torch.dtype) -> Precisions:
    """λ by (cell, flux). A cell's stress points, parts and experiments share theirs."""
    cells, points, parts, fluxes = model.operators.shape
    variances = np.full(cells, 1 / preset.precision) if guess.variances is None else guess.variances
    return Precisions(np.tile(variances[:, None], fluxes), len(model.trials) * points * parts, LAW_PRIOR, dtype)


def first_jump_precisions(model: Discretisation, guess: Guess, tied: np.ndarray, dtype: torch.dtype) -> Precisions:
    """θ by (jump, parameter), for the parameters whose prior has `tied` cells together."""
    variances = np.full((len(model.cells.pairs), len(tied)), FIRST_JUMP**2) if guess.jumps is None else guess.jumps
    return Precisions(variances[:, tied], 1, JUMP_PRIOR, dtype)
