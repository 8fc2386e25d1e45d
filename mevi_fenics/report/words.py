"""A result in plain words."""

from math import isfinite

import numpy as np

from mevi_fenics.result.records import VERDICTS, VIOLATED, Region, Result, Summary

ADVICE = {
    "anisotropy": "The material seems stiffer one way than another. Try an anisotropic law.",
    "another Poisson ratio": "The material changes volume unlike the law. Leave the Poisson ratio unknown.",
    "crack or slip": "The field seems to jump along a line. Look for a crack or a sliding interface, and mask it.",
    "bad data": "The measurements disagree with their neighbours. Check the tracking there, and mask it if it failed.",
    "wrong boundary condition": "What was given for the nearby boundary does not fit. Correct it, or leave it unknown.",
    "mesh too coarse": "The mesh cannot follow the field there. Use smaller cells or degree 2.",
    "unexplained": "None of the causes that were weighed fits. Check the data there, and compare other laws.",
}
_LISTED = 3  # regions in the closing summary


def label(name: str) -> str:
    """A field's name as words: ``youngs_modulus`` is "Young's modulus"."""
    words = name.replace("_", " ").replace("youngs", "Young's").replace("poisson", "Poisson ratio")
    return words[:1].upper() + words[1:]


def number(value: float, digits: int = 3) -> str:
    """A value to `digits` significant figures, with an exponent only if it is very large or small."""
    return f"{float(f'{value:.{digits}g}'):g}" if isfinite(value) else "∞" if value > 0 else "unknown"


def percent(share: float) -> str:
    """A share as a percentage. One close to the whole gets a decimal, and is not rounded up to it."""
    if 0.9 < share < 1:
        return f"{number(min(100 * share, 99.9))}%"
    return f"{number(100 * share, 2)}%" if isfinite(share) else number(share)


def coordinate(result: Result, value: float) -> str:
    """A coordinate, to a thousandth of the specimen's size however far it is from the origin."""
    decimals = 3 - round(float(np.log10(np.ptp(result.points, axis=0).max())))
    return f"{round(value, decimals) + 0.0:.12g}"


def place(result: Result, region: Region) -> str:
    """A region's centre, with its unit."""
    return f"({', '.join(coordinate(result, c) for c in region.centre)}) {result.summary.length_unit or ''}".strip()


def outcome(summary: Summary) -> str:
    """The verdict on the specimen as a whole: one of `VERDICTS`."""
    if summary.fails_everywhere or any(region.verdict == "violated" for region in summary.regions):
        return "violated"
    return "supported" if summary.converged and summary.shares.get("supported", 0) >= 0.5 else "undetermined"


def shares(summary: Summary) -> str:
    """The sentence on how much of the specimen has each verdict."""
    return f"Of the specimen: {', '.join(f'{percent(summary.shares.get(v, 0.0))} {v}' for v in VERDICTS)}."


def relative(summary: Summary) -> str:
    """The sentence that goes with a modulus that has no unit."""
    return f"The {_modulus_name(summary)} is relative: no load, inertia or known value sets its scale."


def verdict_text(result: Result) -> list[str]:
    """The closing summary, as short paragraphs. The first is the headline.

    They are plain text that may hold users' units and names: escape them before adding markup.
    """
    summary = result.summary
    violated = [(n, region) for n, region in enumerate(summary.regions, 1) if region.verdict == "violated"]
    lines = [_headline(summary, len(violated))]
    if not summary.converged:
        lines.insert(0, "The run did not converge, so every figure here is provisional.")
    for n, region in violated[:_LISTED]:
        cause = "cause unexplained" if region.cause == "unexplained" else f"likely cause: {region.cause}"
        lines.append(
            f"Region {n}, near {place(result, region)}: the {_flux(summary)} is off by "
            f"{percent(region.relative_stress_error)}; {cause}. {ADVICE.get(region.cause, '')}".strip()
        )
    if len(violated) > _LISTED:
        lines.append(f"The report lists {len(violated) - _LISTED} more.")
    lines.append(shares(summary))
    if summary.shares.get("supported"):
        patch = f"{number(summary.patch_size, 2)} {summary.length_unit or ''}".strip()
        lines[-1] += (
            f" Where it is supported, a {_flux(summary)} error of {percent(summary.tolerance)}"
            f" over a patch {patch} across would have been seen."
        )
    return lines + _modulus(result) + ([relative(summary)] if summary.modulus_unit == "relative" else [])


def _headline(summary: Summary, regions: int) -> str:
    if summary.fails_everywhere:
        doubt = "" if summary.shares.get("violated", 0) > 0.5 else ", or the measurement is distorted"
        return f"The law fails throughout the specimen{doubt}. Do not rely on the {_modulus_name(summary)} anywhere."
    if regions:
        where = "one region" if regions == 1 else f"{regions} regions"
        return f"The law is violated in {where}. The {_modulus_name(summary)} means nothing there."
    if summary.shares.get("supported", 0) >= 0.5:
        return "No violation of the law was found."
    return "No violation was found, but in most of the specimen the data cannot tell whether the law holds."


def _modulus(result: Result) -> list[str]:
    summary, name = result.summary, result.summary.parameters[0]
    mean, lower, upper = (result.cell_data[name + end] for end in ("", "_lower", "_upper"))
    kept = (result.cell_data["verdict"] != VIOLATED) & np.isfinite([mean, lower, upper]).all(0) & (mean > 0)
    if summary.fails_everywhere or not kept.any():
        return []
    low, median, high = (number(value) for value in np.percentile(mean[kept], [5, 50, 95]))
    half_width = float(np.median((upper - lower)[kept] / mean[kept])) / 2
    where = " outside violated regions" if (result.cell_data["verdict"] == VIOLATED).any() else ""
    unit = "" if summary.modulus_unit == "relative" else f" {summary.modulus_unit}"
    return [
        f"{label(name)}{where}: median {median}{unit}, with nine cells in ten from {low} to {high}."
        f" A typical 95% interval is ±{percent(half_width)}."
    ]


def _flux(summary: Summary) -> str:
    return summary.flux_name.replace("_", " ")


def _modulus_name(summary: Summary) -> str:
    return summary.parameters[0].removeprefix("youngs_").replace("_", " ")
