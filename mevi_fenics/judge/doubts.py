"""What else `supported` must rule out, beyond a region where the law needed help."""

from dataclasses import replace

import numpy as np

from mevi_fenics.judge.axes import other_axes
from mevi_fenics.judge.blocks import load_paths
from mevi_fenics.judge.merging import merged
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.verdicts import AXES, Findings
from mevi_fenics.judge.waves import with_wave_causes
from mevi_fenics.judge.yielding import follows_strain
from mevi_fenics.laplace.posterior import Laplace

OTHER_AXES = "The data fit far better as {}. Check the signs and the order of the components."
FOLLOWS_STRAIN = (
    "The map of the modulus follows the strain: a uniform material that yields, or is not linear, would give the same "
    "map."
)
TRY_A_SERIES = " A series of loads would tell them apart."


def with_doubts(posterior: Laplace, findings: Findings, draws: np.ndarray, rng: np.random.Generator) -> Findings:
    """The findings, once the axes, the map's shape and the (cells, draws) error of the log modulus are weighed."""
    cells, everywhere = posterior.model.cells, np.ones(len(draws), dtype=bool)
    if cells.mean(findings.labels > 0) > 0.25 and (reading := other_axes(posterior, rng)):
        advice = OTHER_AXES.format(reading)
        return replace(findings.excused(AXES), doubted=everywhere, warnings=[*findings.warnings, advice])
    findings = with_wave_causes(posterior, findings)
    findings = replace(findings, doubted=findings.doubted | unknown_modulus(posterior, draws))
    if not any(trial.inertia for trial in posterior.model.trials):
        paths = load_paths(posterior.state.parameters[:, 0], findings.violations().labels > 0, cells.touching)
        findings = replace(findings, doubted=findings.doubted | paths)
    if not findings.widespread and (found := follows_strain(posterior)):
        advice = FOLLOWS_STRAIN + TRY_A_SERIES * (not posterior.model.problem.series)
        findings = merged(cells, replace(findings, regions=[found[0]], labels=found[1].astype(int)), findings)
        return replace(findings, doubted=everywhere, warnings=[*findings.warnings, advice])
    return findings


def unknown_modulus(posterior: Laplace, draws: np.ndarray) -> np.ndarray:
    """The cells whose modulus the test leaves open. Where only ratios are claimed, a common factor does not count."""
    if posterior.model.scale_free:
        draws = draws - np.median(draws, axis=0)
    return np.sqrt((draws**2).mean(1)) > POLICY.unknown
