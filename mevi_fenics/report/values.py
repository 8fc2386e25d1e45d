"""The material's figures in plain words. Medians and ranges are weighted by the cells' sizes."""

from collections.abc import Mapping

import numpy as np

from mevi_fenics.report.numbers import listed, number, percent, quantity, with_interval
from mevi_fenics.result import names
from mevi_fenics.result.records import BASELINE, VIOLATED, Result, Summary
from mevi_fenics.result.statistics import volumes

_LISTED = 4  # regions of interest in the closing summary
_CONTRASTS = 3  # of theirs
_DISPERSION = ("power_law_exponent", "viscosity")
_ROUNDING = 1e-6


def answer(result: Result) -> list[str]:
    """The figure that a reader came for: the specimen's mean with its interval, or the law's constants.

    A relative modulus has no mean worth giving, so its range stands there.
    """
    summary, lead = result.summary, names.leading(result)
    if names.is_quick(summary):
        return _plain_method(result)
    if summary.fails_everywhere:
        return []
    if lead in summary.constants:
        return [_constant(summary, name) for name in _answering_constants(result)]
    return [_mean(result, lead)] if _has_mean(summary, lead) else _field(result, volumes(result), lead)


def sentences(result: Result) -> list[str]:
    """What follows the `answer`: the map's range, the other quantities, the regions of interest, the plain method."""
    summary, sizes, lead = result.summary, volumes(result), names.leading(result)
    waves = [name for name in names.WAVE_QUANTITIES if name in result.cell_data and names.has_waves(summary)]
    if summary.fails_everywhere:  # the speed still shows a slip in the frequency's unit
        return _medians(result, sizes, [name for name in waves if name == "wave_speed"], "Apparent")
    others = waves if names.is_tissue(summary) else [name for name in waves if name == "wave_speed"]
    others = others + [name for name in _DISPERSION if name in result.cell_data and name not in summary.parameters]
    varying = [name for name in others if name != lead and name not in summary.constants]
    answered = _answering_constants(result) if lead in summary.constants else []

    lines = _field(result, sizes, lead) if _has_mean(summary, lead) and lead not in summary.constants else []
    lines += [_constant(summary, name) for name in _shown_constants(result) if name not in answered]
    lines += _means(summary, varying) if _has_mean(summary, lead) else _medians(result, sizes, varying, "Median")
    lines += [f"Strain energy ({summary.modulus_unit}): {summary.energy}"] if summary.energy else []
    lines += _rois(summary, lead) + _contrasts(summary) + _plain_method(result)
    return lines + ([relative(summary)] if summary.modulus_unit == "relative" else [])


def constants(result: Result) -> list[str]:
    """A sentence for each constant."""
    return [_constant(result.summary, name) for name in _shown_constants(result)]


def _shown_constants(result: Result) -> list[str]:
    """Of the wave quantities, all but tissue get the speed alone."""
    summary = result.summary
    given = [] if summary.fails_everywhere else [name for name in names.estimates(result) if name in summary.constants]
    if summary.modulus_unit == "relative":  # a uniform modulus is then 1, and the yield stress is the yield strain
        given = [name for name in given if name not in (summary.parameters[0], "yield_stress")]
    if names.has_waves(summary) and not names.is_tissue(summary):
        return [name for name in given if name == "wave_speed" or name not in names.WAVE_QUANTITIES]
    return given


def _answering_constants(result: Result) -> list[str]:
    """The leading one for tissue, and else the law's own."""
    if names.is_tissue(result.summary):
        return [names.leading(result)]
    return [name for name in _shown_constants(result) if name in result.summary.parameters]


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


def _has_mean(summary: Summary, name: str) -> bool:
    return name in summary.overall and summary.modulus_unit != "relative"


def _mean(result: Result, name: str) -> str:
    summary = result.summary
    mean, span = with_interval(summary.overall[name], names.unit(name, summary))
    label = names.label(name, summary)
    label = label if label.startswith("Young") else _lowered(label)
    where = " outside violated regions" if summary.shares.get("violated") else ""
    return f"Mean {label}{_at_frequency(summary)}: {mean} (95% interval {span}), over {_counted(summary)}{where}."


def _counted(summary: Summary) -> str:
    """The measured points that the specimen's means rest on."""
    noun = {"mr": "voxels", "movie": "pixels"}.get(summary.settings.get("scanned") or "", "points")
    return f"{summary.overall['points']:,} {noun}"


def _means(summary: Summary, chosen: list[str]) -> list[str]:
    parts = []
    for name in (name for name in chosen if name in summary.overall and name not in summary.unidentified):
        mean, span = with_interval(summary.overall[name], names.unit(name, summary))
        parts.append(f"{_lowered(names.label(name, summary))} {mean} ({span})")
    return [f"Mean {', '.join(parts)}."] if parts else []


def _contrasts(summary: Summary) -> list[str]:
    lines = []
    for entry in summary.contrasts[:_CONTRASTS]:
        mean, span = with_interval(entry)
        label = names.label(entry["quantity"], summary)
        lines.append(f"{label} in {entry['roi']} over that in {entry['over']}: {mean} (95% interval {span}).")
    return lines


def _plain_method(result: Result) -> list[str]:
    """A relative map's median says nothing, so its range is given."""
    summary, entry = result.summary, result.summary.baseline
    if not entry:
        return []
    low, high = np.quantile(result.cell_data[BASELINE], [0.05, 0.95], weights=volumes(result), method="inverted_cdf")
    text = f"median {quantity(entry['median'], entry['unit'])}, with nine tenths from {number(low)} to {number(high)}"
    rois = [f"{number(value)} in {roi}" for roi, value in entry["rois"].items()][:_LISTED]
    at = _in_hertz(sorted(set(filter(None, summary.settings.get("frequencies") or ()))))
    subject = f"{'Shear stiffness' if at else 'Stiffness'} by {entry['method']}{at}, with no fit"
    return [f"{subject}: {text}." + (f" Its median is {listed(rois)}." if rois else "")]


def _lowered(label: str) -> str:
    return label[:1].lower() + label[1:]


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
    where += "" if _has_mean(summary, name) else _at_frequency(summary)
    return [f"{label}{where}: median {median}, with nine tenths of the {measure} {span}. {interval}"]


def _median_is_one(field: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether 1 is a median over the whole specimen. With two equal layers, any value between theirs is one too."""
    below, above = sizes[field < 1 - _ROUNDING].sum(), sizes[field > 1 + _ROUNDING].sum()
    return bool(max(below, above) <= (0.5 + _ROUNDING) * sizes.sum())


def _medians(result: Result, sizes: np.ndarray, chosen: list[str], kind: str) -> list[str]:
    parts = []
    for name in chosen:
        if found := typical(result, name, sizes):
            value = quantity(found["median"], names.unit(name, result.summary))
            parts.append(f"{_lowered(names.label(name, result.summary))} {value} ({reach(found)})")
    return [f"{kind} {', '.join(parts)}."] if parts else []


def _constant(summary: Summary, name: str) -> str:
    mean, span = with_interval(summary.constants[name], names.unit(name, summary))
    if name in summary.unidentified:
        return f"{names.label(name, summary)}: not identified (95% interval {span})."
    if name == "shear_stiffness" and summary.overall and names.is_tissue(summary):
        label = names.label(name, summary) + _at_frequency(summary)
        return f"{label}: {mean} (95% interval {span}), over {_counted(summary)}."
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
    return _in_hertz(names.frequencies(summary))


def _in_hertz(frequencies: list[float]) -> str:
    return f" at {listed([number(each, 4) for each in frequencies])} Hz" if frequencies else ""
