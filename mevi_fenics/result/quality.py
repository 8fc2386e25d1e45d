"""What should keep a result out of a paper or a cohort, or make its reader look twice."""

import re

from mevi_fenics.result.records import QUICK, Summary

NOT_UNWRAPPED = "could not be unwrapped"
"""The reason under which a scan's reader counts the voxels that it lost to unwrapping."""
KEEPS_VOLUME = "Tissue keeps its volume"
"""How a reader's warning on a scan's directions begins."""
MUCH_LOST = 0.1
"""The share of a scan's voxels whose loss is flagged."""
MANY_OUTLIERS = 0.05
"""The share of the points that may be down-weighted without remark."""
_LEFT_OUT_LATER = ("thinned", "outside the crop", "outside the mesh", "clipped")
_VOIDING = re.compile(
    "|".join(
        [
            "Do not rely",
            "means? nothing",
            "may be false",
            "wrong stiffness",
            "Check the units",
            "shows no wave",
            "fit far better as",
            "do so far better",
            "may be flipped",
            "unwrapping may be wrong",
            "is misread",
            "are misread",
            "do not match",
            "are not found",
            "likely too low",
        ]
    )
)


def voids(warning: str) -> bool:
    """Whether a warning says that the figures may be wrong outright, and not only less certain."""
    return bool(_VOIDING.search(warning))


def lost_to_unwrapping(summary: Summary) -> float:
    """The largest share of its tissue that any field of a scan lost to failed unwrapping."""
    shares = [0.0]
    for entry in summary.experiments:
        dropped = entry.get("dropped", {})
        lost = dropped.get(NOT_UNWRAPPED)
        if lost:
            left_out_later = sum(dropped.get(why, 0) for why in _LEFT_OUT_LATER)
            shares.append(lost / (lost + entry["points"] + left_out_later))
    return max(shares)


def flags(summary: Summary) -> list[str]:
    """Each doubt about a result as a whole, in fixed words that a table can be filtered by."""
    is_fitted = summary.engine != QUICK
    outliers = max(entry.get("outliers", 0) / entry["points"] for entry in summary.experiments)
    doubts = {
        "no fit": not is_fitted,
        "not converged": not summary.converged,
        "law fails throughout": summary.fails_everywhere,
        "widespread error": summary.widespread_error and not summary.fails_everywhere,
        "mostly undetermined": is_fitted and summary.shares.get("undetermined", 0) > 0.5,
        "modulus not identified": summary.parameters[0] in summary.unidentified,
        "voxels lost to unwrapping": lost_to_unwrapping(summary) >= MUCH_LOST,
        "many outliers": outliers > MANY_OUTLIERS,
        "voiding warning": any(map(voids, summary.warnings)),
    }
    return [doubt for doubt, applies in doubts.items() if applies]
