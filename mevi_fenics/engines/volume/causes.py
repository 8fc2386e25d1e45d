"""How much of a region's error each cause explains.

Another material is fitted to the region's out-of-balance forces by least squares, with the field held. The other
causes are scored by their signatures.
"""

import numpy as np
import scipy.ndimage as nd

from mevi_fenics.engines.volume.grid import blur, despeckled
from mevi_fenics.engines.volume.linearised import Linearised
from mevi_fenics.engines.volume.patterns import patterns
from mevi_fenics.judge.policy import POLICY

LEAST_POINTS_PER_WAVELENGTH = 5.0
"""At fewer, a wave and its scattering leave the band that the grid carries."""
CLEARLY = 0.8
"""A wider model is preferred if it leaves under this share of the error that a narrower one leaves."""
OTHER_MATERIALS = ("anisotropy", "another Poisson ratio")
Cause = tuple[float, list[float] | None]
"""A score from 0 to 1, and any direction."""


def weigh_causes(
    plain: Linearised, outline: np.ndarray, patch: np.ndarray, effect: float
) -> tuple[dict[str, Cause], float]:
    """The causes by name, and the region's relative error, which is at least `effect`.

    `plain` is linearised at the fit, but with no excess. The masks are on the box. A uniform error is out of balance
    only at a region's surface, so where another material explains it, that material gives its size.
    """
    causes, size = _other_material(plain, outline, patch)
    if outline.sum() < plain.model.grid.count:
        if max(score for score, _ in causes.values()) >= POLICY.named:
            effect = max(effect, min(size, 1.0))
        outliers = np.mean((plain.state.trust < 0.5).any(0)[outline])
        causes |= {"crack or slip": _crack(plain, outline, patch), "bad data": (min(4 * outliers, 0.75), None)}
    causes["mesh too coarse"] = (max(_on_edges(plain, outline, effect), _coarseness(plain)), None)
    return {name: (float(np.clip(score, 0, 1)), direction) for name, (score, direction) in causes.items()}, effect


def _other_material(plain: Linearised, outline: np.ndarray, patch: np.ndarray) -> tuple[dict[str, Cause], float]:
    """The shares of the error that one anisotropic material explains, and one isotropic one; and the first's size."""
    model, xp, basis = plain.model, plain.model.xp, plain.model.basis
    # The forces that a region misses lie on its surface, so its outline reaches about a voxel beyond it.
    inner = outline if outline is model.grid.mask else nd.binary_erosion(outline)
    inside, changes = blur((inner if inner.any() else outline).astype(np.float32), 0.7), patterns(model)
    modulus = plain.state.parameters[0]
    # The region's own modulus is free, and so is the size of whatever map the fit has drawn there to mimic the cause.
    free = [inside, patch * (modulus - np.median(modulus[patch])), *([1j * inside] if model.parts == 2 else [])]
    columns = []
    for balance in plain.balances:
        stresses = [*(inside * np.tensordot(change, balance.stress, 1) for change in changes)]
        stresses += [factor * balance.stress for factor in free]
        errors = [*(balance.of_stress(xp.put(stress)) for stress in stresses), -balance.residual]
        columns.append([xp.get(model.spectral.ifft(error))[:, patch].ravel() for error in errors])
    table = np.concatenate(columns, axis=1)
    gram = (table.conj() @ table.T).real.astype(float)
    # Eliminating what is free leaves the products of the patterns, and last those with the error.
    kept, loose = [*range(len(changes)), -1], slice(len(changes), -1)
    gram = (gram - gram[:, loose] @ np.linalg.pinv(gram[loose, loose], 1e-6) @ gram[loose])[np.ix_(kept, kept)]

    def explained(designs: np.ndarray) -> np.ndarray:
        """The share of the squared error that each (..., unknowns, patterns) set of combinations fits."""
        scores = designs @ gram[:-1, -1]
        inverses = np.linalg.pinv(designs @ gram[:-1, :-1] @ designs.swapaxes(-1, -2), 1e-4, hermitian=True)
        return np.einsum("...i,...ij,...j->...", scores, inverses, scores) / (gram[-1, -1] + 1e-30)

    axes = _axes()
    fibres = np.tensordot(_fibres(axes, basis), changes, ((2, 3), (1, 2)))
    # A stretch along one axis is a shear about another, so a stiffer shear must do clearly better.
    tensile, both = explained(fibres[:, :1]) * (fibres[:, 0] @ gram[:-1, -1] > 0), explained(fibres)
    stiff_axis = axes[(both if 1 - both.max() < CLEARLY * (1 - tensile.max()) else tensile).argmax()]
    anisotropy = float(explained(np.eye(len(changes))))
    size = _size(plain, np.tensordot(np.linalg.pinv(gram[:-1, :-1], 1e-2) @ gram[:-1, -1], changes, 1), inside)
    if model.pressure:
        return {"anisotropy": (anisotropy, stiff_axis.round(3).tolist())}, size
    traces = np.trace(basis, axis1=1, axis2=2)
    poisson = float(explained((changes @ traces @ traces)[None]))
    if 1 - anisotropy > CLEARLY * (1 - poisson):  # anisotropy contains every Poisson ratio
        anisotropy = min(anisotropy, CLEARLY * poisson)
    return {"anisotropy": (anisotropy, stiff_axis.round(3).tolist()), "another Poisson ratio": (poisson, None)}, size


