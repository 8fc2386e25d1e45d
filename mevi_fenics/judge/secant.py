"""Where a frame of a series needs another modulus than the material has: there the law is not linear, or has yielded.

One frame cannot show that, since a secant modulus fits it as well as a true one.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.judge.estimate import Estimate
from mevi_fenics.judge.merging import merged
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.verdicts import NONLINEAR, Findings, region_verdict
from mevi_fenics.result.records import Region


def secant_change(model: Discretisation, frame: Estimate, material: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """By cell, the log of the frame's modulus over the material's, and its (cells, draws) error.

    If no load sets the scale, the quarter of the specimen with the least strain is taken not to have changed.
    """
    change = frame.parameters[:, 0] - material.parameters[:, 0]
    draws = frame.draws[:, 0]
    if model.driven:
        return change, draws
    strain = model.cells.pool(model.strain_sizes(frame.fits[0].field))
    quiet = strain <= np.quantile(strain, 0.25)
    return change - np.median(change[quiet]), draws - draws[quiet].mean(0)


def with_secant(model: Discretisation, findings: Findings, change: np.ndarray, draws: np.ndarray) -> Findings:
    """A frame's findings, with a region wherever its modulus has clearly moved by a real share."""
    cells, deviation = model.cells, np.sqrt((draws**2).mean(1))
    error = -np.expm1(-abs(change))
    moved = np.flatnonzero((error >= POLICY.real) & (abs(change) >= POLICY.significant * deviation))
    count, parts = connected_components(cells.touching[moved][:, moved])
    means = (parts == np.arange(count)[:, None]) * cells.volumes[moved]
    shifts, errors = means @ change[moved], means @ draws[moved]
    notable = np.flatnonzero(shifts**2 >= 2 * POLICY.notable * (errors**2).mean(1))
    factor = _joint_evidence(shifts[notable], errors[notable])
    regions, labels = [], np.zeros(cells.count, dtype=int)
    for part in notable:
        inside = moved[parts == part]
        weights = cells.volumes[inside] / cells.volumes[inside].sum()
        size, effect = float(cells.volumes[inside].sum()), float(np.sqrt(weights @ error[inside] ** 2))
        width = size ** (1 / cells.gdim) / model.resolution
        verdict = region_verdict(
            log_bayes_factor=factor, effect=effect, background=0, width=width, cause=NONLINEAR, fitted=False
        )
        regions.append(
            Region(
                verdict=verdict,
                log_bayes_factor=factor,
                size=size,
                centre=(weights @ cells.centres[inside]).tolist(),
                relative_stress_error=effect,
                cause=NONLINEAR,
                cause_scores={NONLINEAR: 1.0},
            )
        )
        labels[inside] = len(regions)
    secant = replace(
        findings,
        regions=regions,
        labels=labels,
        error=np.hypot(findings.error, error),
        detectable=np.maximum(findings.detectable, error + 2 * deviation),
    )
    return merged(cells, secant, findings)


def _joint_evidence(shifts: np.ndarray, errors: np.ndarray) -> float:
    """Half the χ² of the regions' shifts, from their (regions, draws) errors. One material has yielded in all."""
    return float(np.sum(np.linalg.lstsq(errors, shifts)[0] ** 2) * errors.shape[1] / 2)
