"""The order of laws whose fits need not rest on the same frames.

A series gives a linear law only the frames that keep in proportion, and a nonlinear law more.
Evidences of different data cannot be compared. Verdicts can, since every frame is judged.
"""

from collections.abc import Mapping

import numpy as np

from mevi_fenics.result.records import Result


def groups(results: Mapping[str, Result]) -> list[list[str]]:
    """The laws, in sets whose evidences are of the same data."""
    found: dict[object, list[str]] = {}
    for law, result in results.items():
        summary = result.summary
        used = tuple(frame.get("used") for frame in summary.frames)
        data = (used, len(summary.experiments))
        key = law if summary.log_evidence is None else data  # with no evidence, a law is alone
        found.setdefault(key, []).append(law)
    return list(found.values())


def log_evidence(results: Mapping[str, Result]) -> dict[str, float]:
    """By law, the log evidence that it holds everywhere, less that of the best in its group."""
    found = {}
    for law, result in results.items():
        against = sum(region.log_bayes_factor for region in result.summary.regions)
        found[law] = (result.summary.log_evidence or 0.0) - against
    for group in groups(results):
        best = max(found[law] for law in group)
        for law in group:
            found[law] -= best
    return found


def ranked(results: Mapping[str, Result]) -> list[str]:
    """The laws, best first.

    Verdicts give each group its places, and the evidence shares them out within the group.
    """
    order = sorted(results, key=lambda law: _shortfall(results[law]))
    evidence = log_evidence(results)
    for group in groups(results):
        places = sorted(order.index(law) for law in group)
        by_evidence = sorted(group, key=lambda law: -evidence[law])
        for place, law in zip(places, by_evidence, strict=True):
            order[place] = law
    return order


def median_bound(result: Result) -> float:
    """The median over the cells of the 95% upper bound on the law's relative stress error."""
    return float(np.median(result.cell_data["detectable_error"]))


def _shortfall(result: Result) -> tuple[float, float]:
    """A key to sort by: the share violated less the share supported, and then the error's bound.

    The difference of the shares is rounded to the percent that is shown.
    """
    shares = result.summary.shares
    return round(shares.get("violated", 0) - shares.get("supported", 0), 2), median_bound(result)
