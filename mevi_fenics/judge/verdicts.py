"""From findings to verdicts. Nothing else gives one."""

from dataclasses import dataclass, field, replace

import numpy as np

from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Domain
from mevi_fenics.judge.reading import Reading
from mevi_fenics.result.records import SUPPORTED, UNDETERMINED, VIOLATED, Region
from mevi_fenics.result.statistics import weighted_median

ANISOTROPY, POISSON, DISPERSION = "anisotropy", "another Poisson ratio", "dispersion"
CRACK, BAD_DATA, TRACTION = "crack or slip", "bad data", "wrong boundary condition"
NONLINEAR, FLUID, UNEXPLAINED = "nonlinear or yielding", "fluid", "unexplained"
MESH, AXES, CROSSING = "mesh too coarse", "flipped or swapped axes", "waves that cross the slice"
NOT_THE_LAW = (MESH, AXES, CROSSING)
"""Causes that lie in the analysis. A region with one of them says nothing of the law."""


@dataclass(kw_only=True, frozen=True, eq=False)
class Findings:
    """Where the law fails, and how well it holds elsewhere.

    Attributes:
        regions: Violated ones first, and a widespread error last.
        labels: Each place's region, counted from 1; 0 for none.
        doubted: Further places that cannot be supported, such as those around a region.
        error: The estimate of each place's relative stress error.
        bounds: By the diameter of a patch, the upper bound on that error around each place. The
            last diameter stands for the whole specimen.
        resolution: The diameter that the verdicts use.
        tolerance: The error that ``supported`` rules out.
        floor: The relative error that is independent from point to point.
        shared: The relative error that the whole specimen shows, whatever its cause.
        widespread: The estimate of that error if it is listed as a region, and else 0.
        fails_everywhere: Whether that region is violated.
        excuse: One of `NOT_THE_LAW`, if that explains the widespread error.
        warnings: In plain words.
        mimicries: For each error with a pattern that is found or likely, the (places, parameters)
            change by which the map has mimicked it.
        missed_inclusion: By place, the deviation of the log modulus from an inclusion that a map
            may lack.
        unknown_modulus: The places that cannot be supported until something else tells their
            modulus.
    """

    regions: list[Region]
    labels: np.ndarray
    doubted: np.ndarray
    error: np.ndarray
    bounds: dict[float, np.ndarray]
    resolution: float
    tolerance: float
    floor: float
    shared: float = 0.0
    widespread: float = 0.0
    fails_everywhere: bool = False
    excuse: str | None = None
    warnings: list[str] = field(default_factory=list)
    mimicries: list[np.ndarray] = field(default_factory=list)
    missed_inclusion: np.ndarray | float = 0.0
    unknown_modulus: np.ndarray | bool = False

    @property
    def bound(self) -> np.ndarray:
        """The upper bound on the error around each place, at the resolution."""
        return self.bounds[self.resolution]

    def doubting(self, places: np.ndarray | bool) -> "Findings":
        """The findings with no support in these places, or in all."""
        return replace(self, doubted=self.doubted | places)

    def bounded_by(self, least: np.ndarray | float) -> "Findings":
        """The findings with no bound under this one."""
        bounds = {size: np.maximum(bound, least) for size, bound in self.bounds.items()}
        return replace(self, bounds=bounds)

    def excused(self, cause: str, numbers: list[int] | None = None) -> "Findings":
        """The findings with some regions put down to one of `NOT_THE_LAW`.

        The `numbers` of those regions count from 1. By default, all regions are excused.
        """
        regions = list(self.regions)
        for n in range(1, len(regions) + 1) if numbers is None else numbers:
            scores = regions[n - 1].cause_scores | {cause: 1.0}
            excused = replace(regions[n - 1], cause=cause, cause_scores=scores, direction=None)
            regions[n - 1] = replace(excused, verdict="undetermined")
        if numbers is None:
            return replace(self, regions=regions, excuse=cause, fails_everywhere=False)
        return replace(self, regions=regions)

    def cleared(self) -> "Findings":
        """The findings with no region and no support, for a fit that cannot be trusted."""
        return replace(
            self,
            regions=[],
            labels=0 * self.labels,
            widespread=0.0,
            fails_everywhere=False,
            excuse=None,
            warnings=[],
        ).doubting(True)

    def violations(self) -> "Findings":
        """The findings with only the violated regions."""
        kept = np.array([False, *(region.verdict == "violated" for region in self.regions)])
        regions = [region for region in self.regions if region.verdict == "violated"]
        return replace(self, regions=regions, labels=(np.cumsum(kept) * kept)[self.labels])


def region_of(
    domain: Domain,
    mask: np.ndarray,
    reading: Reading,
    scores: dict[str, float],
    tolerance: float,
) -> Region:
    """A region with its cause and its verdict.

    Args:
        domain: The places.
        mask: Those of the region.
        reading: Its error.
        scores: The share of that error which each cause explains.
        tolerance: The error that ``supported`` rules out.
    """
    weights = mask * domain.volumes
    cause = max(scores, key=scores.__getitem__, default=UNEXPLAINED)
    if scores.get(cause, 0) < POLICY.named:
        cause = UNEXPLAINED
    # A few bad points can add any error, so theirs must reach all of the tolerance.
    needed = tolerance * (2 if cause == BAD_DATA else 1)
    violated = reading.is_violation(needed) and cause not in NOT_THE_LAW
    return Region(
        verdict="violated" if violated else "undetermined",
        log_bayes_factor=reading.log_bayes_factor,
        size=float(weights.sum()),
        centre=(weights @ domain.centres / weights.sum()).tolist(),
        relative_stress_error=reading.size,
        error_lower=reading.lower,
        error_upper=reading.upper,
        cause=cause,
        cause_scores={name: float(np.clip(score, 0, 1)) for name, score in scores.items()},
    )


def verdicts(findings: Findings) -> np.ndarray:
    """Each place's verdict. The law is supported where its error's bound is within tolerance."""
    doubted = findings.doubted | findings.unknown_modulus | bool(findings.widespread)
    bounded = (findings.bound <= findings.tolerance) & ~doubted
    verdict = np.where(bounded, SUPPORTED, UNDETERMINED)
    for number, region in enumerate(findings.regions, 1):
        is_violated = region.verdict == "violated"
        verdict[findings.labels == number] = VIOLATED if is_violated else UNDETERMINED
    return verdict.astype(np.int32)


def ladder(findings: Findings, volumes: np.ndarray) -> list[dict[str, float]]:
    """For each size of patch: the median bound, and the share of the specimen within tolerance."""
    rows = []
    for size, bound in findings.bounds.items():
        median = float(weighted_median(bound, volumes))
        share = float(np.average(bound <= findings.tolerance, weights=volumes))
        rows.append({"size": size, "median_bound": median, "share_under_tolerance": share})
    return rows
