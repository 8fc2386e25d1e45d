"""The judge's entry: from a fit to findings."""

from dataclasses import replace

import numpy as np

from mevi_fenics.judge import patches
from mevi_fenics.judge.causes import weigh_causes
from mevi_fenics.judge.merging import listed, with_regions
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Domain, Posterior
from mevi_fenics.judge.search import Search, Suspect
from mevi_fenics.judge.verdicts import AXES, DISPERSION, NOT_THE_LAW, Findings, region_of
from mevi_fenics.judge.yielding import FOLLOWS_STRAIN, follows_strain
from mevi_fenics.result.records import Region

DISPERSIVE = (
    "The modulus differs by about {:.0%} between the lowest and the highest frequency, "
    'and the law has no dispersion. Set dispersion to "power_law" or "kelvin_voigt".'
)
OTHER_AXES = "The data fit far better as {}. Check the signs and the order of the components."


def examine(posterior: Posterior, tolerance: float, resolution: float | None) -> Findings:
    """Test the law over patches of every size, and name the causes of what is found.

    Args:
        posterior: The fit.
        tolerance: The relative stress error that ``supported`` rules out.
        resolution: The diameter of the patch over which it does so. If None, it is the finest at
            which the data can judge most of the specimen.
    """
    domain, design, fields = posterior.domain, posterior.design, posterior.fields
    diameters = patches.diameters(domain, design.finest)
    if resolution is not None:
        diameters = np.sort(np.r_[diameters[~np.isclose(diameters, resolution)], resolution])
    search = Search(posterior, diameters, tolerance)
    bounds = dict(zip(diameters.tolist(), search.bounds(), strict=True))

    background = search.background.lower
    suspects = _suspects(posterior, search, background, tolerance)
    known_cause = DISPERSION if search.dispersion > search.whole.size else design.excuse
    regions = _regions(posterior, suspects, tolerance, known_cause)
    whole = regions[-1] if search.whole.is_listed(tolerance) else None
    extent = float(np.linalg.norm(np.ptp(domain.centres, axis=0)))
    errors = [search.whole.upper, background, search.in_suspects(), np.median(fields.neglected)]
    overall = np.full(len(domain.volumes), np.linalg.norm(errors))
    findings = Findings(
        regions=[],
        labels=np.zeros(len(domain.volumes), dtype=int),
        doubted=_helped_around(posterior, suspects, tolerance),
        error=_error_map(posterior, suspects),
        bounds=bounds | {max(extent, 2**0.5 * diameters[-1]): overall},
        resolution=float(diameters[0]),
        tolerance=tolerance,
        floor=float(np.sqrt(fields.floor)),
        mimicries=search.mimicries,
        missed_inclusion=search.missed_inclusion,
        shared=max(search.shared, whole.relative_stress_error if whole else 0.0),
        widespread=whole.relative_stress_error if whole else 0.0,
        fails_everywhere=bool(whole and whole.verdict == "violated"),
        excuse=whole.cause if whole and whole.cause in NOT_THE_LAW else None,
    )
    if search.dispersion >= tolerance / 2:
        findings = replace(findings, warnings=[DISPERSIVE.format(search.dispersion)])
    masks = [suspect.mask for suspect in suspects]
    findings = with_regions(domain, findings, list(zip(regions, masks, strict=True)))
    resolution = resolution or _finest_that_serves(domain, findings, design.finest)
    return replace(findings, resolution=resolution)


def with_other_readings(posterior: Posterior, findings: Findings) -> Findings:
    """The findings, once two explanations that change the whole fit are weighed.

    The components may have been misread. And a uniform material that yields may give the same map.
    """
    domain = posterior.domain
    unbalanced = np.average(findings.labels > 0, weights=domain.volumes) > 1 / 4
    unbalanced = unbalanced or findings.floor > 2 * findings.tolerance
    reading = posterior.other_axes(suspected=bool(unbalanced))
    if reading:
        warnings = [*findings.warnings, OTHER_AXES.format(reading)]
        return replace(findings.excused(AXES), warnings=warnings).doubting(True)
    found = None if findings.widespread else follows_strain(posterior, findings.tolerance)
    if found:
        region, error = found
        if region.verdict == "violated":
            findings = replace(findings, error=np.maximum(findings.error, error))
        findings = with_regions(domain, findings, [*listed(findings), (region, error > 0)])
        return replace(findings, warnings=[*findings.warnings, FOLLOWS_STRAIN]).doubting(True)
    return findings


def unknown(deviations: np.ndarray) -> np.ndarray:
    """Whether the data leave open an unbounded parameter that has these posterior deviations."""
    return deviations > POLICY.unknown


