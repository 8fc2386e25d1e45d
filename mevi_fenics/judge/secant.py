"""Where a frame of a series needs another modulus than the material has.

There the law is not linear, or has yielded. One frame cannot show that, since a secant modulus fits
it as well as a true one. Against the material's modulus, the change is one more error of the law,
and is read like any other.
"""

from dataclasses import replace

import numpy as np

from mevi_fenics.judge.merging import listed, with_regions
from mevi_fenics.judge.patches import parts
from mevi_fenics.judge.protocols import Domain
from mevi_fenics.judge.reading import UPPER, Reading
from mevi_fenics.judge.verdicts import NONLINEAR, Findings, region_of


def with_secant(
    domain: Domain,
    findings: Findings,
    change: np.ndarray,
    draws: np.ndarray,
    width: float,
) -> Findings:
    """A frame's findings, with a region wherever its modulus has clearly moved.

    Args:
        domain: The places.
        findings: The frame's, with its modulus free.
        change: By place, the log of the frame's modulus over the material's.
        draws: (places, draws), the error of that change.
        width: The side of a cube that a region must fill.
    """
    deviation, tolerance = np.sqrt((draws**2).mean(1)), findings.tolerance
    error = _as_error(abs(change))
    moved = _as_error(abs(change) - UPPER * deviation) >= tolerance / 2
    regions = []
    for sign in (1, -1):
        for mask in parts(domain, domain.components(moved & (sign * change > 0)), width):
            weights = mask * domain.volumes / domain.volumes[mask].sum()
            shift, spread = weights @ change, np.sqrt(np.mean((weights @ draws) ** 2))
            share = np.average(mask, weights=domain.volumes)
            logs = Reading.of(np.array([shift]), np.array([spread]), share)
            size, lower, upper = _as_error(np.array([logs.size, logs.lower, logs.upper])).tolist()
            reading = Reading(size, lower, upper, logs.log_bayes_factor)
            if reading.is_listed(tolerance):
                region = region_of(domain, mask, reading, {NONLINEAR: 1.0}, tolerance)
                regions.append((region, mask))
    regions.sort(key=lambda pair: -pair[0].log_bayes_factor)
    findings = replace(findings, error=np.hypot(findings.error, error))
    findings = findings.bounded_by(_as_error(abs(change) + UPPER * deviation))
    return with_regions(domain, findings, [*regions, *listed(findings)])


def _as_error(log_ratio: np.ndarray) -> np.ndarray:
    """The difference of two stresses with this log ratio, over the larger."""
    return -np.expm1(-log_ratio)
