"""The material's figures in plain words. Medians and ranges are weighted by the cells' sizes."""

from collections.abc import Mapping

import numpy as np

from mevi_fenics.report.numbers import number, percent, quantity, with_interval
from mevi_fenics.result import names
from mevi_fenics.result.records import VIOLATED, Result, Summary
from mevi_fenics.result.statistics import volumes

_LISTED = 4  # regions of interest in the closing summary
_DISPERSION = ("power_law_exponent", "viscosity")
_ROUNDING = 1e-6


def sentences(result: Result) -> list[str]:
    """The leading quantity, the other constants, the waves and the regions of interest."""
    summary, sizes = result.summary, volumes(result)
    lead = names.estimates(result)[0]
    waves = [name for name in names.WAVE_QUANTITIES if name in result.cell_data and names.has_waves(summary)]
    if summary.fails_everywhere:  # the speed still shows a slip in the frequency's unit
        return _medians(result, sizes, [name for name in waves if name == "wave_speed"], "Apparent")
    others = waves if names.is_tissue(summary) else [name for name in waves if name == "wave_speed"]
    others = others + [name for name in _DISPERSION if name in result.cell_data and name not in summary.parameters]
    lines = [] if lead in summary.constants else _field(result, sizes, lead)
    varying = [name for name in others if name != lead and name not in summary.constants]
    lines += constants(result) + _medians(result, sizes, varying, "Median")
    return lines + _rois(summary, lead) + ([relative(summary)] if summary.modulus_unit == "relative" else [])


def constants(result: Result) -> list[str]:
    """A sentence for each constant. Of the wave quantities, all but tissue get the speed alone."""
    summary = result.summary
    given = [] if summary.fails_everywhere else [name for name in names.estimates(result) if name in summary.constants]
    if names.has_waves(summary) and not names.is_tissue(summary):
        given = [name for name in given if name == "wave_speed" or name not in names.WAVE_QUANTITIES]
    return [_constant(summary, name) for name in given]


def relative(summary: Summary) -> str:
    """The sentence that goes with a modulus that has no unit."""
    modulus = summary.parameters[0].removeprefix("youngs_").replace("_", " ")
    return f"The {modulus} is relative: no load, inertia or known value sets its scale."


def typical(result: Result, name: str, sizes: np.ndarray) -> dict[str, float] | None:
    """A field's ``median`` outside violated regions, its 5% and 95% points, and its median interval's half width.

    These are ``low``, ``high`` and ``reach``; the last is a share of the value. ``factor`` is the square root of
    the median ratio of the intervals' ends, or NaN if they may hold zero. None if no cell has a usable value.
    """
    mean, lower, upper = (result.cell_data[name + end] for end in ("", "_lower", "_upper"))
    kept = (result.cell_data["verdict"] != VIOLATED) & np.isfinite(mean) & (mean != 0) & ~np.isnan(lower + upper)
    if not kept.any():
        return None
    low, median, high = np.quantile(mean[kept], [0.05, 0.5, 0.95], weights=sizes[kept], method="inverted_cdf")
    reaches = (upper[kept] - lower[kept]) / abs(2 * mean[kept])
    reach = np.quantile(reaches, 0.5, weights=sizes[kept], method="inverted_cdf")
    factor = np.nan
    if (lower[kept] > 0).all():
        factor = np.quantile(np.sqrt(upper[kept] / lower[kept]), 0.5, weights=sizes[kept], method="inverted_cdf")
    found = {"low": low, "median": median, "high": high, "reach": reach, "factor": factor}
    return {key: float(value) for key, value in found.items()}


def spread(found: Mapping[str, float]) -> str:
    """The range that nine tenths of a `typical` field lie in, in enough digits to tell its ends apart."""
    return with_interval({"mean": found["median"], "lower": found["low"], "upper": found["high"]})[1]


def reach(found: Mapping[str, float]) -> str:
    """A `typical` interval in words. A wide one is lopsided, so a percentage would not describe it."""
    return (
        f"a factor of {number(found['factor'], 2)} either way"
        if found["factor"] >= 2
        else f"±{percent(found['reach'])}"
    )


def _field(result: Result, sizes: np.ndarray, name: str) -> list[str]:
    summary, found = result.summary, typical(result, name, sizes)
    if found is None:
        return []
    label, unit = names.label(name, summary), names.unit(name, summary)
    where = " outside violated regions" if (result.cell_data["verdict"] == VIOLATED).any() else ""
    span = f"from {spread(found)}"
    interval = f"A typical 95% interval is {reach(found)}."
    measure = "area" if result.points.shape[1] == 2 else "volume"
    if unit == "relative" and _median_is_one(result.cell_data[name], sizes):
        return [f"{label}: median 1 by definition, with nine tenths of the {measure}{where} {span}. {interval}"]
    median = quantity(found["median"], unit)
    return [
        f"{label}{where}{_at_frequency(summary)}: median {median}, with nine tenths of the {measure} {span}. {interval}"
    ]


def _median_is_one(field: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether 1 is a median over the whole specimen. With two equal layers, any value between theirs is one too."""
    below, above = sizes[field < 1 - _ROUNDING].sum(), sizes[field > 1 + _ROUNDING].sum()
    return bool(max(below, above) <= (0.5 + _ROUNDING) * sizes.sum())


def _medians(result: Result, sizes: np.ndarray, chosen: list[str], kind: str) -> list[str]:
    parts = []
    for name in chosen:
        if found := typical(result, name, sizes):
            value = quantity(found["median"], names.unit(name, result.summary))
            label = names.label(name, result.summary)
            parts.append(f"{label[:1].lower()}{label[1:]} {value} ({reach(found)})")
    return [f"{kind} {', '.join(parts)}."] if parts else []


def _constant(summary: Summary, name: str) -> str:
    mean, span = with_interval(summary.constants[name], names.unit(name, summary))
    if name in summary.unidentified:
        return f"{names.label(name, summary)}: not identified (95% interval {span})."
    return f"{names.label(name, summary)}: {mean} (95% interval {span})."


def _rois(summary: Summary, name: str) -> list[str]:
    lines = []
    for roi, facts in summary.rois.items():
        if name in facts and not names.is_unknown_constant(name, summary):
            mean, span = with_interval(facts[name], names.unit(name, summary))
            violated = facts["shares"].get("violated", 0)
            caution = f" The law is violated in {percent(violated)} of it." if violated else ""
            lines.append(f"{names.label(name, summary)} in {roi}: {mean} (95% interval {span}).{caution}")
    more = [f"The report lists {len(lines) - _LISTED} more regions of interest."] if len(lines) > _LISTED else []
    return lines[:_LISTED] + more


def _at_frequency(summary: Summary) -> str:
    frequency = summary.settings.get("reference_frequency")
    return f", at {quantity(frequency, 'Hz')}" if frequency else ""
