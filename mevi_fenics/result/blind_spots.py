"""What a test could have missed, and what further test would show it.

These follow from the test's design and from its noise. They hold whatever was found, and change no
verdict.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from mevi_fenics.result import names
from mevi_fenics.result.records import Result, Summary
from mevi_fenics.result.statistics import volumes, weighted_median

Spots = Iterator[tuple[str, str]]


def with_blind_spots(result: Result) -> Result:
    """The result with its blind spots, ahead of any that its engine has given."""
    summary = result.summary
    design = _of_waves(result) if names.has_waves(summary) else _of_a_static_test(summary)
    found = chain(_of_the_noise(result), design, _of_one_pattern(summary), _of_components(result))
    return replace(result, summary=replace(summary, blind_spots=dict(found) | summary.blind_spots))


def _of_the_noise(result: Result) -> Spots:
    detectable = np.nan_to_num(result.cell_data["detectable_error"], nan=np.inf, posinf=np.inf)
    median = weighted_median(detectable, volumes(result))
    if median > result.summary.tolerance:
        flux = result.summary.flux_name.replace("_", " ")
        size = f"an error of {median:.0%}" if median < 1 else f"an error as large as the {flux}"
        why = f"In half of the specimen, {size} would have gone unseen."
        further = "A stronger signal, less noise or closer points would show smaller ones."
        yield "errors below the noise", f"{why} {further}"


def _of_a_static_test(summary: Summary) -> Spots:
    """A modulus free in each cell takes up any error along the stress, or force along the load."""
    prior = summary.settings.get("priors", {}).get(summary.parameters[0])
    if summary.flux_name != "stress" or prior in ("uniform", "regions"):
        return
    if len(summary.frames or summary.experiments) == 1:
        why = "At one load, a place that has yielded can look like a soft one."
        yield "yielding", f"{why} A series of loads would tell them apart."
    if _has_one_pattern(summary):
        why = "Friction or a support inside the field can look like a change of modulus."
        yield "a hidden support", f"{why} A load from another side would tell them apart."


def _of_waves(result: Result) -> Spots:
    summary = result.summary
    if summary.settings.get("scanned") and result.points.shape[1] == 2:
        why = "Such a wave looks longer than it is, so a single slice tends to read stiff."
        yield "waves that cross the slice", f"{why} A scan of a volume would show them."
    if len(set(summary.settings["frequencies"])) == 1:
        why = "The figures hold at this frequency alone."
        yield "dispersion", f"{why} A second one would show how they change."


def _of_one_pattern(summary: Summary) -> Spots:
    if _has_one_pattern(summary):
        has_waves = names.has_waves(summary)
        source = "Waves from another side" if has_waves else "A load along another axis"
        why = "One field tests each place in one way, so an anisotropy that it does not engage stays unseen."
        yield "anisotropy", f"{why} {source} would show it."


def _of_components(result: Result) -> Spots:
    measured: set[int] = set()
    for entry in result.summary.experiments:
        measured.update(entry.get("components") or ())
    missing = ["xyz"[axis] for axis in range(result.points.shape[1]) if axis not in measured]
    if measured and missing:
        axes = " and ".join(missing)
        why = f"Motion along {axes} was not measured, and the fit is free to hide an error in it."
        yield "errors in unmeasured motion", f"{why} Measuring every component would show it."


def _has_one_pattern(summary: Summary) -> bool:
    """Whether there is one field. The frames of a series are taken to differ in size alone."""
    return bool(summary.frames) or len(summary.experiments) == 1