def _size(plain: Linearised, change: np.ndarray, inside: np.ndarray) -> float:
    """Of the stress that an (n, n) change adds, without its part along the law's, and relative to their sum."""
    held = inside > inside.max() / 2
    stress = np.hstack([(balance.stress / balance.stiffness)[:, held] for balance in plain.balances])
    added = change @ stress
    total = np.linalg.norm(stress + added)
    added -= np.vdot(stress, added) / np.vdot(stress, stress) * stress
    return float(np.linalg.norm(added) / total)


def _axes(count: int = 2000) -> np.ndarray:
    """Directions on a spiral over the half sphere."""
    heights = (np.arange(count) + 0.5) / count
    turns, radii = np.pi * (1 + 5**0.5) * np.arange(count), np.sqrt(1 - heights**2)
    return np.c_[radii * np.cos(turns), radii * np.sin(turns), heights]


def _fibres(axes: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(axes, 2, n, n): the stiffness that fibres add against a stretch along them, and against a shear."""
    tractions = np.einsum("aij,nj->nai", basis, axes)
    stretches = np.einsum("nai,ni->na", tractions, axes)
    tensile = stretches[:, :, None] * stretches[:, None]
    return np.stack([tensile, tractions @ tractions.swapaxes(1, 2) - tensile], axis=1)


def _crack(plain: Linearised, outline: np.ndarray, patch: np.ndarray) -> Cause:
    """How far the strain gathers on a plane, and that plane's longest direction."""
    grid = plain.model.grid
    strain = np.sqrt(np.sum([(abs(balance.strain) ** 2).sum(0) for balance in plain.balances], axis=0))
    if not (ring := nd.binary_dilation(patch) & ~patch & grid.mask).any():
        return 0.0, None
    usual = np.median(strain[ring])
    weights = np.maximum(strain[patch] / usual - 1.5, 0) ** 2 + 1e-9
    places = np.argwhere(patch) @ grid.steps / grid.spacing
    spreads, axes = np.linalg.eigh(np.cov(places.T, aweights=weights, bias=True))
    thinness, peak = np.sqrt((spreads[1] + 1 / 12) / (spreads[0] + 1 / 12)), np.quantile(strain[outline], 0.9) / usual
    score = np.clip(thinness / 1.5 - 1, 0, 1) * np.clip(peak / 1.5 - 1, 0, 1)
    return float(score), (axes[:, -1] * np.sign(axes[-1, -1] or 1)).round(3).tolist()


def _on_edges(plain: Linearised, outline: np.ndarray, effect: float) -> float:
    """The share of the squared error that interfaces would explain.

    A voxel that an interface halves is a laminate. With a jump J in the log modulus, its stiffnesses along and across
    the layers differ by the share ``tanh²(J/2)``, which no one modulus gives.
    """
    logs = blur(despeckled(plain.state.parameters[0]), 0.5)
    missed = np.tanh(nd.morphological_gradient(logs, 3)[outline] / 2) ** 2
    return float(np.mean(missed**2) / effect**2)


def _coarseness(plain: Linearised) -> float:
    return float(np.clip(3 * (1 - points_per_wavelength(plain) / LEAST_POINTS_PER_WAVELENGTH), 0, 1))


def points_per_wavelength(posterior: Linearised) -> float:
    """Of the shortest wave, along the axis with the longest step."""
    grid, wavenumber = posterior.model.grid, max(balance.wavenumber for balance in posterior.balances)
    return 2 * np.pi / (wavenumber * np.linalg.norm(grid.steps, axis=1).max() / grid.spacing + 1e-30)
