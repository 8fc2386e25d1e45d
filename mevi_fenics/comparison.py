"""Several laws on one data set, with their evidence overall and by region."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mevi_fenics.api import Posterior, infer, load
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import on_first_rank
from mevi_fenics.io import results
from mevi_fenics.io.results import swap
from mevi_fenics.io.results.layout import check_version
from mevi_fenics.model.law import Law
from mevi_fenics.model.problem import Problem
from mevi_fenics.report import display
from mevi_fenics.result.records import VERDICTS, Result

FORMAT_VERSION = 1
TABLE, PAGE = "comparison.json", "comparison.html"
_PAGE_MARK = b"\n<!-- a comparison by mevi_fenics -->\n"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of `compare`.

    Attributes:
        posteriors: By the law's name.
    """

    posteriors: Mapping[str, Posterior]

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Comparison":
        """Open the comparison that `write` stored in a folder, with each law's result."""
        table = Path(folder) / TABLE
        try:
            content = json.loads(table.read_bytes())
            version, laws = content["format_version"], list(content["log_evidence"].keys())
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"Cannot read a comparison from {table} ({error}). Give a comparison's folder.") from error
        check_version(version, table, FORMAT_VERSION)
        return cls({name: load(table.with_name(_folder_name(name))) for name in laws})

    @property
    def log_evidence(self) -> dict[str, float]:
        """By law, the log evidence that it holds everywhere, relative to the best law's."""
        found = {
            name: (p.summary.log_evidence or 0.0) - sum(region.log_bayes_factor for region in p.summary.regions)
            for name, p in self.posteriors.items()
        }
        return {name: value - max(found.values()) for name, value in found.items()}

    @property
    def regions(self) -> list[dict[str, Any]]:
        """Each place that some law is violated in: its ``centre``, its ``size``, and how the ``laws`` fare there.

        A law has its commonest ``verdict`` there, and the ``log_bayes_factor`` against it, which is 0 if it needed
        no help.
        """
        found = {name: posterior.result for name, posterior in self.posteriors.items()}
        places: list[tuple[np.ndarray, dict[str, Any]]] = []
        for result in found.values():
            for number, region in enumerate(result.summary.regions, 1):
                mask = result.cell_data["region"] == number
                known = any((mask & other).sum() > 0.25 * max(mask.sum(), other.sum()) for other, _ in places)
                if region.verdict == "violated" and mask.any() and not known:
                    laws = {name: _standing(other, mask) for name, other in found.items()}
                    places.append((mask, {"centre": region.centre, "size": region.size, "laws": laws}))
        return [place for _, place in places]

    def as_text(self) -> str:
        """The comparison in plain words."""
        return display.comparison_text(*self._shown)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return display.comparison_html(*self._shown)

    @property
    def _shown(self) -> tuple[dict[str, Result], dict[str, float], list[dict[str, Any]]]:
        return {name: each.result for name, each in self.posteriors.items()}, self.log_evidence, self.regions

    def write(self, folder: str | PathLike[str]) -> None:
        """Write each law's result into a folder of its name, beside ``comparison.json`` and ``comparison.html``."""
        folder, comm = Path(folder), next(iter(self.posteriors.values())).mesh.comm
        folders = {name: _folder_name(name) for name in self.posteriors}

        def store() -> None:
            content = {"format_version": FORMAT_VERSION, "log_evidence": self.log_evidence, "regions": self.regions}
            swap.replace_file(folder / TABLE, (json.dumps(content, indent=2) + "\n").encode())
            swap.replace_file(folder / PAGE, display.comparison_page(*self._shown, folders) + _PAGE_MARK)

        on_first_rank(comm, lambda: check_destination(folder, list(folders)))
        for name, posterior in self.posteriors.items():
            posterior.write(folder / folders[name])
        on_first_rank(comm, store)


def check_destination(folder: Path, laws: Sequence[str]) -> None:
    """Refuse a folder in which a comparison of these laws would overwrite the user's own files."""
    for path, mark in ((folder / TABLE, b'"log_evidence"'), (folder / PAGE, _PAGE_MARK.strip())):
        if path.exists() and mark not in path.read_bytes():
            raise InputError(f"{path} is not a comparison, and would be lost. Choose another folder.")
    for name in laws:
        results.check_destination(folder / _folder_name(name))


def compare(
    problem: Problem,
    laws: Sequence[Law] | Mapping[str, Law],
    *,
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
) -> Comparison:
    """Infer under each law in place of the problem's own, with the Newton engine. All use the first one's mesh.

    Args:
        problem: The data.
        laws: With different names, or by name.
        seed: As for `infer`.
        progress: As for `infer`.

    Example:
        A strip whose width shrinks by 0.3 of its stretch, as its free sides show:

        >>> import numpy as np, mevi_fenics as mevi
        >>> points = np.indices((16, 10)).reshape(2, -1).T
        >>> data = mevi.Observations(points, np.random.default_rng(0).normal(points * [1e-2, -3e-3], 1e-4))
        >>> laws = {f"nu {nu}": mevi.laws.plane_stress(nu, prior="uniform") for nu in (0.3, 0.1)}
        >>> pulled = mevi.Experiment(data, boundaries=[mevi.Boundary(["bottom", "top"], "free")])
        >>> evidence = mevi.compare(mevi.Problem(laws["nu 0.3"], pulled), laws).log_evidence
        >>> max(evidence, key=evidence.get)
        'nu 0.3'
    """
    if not all(isinstance(law, Law) for law in (laws.values() if isinstance(laws, Mapping) else laws)):
        raise InputError("compare takes laws such as laws.plane_stress(0.3), and not their names.")
    named = dict(laws) if isinstance(laws, Mapping) else {law.name: law for law in laws}
    if len({_folder_name(name).lower() for name in named}) < max(len(laws), 2):
        raise InputError("A comparison needs two or more laws with different names. A dictionary can name them.")
    posteriors = {}
    for name, law in named.items():
        posteriors[name] = infer(replace(problem, law=law), seed=seed, progress=progress, evidence=True)
        problem = replace(problem, mesh=posteriors[name].mesh, degree=posteriors[name].summary.settings["degree"])
    return Comparison(posteriors)


def _standing(result: Result, mask: np.ndarray) -> dict[str, Any]:
    labels = result.cell_data["region"]
    against = sum(
        region.log_bayes_factor * mask[labels == number].mean()
        for number, region in enumerate(result.summary.regions, 1)
        if (labels == number).any()
    )
    return {
        "verdict": VERDICTS[np.bincount(result.cell_data["verdict"][mask]).argmax()],
        "log_bayes_factor": float(against),
    }


def _folder_name(name: str) -> str:
    return re.sub(r"[^\w-]", "_", name) or "_"
