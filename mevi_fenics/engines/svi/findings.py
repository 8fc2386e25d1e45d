"""SVI's fields with the Newton engine's verdicts, and what comparing the two shows."""

from dataclasses import replace

import numpy as np

from mevi_fenics.engines.svi.statistics import Statistics
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.judge.estimate import Estimate
from mevi_fenics.judge.policy import POLICY


def combine(model: Discretisation, found: Statistics, newton: Estimate) -> Estimate:
    """The Newton estimate with every field from q. Where the two moduli disagree, the law is not called supported."""
    fits = [
        replace(
            fit,
            field=field.mean,
            field_deviation=field.deviation,
            stress=stress.mean,
            stress_draws=stress.draws,
            constitutive=predicted.mean,
            constitutive_draws=predicted.draws,
        )
        for fit, field, stress, predicted in zip(
            newton.fits, found.fields, found.stresses, found.predicted, strict=True
        )
    ]
    gap = found.parameters.mean[:, 0] - newton.parameters[:, 0]
    if not model.driven and not model.reference.any():  # the scale is arbitrary
        gap -= np.median(gap)
    detectable = np.maximum(newton.findings.detectable, abs(gap) if newton.converged else 1.0)

    narrowing = np.median(newton.draws[:, 0].std(1) / (found.parameters.deviation[:, 0] + 1e-300))
    warnings = [
        "SVI's intervals are too narrow to trust, as its covariances are nearly diagonal. "
        f"Here the Newton engine's interval for the modulus is {narrowing:.1f} times as wide, at the median."
    ]
    if (astray := model.cells.mean((abs(gap) > POLICY.tolerance) & (newton.findings.labels == 0))) > 0.05:
        warnings.append(
            f"In {astray:.0%} of the specimen, SVI's modulus is over {POLICY.tolerance:.0%} from the Newton engine's. "
            "Use that engine, or start SVI from it."
        )
    if model.problem.mesh is None and any(region.verdict == "violated" for region in newton.findings.regions):
        warnings.append(
            "SVI does not refine the mesh. Confirm each violated region with the Newton engine, which does."
        )
    if not newton.converged:
        warnings.append("The Newton steps that give the verdicts did not converge, so no cell is called supported.")
    if any(trial.experiment.noise is None for trial in model.trials):
        warnings.append("The noise was not given. SVI used the level and correlation that the Newton engine learned.")
    return replace(
        newton,
        parameters=found.parameters.mean,
        draws=found.parameters.draws,
        fits=fits,
        variance=found.variance,
        findings=replace(newton.findings, detectable=detectable),
        log_evidence=None,
        warnings=[*newton.warnings, *warnings],
    )
