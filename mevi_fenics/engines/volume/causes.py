"""How much of a region's error each cause explains.

Another material is fitted to the region's out-of-balance forces by least squares, with the field held. The other
causes are scored by their signatures.
"""

import numpy as np
import scipy.ndimage as nd

from mevi_fenics.engines.volume.grid import blur
from mevi_fenics.engines.volume.linearised import Linearised
from mevi_fenics.engines.volume.patterns import patterns
from mevi_fenics.engines.volume.priors import jumps

LEAST_POINTS_PER_WAVELENGTH = 5.0
"""At fewer, a wave and its scattering leave the band that the grid carries."""
Cause = tuple[float, list[float] | None]
"""A score from 0 to 1, and any direction."""


def weigh_causes(plain: Linearised, outline: np.ndarray, patch: np.ndarray, effect: float) -> dict[str, Cause]:
    """By name. `plain` is linearised at the fit, but with no excess. The masks are on the box."""
    causes = _other_material(plain, outline, patch)
    if outline.sum() < plain.model.grid.count:
        outliers = np.mean((plain.state.trust < 0.5).any(0)[outline])
        causes |= {"crack or slip": _crack(plain, outline, patch), "bad data": (min(4 * outliers, 0.75), None)}
    causes["mesh too coarse"] = (max(_on_edges(plain, outline, effect), _coarseness(plain)), None)
    return {name: (float(np.clip(score, 0, 1)), direction) for name, (score, direction) in causes.items()}


def _other_material(plain: Linearised, outline: np.ndarray, patch: np.ndarray) -> dict[str, Cause]:
    """The shares of the error that one anisotropic material explains, and one isotropic one."""
    model, xp, basis = plain.model, plain.model.xp, plain.model.basis
    inside, changes = blur(outline.astype(np.float32), 0.7), patterns(model)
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

    def left(combinations: np.ndarray) -> tuple[float, np.ndarray]:
        """The squared error after a fit of these combinations of the patterns, and their sizes."""
        design = np.zeros((len(combinations) + len(free), len(gram)))
        design[: len(combinations), : len(changes)] = combinations
        design[len(combinations) :, len(changes) : -1] = np.eye(len(free))
        sizes = np.linalg.lstsq(design @ gram @ design.T, design @ gram[-1], rcond=1e-4)[0]
        return gram[-1, -1] - sizes @ design @ gram[-1] + 1e-30, sizes[: len(combinations)]

    traces = np.trace(basis, axis1=1, axis2=2)
    before, (anisotropic, sizes) = left(np.empty((0, len(changes))))[0], left(np.eye(len(changes)))
    isotropic = left((changes @ traces @ traces)[None])[0]
    anisotropy, poisson = 1 - anisotropic / before, 1 - isotropic / before
    if anisotropic > 0.8 * isotropic:  # anisotropy contains every Poisson ratio, so it must do clearly better
        anisotropy = min(anisotropy, 0.8 * poisson) if not model.pressure else anisotropy
    causes: dict[str, Cause] = {"anisotropy": (anisotropy, _stiff_axis(np.tensordot(sizes, changes, 1), basis))}
    return causes if model.pressure else causes | {"another Poisson ratio": (poisson, None)}


def _stiff_axis(change: np.ndarray, basis: np.ndarray) -> list[float]:
    """The direction along which a change of the stiffness resists a stretch most, of a spiral over the half sphere."""
    heights = (np.arange(4000) + 0.5) / 4000
    turns, radii = np.pi * (1 + 5**0.5) * np.arange(4000), np.sqrt(1 - heights**2)
    axes = np.c_[radii * np.cos(turns), radii * np.sin(turns), heights]
    stretches = np.einsum("aij,ni,nj->na", basis, axes, axes)
    return axes[np.einsum("na,ab,nb->n", stretches, change, stretches).argmax()].round(3).tolist()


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
    """A voxel that an interface cuts is a laminate, which misses a stress of up to about a third of the contrast."""
    squares = (jumps(plain.state.parameters[0]) ** 2).sum(0)
    contrast = min(2 * np.sqrt(squares[outline].mean()), 1.5)
    return float(np.interp(effect, [0.18, 0.26], [1, 0.55]) * np.clip((0.12 + 0.3 * contrast - effect) / 0.08, 0, 1))


def _coarseness(plain: Linearised) -> float:
    return float(np.clip(3 * (1 - points_per_wavelength(plain) / LEAST_POINTS_PER_WAVELENGTH), 0, 1))


def points_per_wavelength(posterior: Linearised) -> float:
    """Of the shortest wave, along the axis with the longest step."""
    grid, wavenumber = posterior.model.grid, max(balance.wavenumber for balance in posterior.balances)
    return 2 * np.pi / (wavenumber * np.linalg.norm(grid.steps, axis=1).max() / grid.spacing + 1e-30)
