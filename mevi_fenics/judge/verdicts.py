"""From findings to verdicts. Nothing else gives one, and nothing here needs DOLFINx."""

from dataclasses import dataclass, field, replace

import numpy as np

from mevi_fenics.judge.policy import POLICY
from mevi_fenics.result.records import SUPPORTED, UNDETERMINED, VIOLATED, Region

NONLINEAR, MESH, AXES = "nonlinear or yielding", "mesh too coarse", "flipped or swapped axes"
DISPERSION, CROSSING = "dispersion", "waves that cross the slice"
NOT_THE_LAW = (MESH, AXES, CROSSING)
"""Causes that lie in the analysis. A region with one of them says nothing of the law."""


@dataclass(kw_only=True, frozen=True, eq=False)
class Findings:
    """Where the law fails, and where a failure would have been seen.

    Attributes:
        regions: Strongest first.
        labels: Each cell's region, counted from 1; 0 for none.
        doubted: Further cells that cannot be supported, such as those around a region that needed help too.
        error: Each cell's relative stress error.
        detectable: The smallest relative stress error that would have been seen in a patch around each cell.
        patch_size: That patch's diameter.
        floor: The relative error that is independent from point to point.
        coherent: The relative error that is coherent over wide areas.
        shown: Whether the evidence for that is notable.
        excuse: One of `NOT_THE_LAW`, if that explains the coherent error.
        warnings: In plain words.
    """

    regions: list[Region]
    labels: np.ndarray
    doubted: np.ndarray
    error: np.ndarray
    detectable: np.ndarray
    patch_size: float
    floor: float
    coherent: float
    shown: bool = True
    excuse: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def widespread(self) -> float:
        """The coherent error if it is worth reporting, and else 0."""
        return self.coherent if self.shown and self.coherent >= POLICY.widespread else 0.0

    @property
    def fails_everywhere(self) -> bool:
        """Whether that error leaves no useful modulus, and is the law's."""
        return self.widespread >= POLICY.useless and self.excuse is None

    def excused(self, cause: str, numbers: list[int] | None = None) -> "Findings":
        """With these regions, counted from 1, put down to one of `NOT_THE_LAW`; by default, all that was found."""
        regions = [
            replace(r, verdict="undetermined", cause=cause, direction=None, cause_scores=r.cause_scores | {cause: 1.0})
            if numbers is None or n in numbers
            else r
            for n, r in enumerate(self.regions, 1)
        ]
        return replace(self, regions=regions, excuse=cause if numbers is None else self.excuse)

    def cleared(self) -> "Findings":
        """With no region, for a fit that cannot be trusted."""
        return replace(self, regions=[], labels=0 * self.labels)

    def violations(self) -> "Findings":
        """With only the violated regions."""
        kept = np.array([False, *(region.verdict == "violated" for region in self.regions)])
        regions = [region for region in self.regions if region.verdict == "violated"]
        return replace(self, regions=regions, labels=(np.cumsum(kept) * kept)[self.labels])


def region_verdict(
    *, log_bayes_factor: float, effect: float, background: float, width: float, cause: str, fitted: bool = True
) -> str:
    """Whether a region is ``"violated"`` or ``"undetermined"``.

    Args:
        log_bayes_factor: Against "the law holds here".
        effect: Its relative stress error.
        background: That of the rest of the specimen. A region must have twice as much.
        width: The side of a square or cube of its size, in spacings of the data.
        cause: Its likeliest cause.
        fitted: Whether its evidence is that of variances which were fitted to the same data.
    """
    real = width >= POLICY.least_width and effect >= max(POLICY.real, 2 * background) and cause not in NOT_THE_LAW
    strong = POLICY.strong if fitted else POLICY.unfitted
    return "violated" if real and log_bayes_factor >= strong else "undetermined"


def likeliest(cause_scores: dict[str, float]) -> str:
    """The cause that explains most of a region's error, or ``"unexplained"``."""
    best = max(cause_scores, key=cause_scores.__getitem__, default=None)
    return best if best is not None and cause_scores[best] >= POLICY.named else "unexplained"


def verdicts(findings: Findings) -> np.ndarray:
    """Each cell's verdict. The law is supported only where a violation would have been seen, and none was."""
    seen = (findings.detectable <= POLICY.tolerance) & ~findings.doubted & (not findings.widespread)
    verdict = np.where(seen, SUPPORTED, UNDETERMINED)
    for number, region in enumerate(findings.regions, 1):
        verdict[findings.labels == number] = VIOLATED if region.verdict == "violated" else UNDETERMINED
    return verdict.astype(np.int32)
