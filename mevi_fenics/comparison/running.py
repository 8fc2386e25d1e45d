"""Fitting several laws to one problem."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mevi_fenics.api import Posterior, infer
from mevi_fenics.comparison.likely import likely_law
from mevi_fenics.comparison.outcome import Comparison, folder_name
from mevi_fenics.errors import InputError
from mevi_fenics.inference.progress import Report, part_of
from mevi_fenics.model.checks import all_instances
from mevi_fenics.model.law import Law
from mevi_fenics.model.problem import Problem


def compare(
    problem: Problem,
    laws: Sequence[Law] | Mapping[str, Law] | None = None,
    *,
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
) -> Comparison:
    """Infer under each law in place of the problem's own, with the Newton engine.

    All use the mesh of the first fit.

    Args:
        problem: The data.
        laws: With different names, or by name. If None, the problem's own law runs first, and then
            the built-in ones that its failure suggests, and theirs in turn.
        seed: As for `infer`.
        progress: As for `infer`.

    Example:
        A strip whose width shrinks by 0.3 of its stretch, as its free sides show:

        >>> import numpy as np, mevi_fenics as mevi
        >>> points = np.indices((16, 10)).reshape(2, -1).T
        >>> values = np.random.default_rng(0).normal(points * [1e-2, -3e-3], 1e-4)
        >>> data = mevi.Observations(points, values)
        >>> laws = {f"nu {nu}": mevi.laws.plane_stress(nu, prior="uniform") for nu in (0.3, 0.1)}
        >>> pulled = mevi.Experiment(data, boundaries=[mevi.Boundary(["bottom", "top"], "free")])
        >>> evidence = mevi.compare(mevi.Problem(laws["nu 0.3"], pulled), laws).log_evidence
        >>> max(evidence, key=evidence.get)
        'nu 0.3'
    """
    if laws is None:
        return compare_likely(problem, {}, seed=seed, progress=progress)
    if not all_instances(laws.values() if isinstance(laws, Mapping) else laws, Law):
        raise InputError("compare takes laws such as laws.plane_stress(0.3), and not their names.")
    named = dict(laws) if isinstance(laws, Mapping) else {law.name: law for law in laws}
    folders = {folder_name(name).lower() for name in named}
    if len(folders) < max(len(laws), 2):
        cure = "A dictionary can name them."
        raise InputError(f"A comparison needs two or more laws with different names. {cure}")
    posteriors = {}
    for n, (name, law) in enumerate(named.items()):
        report = part_of(progress, n / len(named), (n + 1) / len(named))
        posed = replace(problem, law=law)
        posteriors[name] = infer(posed, seed=seed, progress=report, evidence=True)
        problem = _on_same_mesh(problem, posteriors[name])
    return Comparison(posteriors)


def compare_likely(
    problem: Problem,
    keys: Mapping[str, Any],
    *,
    seed: int,
    progress: Report | None,
) -> Comparison:
    """Infer under the problem's law, and under each that a result suggests.

    A suggested law that cannot be fitted to these data is left out, and a warning of the result
    says why.

    Args:
        problem: The data, and the first law.
        keys: The keys of a case's ``[material]`` that the suggested laws take.
        seed: As for `infer`.
        progress: As for `infer`. Each law takes half of what is left.
    """

    def fit(posed: Problem, earlier: int) -> Posterior:
        report = part_of(progress, 1 - 0.5**earlier, 1 - 0.5 ** (earlier + 1))
        return infer(posed, seed=seed, progress=report, evidence=True)

    first = fit(problem, 0)
    problem = _on_same_mesh(problem, first)
    gdim = first.result.points.shape[1]
    posteriors = {problem.law.name: first}
    fitted = [problem.law]
    tried = {problem.law.name}
    for failed in fitted:  # the list grows
        summary = posteriors[failed.name].summary
        untried = [name for name in summary.laws_to_try if name not in tried]
        for name in untried:
            tried.add(name)
            try:
                law = likely_law(name, failed, summary, gdim, keys)
                if law.name not in posteriors:
                    posteriors[law.name] = fit(replace(problem, law=law), len(tried) - 1)
                    fitted.append(law)
            except InputError as error:
                warning = f"The law {name} was suggested, and could not be tried. {error}"
                summary.warnings.append(warning)
    return Comparison(posteriors)


def _on_same_mesh(problem: Problem, first: Posterior) -> Problem:
    """The problem on the mesh of a result.

    A series is ranked by verdicts, so it takes the resolution of the result's verdicts too.
    """
    problem = replace(problem, mesh=first.mesh, degree=first.summary.settings["degree"])
    if problem.series:
        # The result's resolution may be the whole specimen, which cannot be asked for.
        with suppress(InputError):
            return replace(problem, resolution=first.summary.resolution)
    return problem
