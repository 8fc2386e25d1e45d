"""Several laws on one data set, with their evidence overall and by region."""

import json
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mevi_fenics.api import Posterior, infer
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import on_first_rank
from mevi_fenics.model.law import Law
from mevi_fenics.model.problem import Problem
from mevi_fenics.result.records import VERDICTS, Result

FORMAT_VERSION = 1
TABLE = "comparison.json"


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of `compare`.

    Attributes:
        posteriors: By the law's name.
    """

    posteriors: Mapping[str, Posterior]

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
        results = {name: posterior.result for name, posterior in self.posteriors.items()}
        places: list[tuple[np.ndarray, dict[str, Any]]] = []
        for result in results.values():
            for number, region in enumerate(result.summary.regions, 1):
                mask = result.cell_data["region"] == number
                known = any((mask & other).sum() > 0.25 * max(mask.sum(), other.sum()) for other, _ in places)
                if region.verdict == "violated" and mask.any() and not known:
                    laws = {name: _standing(other, mask) for name, other in results.items()}
                    places.append((mask, {"centre": region.centre, "size": region.size, "laws": laws}))
        return [place for _, place in places]

    def as_text(self) -> str:
        """The comparison in plain words."""
        lines = ["Log evidence that each law holds everywhere (0 is the best; within 50 is a tie):"]
        for name, value in sorted(self.log_evidence.items(), key=lambda item: -item[1]):
            summary = self.posteriors[name].summary
            shares = ", ".join(f"{share:.0%} {verdict}" for verdict, share in summary.shares.items())
            lines.append(f"  {name}: {value:.0f} ({shares})")
            lines += [textwrap.indent(textwrap.fill(f"Warning: {text}", 100), " " * 4) for text in summary.warnings]
        for place in self.regions:
            lines.append(f"Around ({', '.join(f'{x:.4g}' for x in place['centre'])}):")
            lines += [
                f"  {name}: {law['verdict']}, log Bayes factor against it {law['log_bayes_factor']:.0f}"
                for name, law in place["laws"].items()
            ]
        return "\n".join(lines)

    def write(self, folder: str | PathLike[str]) -> None:
        """Write each law's result into a folder of its name, and the evidence into ``comparison.json``."""
        table, comm = Path(folder) / TABLE, next(iter(self.posteriors.values())).mesh.comm
        content = {"format_version": FORMAT_VERSION, "log_evidence": self.log_evidence, "regions": self.regions}

        def check() -> None:
            if table.exists() and b'"log_evidence"' not in table.read_bytes():
                raise InputError(f"{table} is not a comparison, and would be lost. Choose another folder.")

        def store() -> None:
            staged = table.with_name(f".{TABLE}.new")
            staged.write_text(json.dumps(content, indent=2) + "\n")
            os.replace(staged, table)

        on_first_rank(comm, check)
        for name, posterior in self.posteriors.items():
            posterior.write(Path(folder) / _folder_name(name))
        on_first_rank(comm, store)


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
    """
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
