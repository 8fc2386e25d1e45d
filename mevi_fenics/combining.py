"""Several specimens of one material.

Each is fitted alone, and `inference.sharing` combines their constants. A fit is linear only near
its own constants, and holds those that its test cannot see at their prior's centre. So the priors
are centred on the shared constants, and all are fitted again, until those stand still.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mevi_fenics.api import MeshRun, Posterior, check_seed, run_on_mesh
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import require_dolfinx
from mevi_fenics.inference.intervals import of_causes
from mevi_fenics.inference.progress import Report, overall, part_of
from mevi_fenics.inference.sharing import Belief, Shared, shared
from mevi_fenics.model.checks import all_instances
from mevi_fenics.model.law import Law, Parameter, parameter_names
from mevi_fenics.model.problem import Problem

if TYPE_CHECKING:
    from mevi_fenics.backends.mesh.estimate import MeshEstimate

ROUNDS = 4
"""The most times that each specimen is fitted."""
_DIFFERENCE_WARNING = (
    "The specimens differ by more than their intervals allow. In the order given, their own "
    "constants depart from the shared ones by {}. The intervals are widened by that. Check the "
    "directions, forces and thicknesses, or the law."
)


def combine(
    problems: Sequence[Problem],
    *,
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
) -> list[Posterior]:
    """Infer one material from several specimens, such as coupons at 0°, 45° and 90°.

    Each posterior has its own specimen's fields and verdicts, and the constants that all share.

    Args:
        problems: Under one law with uniform priors, whose ``direction`` alone may differ. Each
            needs a force, a known load or inertia.
        seed: As for `infer`.
        progress: As for `infer`.

    Raises:
        InputError: If the problems cannot share a material. The message says why.

    Example:
        Strips along and across the fibres, stretched by 1%. Neither sees the other's modulus.

        >>> import numpy as np, mevi_fenics as mevi
        >>> points, problems = np.indices((16, 10)).reshape(2, -1).T, []
        >>> for direction, force, poisson in (([1, 0], 9, 0.3), ([0, 1], 1.8, 0.06)):
        ...     values = np.random.default_rng(0).normal(0.01 * points * [1, -poisson], 1e-4)
        ...     cell = mevi.LoadCell(force, axis=0, edge_margin=0)
        ...     pulled = mevi.Experiment(mevi.Observations(points, values), load_cell=cell)
        ...     law = mevi.laws.orthotropic(direction, prior="uniform")
        ...     problems.append(mevi.Problem(law, pulled, thickness=1))
        >>> along, across = combine(problems)
        >>> round(along.constant("transverse_modulus")["mean"])
        20
        >>> round(across.constant("youngs_modulus")["mean"], -1)
        100.0
    """
    is_several = isinstance(problems, Sequence) and len(problems) >= 2
    if not (is_several and all_instances(problems, Problem)):
        raise InputError("combine takes a list of two or more Problems, one for each specimen.")
    _check(problems, [problem.law for problem in problems])
    check_seed(seed)
    require_dolfinx()
    report = overall(progress)
    runs = _round(problems, "Round 1", seed, report)
    laws = [run.model.law for run in runs]  # damping and dispersion have added to them
    _check(problems, laws)
    parameters = laws[0].parameters
    beliefs = [_belief(run) for run in runs]
    centre = np.mean([belief.centre for belief in beliefs], axis=0)
    spreads = np.array([parameter.spread for parameter in parameters])
    found = shared(beliefs, centre, spreads)
    for number in range(2, ROUNDS + 1):
        before = found.mean
        posed = [_centred(problem, parameters, before) for problem in problems]
        runs = _round(posed, f"Round {number}", seed, report)
        found = shared([_belief(run) for run in runs], centre, spreads)
        change = np.linalg.solve(found.root, found.mean - before)  # in standard errors
        settled = bool(abs(change).max() < 1)
        if settled:
            break
    posteriors = []
    for n, (run, problem) in enumerate(zip(runs, problems, strict=True)):
        estimate = _with_shared(run, found, n, seed, settled=settled)
        posteriors.append(run._replace(estimate=estimate).posterior(problem))
    return posteriors


def _check(problems: Sequence[Problem], laws: Sequence[Law]) -> None:
    """Refuse specimens that cannot share their constants under these laws, one for each."""
    first = _material(problems[0], laws[0])
    for number, (problem, law) in enumerate(zip(problems, laws, strict=True), 1):
        if any(parameter.prior != "uniform" for parameter in law.parameters):
            cure = f'Give specimen {number} the prior "uniform".'
            raise InputError(f"Specimens can share constants, and no map. {cure}")
        if any(parameter.sparse for parameter in law.parameters):
            cure = "Name one, such as ogden."
            raise InputError(f"The law {law.name} chooses its terms on one specimen. {cure}")
        own = _material(problem, law)
        for key in first | own:
            if first.get(key) != own.get(key):
                pair = f"Specimens 1 and {number}"
                raise InputError(f"{pair} cannot share a material, since their {key} differs.")


def _material(problem: Problem, law: Law) -> dict[str, object]:
    """All that specimens of one material must agree in, by its name in a message."""
    constants = dict(law.constants)
    constants.pop("direction", None)
    return {
        "law": law.name,
        **constants,
        "list of parameters": list(law.parameters),
        "unit of stress": problem.modulus_unit,
    }


def _round(problems: Sequence[Problem], stage: str, seed: int, report: Report) -> list[MeshRun]:
    """Fit each specimen once. `report` sees all these fits as one `stage`."""

    def report_as_one(_: str, share: float) -> None:
        report(stage, share)

    runs = []
    count = len(problems)
    for n, problem in enumerate(problems):
        part = part_of(report_as_one, n / count, (n + 1) / count)
        runs.append(_fitted(problem, n + 1, seed, overall(part)))
    return runs


def _fitted(problem: Problem, number: int, seed: int, progress: Report) -> MeshRun:
    try:
        run = run_on_mesh(problem, "newton", seed, progress, {})
    except InputError as error:
        raise InputError(f"Specimen {number}: {error}") from error
    if not run.model.driven:
        cause = f"Specimen {number} has no force, known load or inertia"
        raise InputError(f"{cause}, so it has no modulus to share.")
    return run


def _belief(run: MeshRun) -> Belief:
    """A fit's unbounded constants, with their draws and the centre of their prior.

    A modulus with no initial value has its prior about its own estimate.
    """
    mean = run.estimate.parameters[0]
    centre = []
    for i, parameter in enumerate(run.model.law.parameters):
        if parameter.initial is None:
            centre.append(mean[i])
        else:
            centre.append(parameter.unbounded(parameter.initial, np.log))
    return Belief(mean, run.estimate.draws[0].astype(float), np.array(centre))


def _centred(problem: Problem, parameters: Sequence[Parameter], mean: np.ndarray) -> Problem:
    """The problem whose priors are centred on `mean`, the unbounded values of the `parameters`."""
    values = {}
    for parameter, unbounded in zip(parameters, mean, strict=True):
        values[parameter.name] = float(parameter.bounded(unbounded, np.exp))
    own = list(problem.law.parameters)
    for i, parameter in enumerate(own):
        if parameter.initial is not None:
            own[i] = replace(parameter, initial=values[parameter.name])
    return replace(problem, law=replace(problem.law, parameters=own))


def _with_shared(
    run: MeshRun,
    found: Shared,
    n: int,
    seed: int,
    *,
    settled: bool,
) -> "MeshEstimate":
    """The estimate of specimen `n`, from 0, with the shared constants.

    The specimens were probably weighed by one load cell, whose error their number does not lessen.
    """
    from mevi_fenics.fem.sections import LOAD_CELL

    own, model = run.estimate, run.model
    count = len(found.departures)
    is_weighed = any(experiment.load_cell for experiment in model.problem.experiments)
    calibration = is_weighed * LOAD_CELL * np.sqrt(1 - 1 / count) * np.eye(len(found.mean), 1)
    causes = np.hstack([found.root, calibration])[None]
    no_draws = np.zeros((1, 0, own.draws.shape[2]))
    draws = of_causes(causes, no_draws, np.random.default_rng([seed, 5]))
    warnings = list(own.warnings)
    if found.departures.any():
        departures = ", ".join(f"{each:.0%}" for each in found.departures)
        warnings.append(_DIFFERENCE_WARNING.format(departures))
    estimate = replace(
        own,
        parameters=np.tile(found.mean, (model.cells.count, 1)),
        draws=np.tile(draws, (model.cells.count, 1, 1)),
        findings=own.findings.bounded_by(found.departures[n]),
        converged=own.converged and settled,
        settings=own.settings | {"specimens_combined": count},
        warnings=warnings,
        unidentified=[],
    )
    return estimate.with_unidentified(model.cells, parameter_names(model.law), scale_free=False)
