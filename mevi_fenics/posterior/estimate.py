"""What an engine hands over: means and draws on the discretisation, and its findings about the law."""

from dataclasses import dataclass, field

import numpy as np

from mevi_fenics.result.records import Region

TOLERANCE = 0.2
"""The relative stress error that ``supported`` rules out."""
WIDESPREAD = 0.1
"""The coherent relative stress error, over most of the specimen, at which the law fails everywhere."""


@dataclass(kw_only=True, eq=False)
class Fit:
    """One experiment. Stresses are cell means, as (cells, parts, fluxes), and their draws add a last axis.

    Attributes:
        field: The posterior mean at the nodes.
        field_deviation: Its standard deviation.
        stress: The mean of the stress that is in balance.
        stress_draws: Draws of it, less the mean.
        constitutive: The mean of the stress that the law predicts.
        constitutive_draws: Draws of it, less the mean.
        noise: The typical noise deviation of each measured component.
        correlation: The noise's correlation between neighbours, by component.
        outliers: Whether each point was down-weighted.
    """

    field: np.ndarray
    field_deviation: np.ndarray
    stress: np.ndarray
    stress_draws: np.ndarray
    constitutive: np.ndarray
    constitutive_draws: np.ndarray
    noise: np.ndarray
    correlation: np.ndarray
    outliers: np.ndarray


@dataclass(kw_only=True, eq=False)
class Findings:
    """Where the law fails, and where a failure would have been seen.

    Attributes:
        regions: Strongest first.
        labels: Each cell's region, counted from 1; 0 for none.
        doubted: The cells around the regions that needed help too, and so are not supported.
        error: Each cell's relative stress error.
        detectable: The smallest relative stress error that would have been seen in a patch around each cell.
        patch_size: That patch's diameter.
        floor: The relative error that is independent from point to point.
        coherent: The relative error that is coherent over wide areas.
    """

    regions: list[Region]
    labels: np.ndarray
    doubted: np.ndarray
    error: np.ndarray
    detectable: np.ndarray
    patch_size: float
    floor: float
    coherent: float


@dataclass(kw_only=True, eq=False)
class Estimate:
    """A posterior. All arrays are whole on every rank.

    Attributes:
        parameters: (cells, parameters), the mean of the unbounded parameters.
        draws: (cells, parameters, draws), less the mean.
        fits: One for each experiment.
        variance: Each cell's variance of the law's relative error: the inverse of the constitutive precision.
        findings: About the law.
        converged: Whether the engine met its convergence test.
        history: Traces by name, over ``step``.
        log_evidence: If the engine gives it.
        settings: The engine's own, as resolved.
        warnings: The engine's own.
    """

    parameters: np.ndarray
    draws: np.ndarray
    fits: list[Fit]
    variance: np.ndarray
    findings: Findings
    converged: bool
    history: dict[str, list[float]]
    log_evidence: float | None = None
    settings: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
