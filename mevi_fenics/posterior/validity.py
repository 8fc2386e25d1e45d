"""The findings about the law, as the fields and the summary of a result."""

from typing import Any

import numpy as np

from mevi_fenics.judge.verdicts import Findings, ladder, verdicts
from mevi_fenics.result.records import VIOLATED
from mevi_fenics.result.statistics import verdict_shares


def validity_fields(findings: Findings, variance: np.ndarray) -> dict[str, np.ndarray]:
    """The cell fields, given the variance of the relative error that the fit allowed each cell.

    The fit hardly sees an error with a pattern, so a violated cell's variance is at least the
    square of its error.
    """
    verdict = verdicts(findings)
    errors = np.array([0.0, *(region.relative_stress_error for region in findings.regions)])
    shown = (verdict == VIOLATED) * np.minimum(findings.error, errors[findings.labels])
    return {
        "constitutive_precision": 1 / np.maximum(variance, shown**2),
        "verdict": verdict,
        "region": findings.labels.astype(np.int32),
        "relative_stress_error": findings.error,
        "error_bound": findings.bound,
        "detectable_error": findings.bound,
    }


def validity_summary(findings: Findings, volumes: np.ndarray) -> dict[str, Any]:
    """The entries of the `Summary`, given each cell's volume."""
    return {
        "regions": findings.regions,
        "shares": verdict_shares(verdicts(findings), volumes),
        "fails_everywhere": findings.fails_everywhere,
        "widespread_error": findings.widespread,
        "floor": float(np.hypot(findings.floor, findings.widespread)),
        "tolerance": findings.tolerance,
        "resolution": findings.resolution,
        "patch_size": findings.resolution,
        "ladder": ladder(findings, volumes),
    }
