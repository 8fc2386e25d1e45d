"""Findings from several tests of one specimen, as one."""

from dataclasses import replace

import numpy as np

from mevi_fenics.fem.cells import Cells
from mevi_fenics.judge.verdicts import Findings
from mevi_fenics.result.records import Region


def merged(cells: Cells, first: Findings, second: Findings) -> Findings:
    """`first`, with the regions of both. A cell that either calls violated stays so.

    Violated regions come first, and those of `first` before those of `second`. A region that touches an earlier one
    of its own verdict is the same finding, and joins it.
    """
    listed = [(region, each.labels == n) for each in (first, second) for n, region in enumerate(each.regions, 1)]
    regions: list[Region] = []
    labels = np.zeros(cells.count, dtype=int)
    for region, mask in sorted(listed, key=lambda pair: pair[0].verdict != "violated"):
        free, near = mask & (labels == 0), np.unique(labels[cells.grown(mask)])
        alike = [n for n in near[near > 0] if regions[n - 1].verdict == region.verdict]
        if alike and free.sum() < cells.count / 2:
            labels[free] = alike[0]
        elif free.sum() > mask.sum() / 2 or (free.any() and region.verdict == "violated"):
            regions.append(region)
            labels[free] = len(regions)
    sizes = np.bincount(labels, cells.volumes)[1:]
    return replace(
        first,
        regions=[replace(region, size=float(size)) for region, size in zip(regions, sizes, strict=True)],
        labels=labels,
        doubted=first.doubted | (second.labels > 0) | (first.labels > 0),
    )
