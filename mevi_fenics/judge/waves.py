"""Two causes that only waves have: a modulus that changes with the frequency, and waves that cross a slice."""

from dataclasses import replace

import numpy as np

from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.verdicts import CROSSING, DISPERSION, Findings
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.result.records import Region


def with_wave_causes(posterior: Laplace, findings: Findings) -> Findings:
    """The findings, with an error over the whole specimen put down to one of them.

    A wave that crosses a slice looks faster along its own way, just as in anisotropic tissue. One slice cannot tell
    the two apart, so its widespread error says nothing of the law.
    """
    size, squares = disagreement(posterior)
    # The lowest and the highest frequency depart in opposite ways, so they differ by twice the size.
    if 2 * size >= POLICY.widespread and squares >= POLICY.clear and 2 * size >= findings.coherent:
        return _dispersive(posterior, findings, size, squares)
    if findings.widespread and all(trial.is_slice for trial in posterior.model.trials):
        return replace(findings.excused(CROSSING, [len(findings.regions)]), excuse=CROSSING)
    return findings


def dispersion_forces(posterior: Laplace, mask: np.ndarray) -> list[np.ndarray]:
    """For each experiment, the forces of a slope of log G′, and of the loss factor, against the log of the frequency.

    They act in the cells of `mask`. There are none if the law has a dispersion, or the data have one frequency.
    """
    model, inside = posterior.model, mask[posterior.model.cells.mine, None, None]
    slopes = _log_frequencies(posterior)
    if not slopes.any():
        return []
    which = [n for n, parameter in enumerate(model.law.parameters) if n == 0 or parameter.name == "loss_factor"]
    forces = []
    for i, (law, crossing) in enumerate(zip(posterior.laws, posterior.state.crossings, strict=True)):
        force = posterior.forces(i, inside * law.sensitivity[..., which])
        np.add.at(force, model.operators.dofs, inside * crossing.sensitivity(law)[..., which])
        forces.append(slopes[i] * force)
    return forces


def disagreement(posterior: Laplace) -> tuple[float, float]:
    """The relative departure of the complex modulus at the outer frequencies from that in the middle, and its χ²."""
    forces = dispersion_forces(posterior, np.ones(posterior.model.cells.count, dtype=bool))
    if not forces:
        return 0.0, 0.0
    _, scores, information = posterior.weighed(forces)
    slopes = np.linalg.lstsq(information, scores)[0]
    return float(np.linalg.norm(slopes) * np.ptp(_log_frequencies(posterior)) / 2), float(slopes @ scores)


def _log_frequencies(posterior: Laplace) -> np.ndarray:
    """Less their mean. All are 0 where dispersion is not in question."""
    frequencies = np.array([trial.experiment.frequency for trial in posterior.model.trials], dtype=float)
    if "dispersion" in posterior.model.law.constants or not frequencies.all() or not np.ptp(frequencies):
        return 0 * frequencies
    return np.log(frequencies) - np.log(frequencies).mean()


def _dispersive(posterior: Laplace, findings: Findings, size: float, squares: float) -> Findings:
    """With one region of that cause around the others. A large disagreement raises false ones, and so replaces them."""
    cells, local = posterior.model.cells, findings.regions[: len(findings.regions) - bool(findings.widespread)]
    if size >= POLICY.widespread:
        local, findings = [], replace(findings, labels=0 * findings.labels)
    findings = replace(findings, coherent=max(findings.coherent, size))
    whole = Region(
        verdict="violated" if findings.fails_everywhere else "undetermined",
        log_bayes_factor=squares / 2,
        size=float(cells.volumes.sum()),
        centre=np.average(cells.centres, axis=0, weights=cells.volumes).tolist(),
        relative_stress_error=findings.coherent,
        cause=DISPERSION,
        cause_scores={DISPERSION: 1.0},
    )
    advice = (
        f"The modulus differs by about {2 * size:.0%} between the lowest and the highest frequency, and the law has no "
        'dispersion. Set dispersion to "power_law" or "kelvin_voigt".'
    )
    labels = np.where(findings.labels > 0, findings.labels, len(local) + 1)
    return replace(findings, regions=[*local, whole], labels=labels, warnings=[*findings.warnings, advice])