def _suspects(
    posterior: Posterior,
    search: Search,
    background: float,
    tolerance: float,
) -> list[Suspect]:
    """The search's suspects, set against the rest of the specimen; and last the whole, if listed.

    An error with no pattern must stand out from the rest's. A pattern's deviations hold that
    already. A pattern that overlaps a clear outline is what that outline has left over. It is too
    coarse a shape to widen the violation by, so it only withholds support. So does a suspect that
    is under half of the finest patch, since a few bad points or a corner's singularity may be all
    there is.
    """
    domain = posterior.domain
    least = 2 * (posterior.design.finest / 2) ** domain.centres.shape[1]
    widespread = search.whole.is_listed(tolerance)
    rest = np.hypot(2 * background, widespread * search.whole.size)
    taken, found = np.zeros(len(domain.volumes), dtype=bool), []
    for suspect in _with_outlines(search.suspects, tolerance):
        reading = suspect.reading.beyond(rest) if suspect.scattered else suspect.reading
        is_left_over = not suspect.scattered and (taken & suspect.mask).any()
        if is_left_over or domain.volumes[suspect.mask].sum() < least:
            reading = replace(reading, lower=0.0)
        if reading.is_violation(tolerance):
            taken |= suspect.mask
        found.append(replace(suspect, reading=reading))
    found.sort(key=lambda suspect: -suspect.reading.log_bayes_factor)
    if widespread:
        from_mesh = (posterior.design.coarseness / search.whole.size) ** 2
        if search.whole.is_violation(tolerance):  # what does not stand out from it is part of it
            found = [suspect for suspect in found if suspect.reading.is_violation(tolerance)]
        found.append(Suspect(np.ones_like(taken), search.whole, from_mesh))
    return found


def _with_outlines(suspects: list[Suspect], tolerance: float) -> list[Suspect]:
    """The suspects, where a violation that lies mostly within a fainter outline takes that outline.

    A disc is only the part of an error in which its pattern is clearest. The outline shows how far
    the error reaches, but underrates its size.
    """
    kept: list[Suspect] = []
    for suspect in suspects:
        is_faint = suspect.scattered and not suspect.reading.is_violation(tolerance)
        for n, inner in enumerate(kept if is_faint else []):
            if inner.reading.is_violation(tolerance) and suspect.mask[inner.mask].mean() > 1 / 2:
                kept[n] = replace(inner, mask=inner.mask | suspect.mask)
                break
        else:
            kept.append(suspect)
    return kept


def _regions(
    posterior: Posterior,
    suspects: list[Suspect],
    tolerance: float,
    known_cause: str | None,
) -> list[Region]:
    """The suspects with their causes and verdicts. A `known_cause` is a widespread error's."""
    regions = []
    for suspect, causes in zip(suspects, weigh_causes(posterior, suspects), strict=True):
        scores = {name: cause.score for name, cause in causes.items()}
        if suspect.mask.all() and known_cause:
            scores = {known_cause: 1.0}
        region = region_of(posterior.domain, suspect.mask, suspect.reading, scores, tolerance)
        if region.cause in causes:
            region = replace(region, direction=causes[region.cause].direction)
        regions.append(region)
    return regions


def _helped_around(posterior: Posterior, suspects: list[Suspect], tolerance: float) -> np.ndarray:
    """The places with an excess that are joined to a suspect. Its outline has lost that fringe."""
    labels = patches.excessive_parts(posterior, tolerance / 4)
    in_suspects = np.zeros(len(labels), dtype=bool)
    for suspect in suspects:
        in_suspects |= suspect.mask
    return (labels > 0) & np.isin(labels, labels[in_suspects])


def _error_map(posterior: Posterior, suspects: list[Suspect]) -> np.ndarray:
    """The fit's own error by place, with each suspect's root mean square set to its reading.

    An error with a pattern is mostly in balance, so that the fit shows little of it. It is even.
    """
    volumes = posterior.domain.volumes
    error = patches.relative_error(posterior.domain, posterior.fields)
    for suspect in reversed(suspects):
        shape = error[suspect.mask] if suspect.scattered else np.ones(suspect.mask.sum())
        norm = np.sqrt(np.average(shape**2, weights=volumes[suspect.mask]))
        error[suspect.mask] = suspect.reading.size * shape / (norm + 1e-300)
    return error


def _finest_that_serves(domain: Domain, findings: Findings, finest: float) -> float:
    """The finest diameter at which nearly as much is supported as at any that may be chosen."""
    coarsest = max(POLICY.coarsest * patches.specimen_size(domain), finest) * (1 + 1e-9)
    allowed = [size for size in findings.bounds if size <= coarsest]
    shares = [domain.volumes[findings.bounds[size] <= findings.tolerance].sum() for size in allowed]
    if not max(shares):
        return allowed[-1]
    return allowed[int(np.argmax(np.array(shares) >= POLICY.most * max(shares)))]
