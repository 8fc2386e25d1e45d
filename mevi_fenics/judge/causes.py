"""The likeliest cause of each region. Each cause scores the share of the error that it explains.

Another material is fitted to what is out of balance, by generalised least squares. Its k unknowns
are priced by Akaike's criterion: the χ² that it leaves is multiplied by ``exp(2k / n)``, for n
independent values. A crack, fluid and the mesh are scored by their signatures.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from mevi_fenics.judge.patterns import symmetric_basis
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Design, Posterior
from mevi_fenics.judge.search import Suspect
from mevi_fenics.judge.verdicts import ANISOTROPY, BAD_DATA, CRACK, DISPERSION, FLUID, MESH, POISSON


class Cause(NamedTuple):
    """How well a cause accounts for a region, from 0 to 1, and any direction that it has."""

    score: float
    direction: list[float] | None = None


def weigh_causes(posterior: Posterior, suspects: Sequence[Suspect]) -> list[dict[str, Cause]]:
    """For each suspect, the causes by name."""
    if not suspects:
        return []
    outlines = [suspect.mask for suspect in suspects]
    unmasked = posterior.unmasked(outlines, [suspect.reading.size for suspect in suspects])
    found = []
    for suspect in suspects:
        causes = _other_materials(unmasked, suspect.mask)
        # A crack is an anisotropy too, so its signature gives the odds between the two.
        crack = _crack(posterior, suspect.mask)
        left = min(1 - causes[ANISOTROPY].score, 1)
        odds = (1 - crack.score) / (crack.score + 1e-9)
        causes[CRACK] = Cause(max(crack.score, 1 - left * odds), crack.direction)
        causes[MESH] = Cause(suspect.from_mesh)
        if posterior.design.may_hold_fluid:
            causes[FLUID] = _fluid(posterior, suspect.mask)
        found.append(causes)
    # Bad points scatter. They give no error with one pattern, and do not cover most of a specimen.
    local = []
    for n, suspect in enumerate(suspects):
        if suspect.scattered and np.average(suspect.mask, weights=posterior.domain.volumes) < 0.5:
            local.append(n)
    if local:
        from_bad_points = posterior.from_bad_points([outlines[n] for n in local])
        for n, share in zip(local, from_bad_points, strict=True):
            found[n][BAD_DATA] = Cause(float(share))
    return found


def _other_materials(posterior: Posterior, outline: np.ndarray) -> dict[str, Cause]:
    """The causes that are another material in the outline.

    A change of stiffness acts on the strain, and one of compliance on the stress. The first suits
    softer material, and the second stiffer, where the strain is too small to measure. Each is tried
    on the outline and on its core.
    """
    design, fields, domain = posterior.design, posterior.fields, posterior.domain
    matrices = symmetric_basis(len(design.basis))
    covered = np.average(outline, weights=domain.volumes)
    independent = POLICY.independent ** domain.centres.shape[1] * (1 + covered)
    core = outline & ~domain.grown(~outline)
    shapes = [outline] if outline.all() or core.sum() < 4 else [outline, core]
    is_vector = design.basis.shape[1] > 1
    traces = np.trace(design.basis, axis1=1, axis2=2) if is_vector else np.zeros(len(design.basis))
    swelling = np.tensordot(matrices, np.outer(traces, traces), 2)
    axes = _directions(design.basis.shape[2])
    fibres = np.tensordot(_fibres(design, axes), matrices, ((1, 2), (1, 2)))

    causes: dict[str, Cause] = {}
    for shape, compliance in product(shapes, (False, True)):
        acted_on = fields.balanced if compliance else fields.strain
        source = acted_on[outline] * shape[outline, None, None]
        changes = design.stiffness @ matrices if compliance else matrices
        # Another modulus is free already. Here it would explain anything, by removing all stress.
        tensor = np.linalg.pinv(design.stiffness) if compliance else design.stiffness
        modulus = np.tensordot(matrices, tensor, 2)
        others = np.linalg.svd(modulus[None])[2][1:]
        stresses = np.tensordot(source, np.tensordot(others, changes, 1).T.astype(source.dtype), 1)
        products = posterior.products(stresses, outline)
        along_axes = fibres @ others.T
        gains = -along_axes @ products[0, 1:]
        information = np.einsum("ni,ij,nj->n", along_axes, products[1:, 1:], along_axes)
        gains /= np.sqrt(information.clip(0) + 1e-300)
        share = _explained(products, np.eye(len(others)), independent)
        tried = {
            ANISOTROPY: Cause(share, axes[gains.argmax()].round(4).tolist()),
            POISSON: Cause(_explained(products, (others @ swelling)[:, None], independent)),
        }
        for name, cause in tried.items():
            if name not in causes or cause.score > causes[name].score:
                causes[name] = cause
    if design.slopes.any():
        by_frequency = fields.stress[outline] * design.slopes[:, None]
        products = posterior.products(by_frequency[..., None], outline)
        causes[DISPERSION] = Cause(_explained(products, np.eye(1), independent))
    return causes


def _explained(products: np.ndarray, basis: np.ndarray, independent: float) -> float:
    """The share of the χ² that the best combination of the columns of `basis` explains, priced."""
    information, gradient = basis.T @ products[1:, 1:] @ basis, basis.T @ products[0, 1:]
    gain = gradient @ np.linalg.pinv(information, POLICY.slight**2, hermitian=True) @ gradient
    whole = products[0, 0] + 1
    price = np.exp(2 * basis.shape[1] / min(whole, independent))
    return float(1 - (whole - gain) * price / whole)


def _crack(posterior: Posterior, outline: np.ndarray) -> Cause:
    """How far the strain gathers on a line, or in 3D on a plane; and that line's direction."""
    domain, strain = posterior.domain, posterior.fields.strain_size
    around, usual = _surroundings(posterior, outline)
    if usual == np.inf:
        return Cause(0.0)
    raised = strain[around] / (usual * POLICY.gathered + 1e-300)
    weights = domain.volumes[around] * (np.maximum(raised - 1, 0) ** 2 + 1e-12 * outline[around])
    spreads, axes = np.linalg.eigh(np.cov(domain.centres[around].T, aweights=weights, bias=True))
    own = np.median(domain.volumes[outline]) ** (2 / len(axes)) / 12  # the variance within a place
    thinness = np.sqrt((spreads[1] + own) / (spreads[0] + own)) / POLICY.gathered
    peak = np.quantile(raised[outline[around]], POLICY.most)
    score = np.clip(thinness - 1, 0, 1) * np.clip(peak - 1, 0, 1)
    return Cause(float(score), (axes[:, -1] * np.sign(axes[-1, -1] or 1)).round(4).tolist())


