"""From the cause of a failure to the built-in laws that could describe it."""

from mevi_fenics.result.records import Summary

FINITE_STRAIN = 0.1
"""The typical strain of a series from which rubber is a likelier explanation than a metal's
yielding."""


def laws_to_try(summary: Summary) -> list[str]:
    """The names of the laws that have what this result's law lacks, likeliest first.

    A crack, bad data or a wrong boundary condition is no matter of the law, and suggests none. A
    region that is only listed counts if the law is not supported over most of the specimen.
    """
    law, found = summary.settings.get("law"), []
    is_large = any((frame.get("strain") or 0) > FINITE_STRAIN for frame in summary.frames)
    is_in_doubt = summary.shares["supported"] < 1 / 2
    for region in summary.regions:
        is_widespread = bool(region is summary.regions[-1] and summary.widespread_error)
        is_clear = region.verdict == "violated" or region.cause == "nonlinear or yielding"
        if is_clear or is_widespread or is_in_doubt:
            found += _laws_for(region.cause, law, is_widespread=is_widespread, is_large=is_large)
    return [name for name in dict.fromkeys(found) if name != law]


def _laws_for(cause: str, law: str | None, *, is_widespread: bool, is_large: bool) -> list[str]:
    """The laws that could take the place of this one, where it fails by this cause."""
    if law == "von_mises" and cause in ("anisotropy", "another Poisson ratio", "unexplained"):
        return ["hill48"]
    if law in ("neo_hookean", "mooney_rivlin", "yeoh", "ogden", "gent"):
        return ["fibre_reinforced" if cause == "anisotropy" else "hyperelastic"]
    if law in ("von_mises", "hill48", "hyperelastic", "fibre_reinforced"):
        return []
    if cause == "nonlinear or yielding":
        return ["hyperelastic", "von_mises"] if is_large else ["von_mises", "hyperelastic"]
    if cause == "anisotropy":
        return ["orthotropic" if is_widespread else "transversely_isotropic"]
    return []
