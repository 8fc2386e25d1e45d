"""Regions from several readings of one specimen, as one set of findings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mevi_fenics.judge.protocols import Domain
from mevi_fenics.judge.verdicts import Findings
from mevi_fenics.result.records import Region


def listed(findings: Findings) -> list[tuple[Region, np.ndarray]]:
    """Each region, with the mask of its places."""
    return [(region, findings.labels == n) for n, region in enumerate(findings.regions, 1)]


def with_regions(
    domain: Domain,
    findings: Findings,
    regions: Sequence[tuple[Region, np.ndarray]],
) -> Findings:
    """The findings with these regions and their masks, in place of their own.

    Violated regions come first, and otherwise the order stays. A region that touches an earlier one
    of its own verdict is the same finding, and joins it. One that covers most of the specimen comes
    last, and takes what is left. No place in or beside a region is supported, nor has a bound below
    that region's.
    """
    total = domain.volumes.sum()

    def rank(pair: tuple[Region, np.ndarray]) -> tuple[bool, bool]:
        return pair[0].size > total / 2, pair[0].verdict != "violated"

    kept: list[Region] = []
    labels, least = np.zeros(len(domain.volumes), dtype=int), np.zeros(len(domain.volumes))
    for region, mask in sorted(regions, key=rank):
        free, beside = mask & (labels == 0), domain.grown(mask)
        findings = findings.doubting(beside)
        least[mask] = np.maximum(least[mask], region.error_upper or 0)
        touched = np.unique(labels[beside])
        alike = [n for n in touched if n and kept[n - 1].verdict == region.verdict]
        takes_any_rest = region.verdict == "violated" or mask.all()
        if alike and region.size <= total / 2:
            labels[free] = alike[0]
        elif free.sum() > mask.sum() / 2 or (free.any() and takes_any_rest):
            kept.append(region)
            labels[free] = len(kept)
    sizes = np.bincount(labels, domain.volumes, len(kept) + 1)[1:]
    kept = [replace(region, size=float(size)) for region, size in zip(kept, sizes, strict=True)]
    return replace(findings, regions=kept, labels=labels).bounded_by(least)