def _fluid(posterior: Posterior, outline: np.ndarray) -> Cause:
    """The share of the squared strain, where the law misses, that is beyond a soft solid's.

    Fluid bears next to no shear stress. So the strain gathers in it as in a crack, but on no plane.
    """
    fields = posterior.fields
    _, usual = _surroundings(posterior, outline)
    inside = np.average(fields.strain_size[outline], weights=fields.missed[outline] + 1e-300)
    return Cause(float(1 - min(POLICY.gathered * usual / (inside + 1e-300), 1) ** 2))


def _surroundings(posterior: Posterior, outline: np.ndarray) -> tuple[np.ndarray, float]:
    """An outline grown by three layers, and the outer two's median strain; infinite with none."""
    near = posterior.domain.grown(outline)
    around = posterior.domain.grown(posterior.domain.grown(near))
    strains = posterior.fields.strain_size[around & ~near]
    return around, float(np.median(strains)) if len(strains) else np.inf


def _fibres(design: Design, axes: np.ndarray) -> np.ndarray:
    """(axes, fluxes, fluxes), the stiffness that fibres along each axis add."""
    if design.basis.shape[1] > 1:
        stretches = np.einsum("kij,ni,nj->nk", design.basis, axes, axes)
    else:
        stretches = axes @ design.basis[:, 0].T
    return stretches[:, :, None] * stretches[:, None]


def _directions(dimension: int) -> np.ndarray:
    """Unit vectors that are spread evenly over a half circle or a hemisphere."""
    count = 90 ** (dimension - 1)  # about 2° apart
    shares = (np.arange(count) + 0.5) / count
    if dimension == 2:
        return np.column_stack([np.cos(np.pi * shares), np.sin(np.pi * shares)])
    golden_angle = np.pi * (3 - 5**0.5)
    angles, radii = golden_angle * np.arange(count), np.sqrt(1 - shares**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), shares])
