"""What a user should know before trusting a result, whichever back end gave it."""

from collections.abc import Iterator

from mevi_fenics.inference.estimate import Estimate
from mevi_fenics.judge.examination import OTHER_AXES
from mevi_fenics.judge.verdicts import DISPERSION, Findings
from mevi_fenics.model.observations import Observations
from mevi_fenics.posterior.plausibility import implausible
from mevi_fenics.posterior.specimen import Measured, Scale, Specimen
from mevi_fenics.result.next_law import FINITE_STRAIN
from mevi_fenics.result.quality import KEEPS_VOLUME, MANY_OUTLIERS

LEAST_POINTS_PER_WAVELENGTH = 5
"""At fewer, a wave and its scattering are not resolved."""


def warnings(specimen: Specimen, estimate: Estimate, scale: Scale) -> Iterator[str]:
    """Each warning, as a sentence or two."""
    if not estimate.converged:
        yield "The run did not converge. Do not rely on these maps."
    yield from _about_the_scale(specimen, estimate)
    yield from implausible(specimen, estimate)
    yield from _about_the_law(estimate.findings)
    yield from specimen.warnings

    numbers: dict[str, list[str]] = {}
    for n, measured in enumerate(specimen.experiments, 1):
        for text in dict.fromkeys(_about_data(specimen, measured)):
            numbers.setdefault(text, []).append(str(n))
    for text, which in numbers.items():
        is_of_all = len(which) == len(specimen.experiments)
        yield text if is_of_all else f"Experiment {', '.join(which)}: {text}"

    yield from scale.warnings
    yield from of_the_judge(estimate.findings, specimen.experiments[0].source)
    yield from estimate.warnings


def of_the_judge(findings: Findings, data: Observations) -> list[str]:
    """The judge's warnings. If a scan's reader has named the directions, none names others."""
    if not any(text.startswith(KEEPS_VOLUME) for text in data.warnings):
        return list(findings.warnings)
    about_axes = OTHER_AXES.partition("{}")[0]
    return [text for text in findings.warnings if not text.startswith(about_axes)]


def _about_the_scale(specimen: Specimen, estimate: Estimate) -> Iterator[str]:
    modulus = specimen.law.parameters[0]
    pieces = specimen.pieces.max() + 1
    if modulus.name in estimate.unidentified and specimen.has_waves:
        yield (
            "Inertia does not set the modulus's scale: the field shows no wave. If the test was "
            "static, give no frequency. Otherwise check the frequency, the density and the length "
            "unit."
        )
    if pieces > 1 and not specimen.driven and modulus.prior != "uniform":
        consequence = "Only a force could set one piece's modulus against another's."
        yield f"The data lie in {pieces} pieces. {consequence}"


def _about_the_law(findings: Findings) -> Iterator[str]:
    has_a_cause = findings.excuse or any(region.cause == DISPERSION for region in findings.regions)
    if findings.widespread and not has_a_cause:
        yield (
            f"The stress is off by about {findings.widespread:.0%} over most of the specimen, as "
            "under anisotropy or another Poisson ratio. The intervals are widened by that, and "
            "changes of the modulus may be artefacts of it. Compare other laws."
        )
    elif findings.floor > findings.tolerance:
        yield (
            f"The fit leaves {findings.floor:.0%} of the stress to scatter from point to point, so "
            "the map has little detail. The noise or the mesh may be the cause."
        )


def _about_data(specimen: Specimen, measured: Measured) -> Iterator[str]:
    yield from measured.source.warnings
    if measured.outside:
        yield f"{measured.outside} points lie outside the mesh or in a hole, and were dropped."
    share = measured.misfit.outlier.mean()
    if share > MANY_OUTLIERS:
        advice = "Check the data and their noise."
        yield f"{share:.0%} of the points were down-weighted as outliers. {advice}"
    # A wave's amplitude is often in arbitrary units.
    is_linear = specimen.law.balance.kinematics == "strain" and not measured.experiment.frequency
    if is_linear and measured.strain > FINITE_STRAIN:
        yield (
            f"The strain is about {measured.strain:.0%}, too large for a linear law. Check the "
            "units, or try neo_hookean."
        )
    yield from measured.warnings
    points = measured.points_per_wavelength
    if points < LEAST_POINTS_PER_WAVELENGTH:
        yield f"The data have only {points:.1f} points a wavelength. The fit may be false."
