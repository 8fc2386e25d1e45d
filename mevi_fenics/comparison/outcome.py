"""Several laws on one data set, with their evidence overall and by region."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mevi_fenics.api import Posterior, load
from mevi_fenics.comparison import by_verdict, ranking
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import on_first_rank
from mevi_fenics.io import results
from mevi_fenics.io.results import swap
from mevi_fenics.io.results.layout import check_version
from mevi_fenics.report import display
from mevi_fenics.result.records import VERDICTS, Result

FORMAT_VERSION = 1
TABLE = "comparison.json"
PAGE = "comparison.html"
_PAGE_MARK = b"\n<!-- a comparison by mevi_fenics -->\n"
_SAME_PLACE_OVERLAP = 0.25
"""Two regions are one place if they share more than this part of the larger one's cells."""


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
            version = content["format_version"]
            laws = list(content["log_evidence"].keys())
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            cure = "Give a comparison's folder."
            raise InputError(f"Cannot read a comparison from {table} ({error}). {cure}") from error
        check_version(version, table, FORMAT_VERSION)
        return cls({name: load(table.with_name(folder_name(name))) for name in laws})

    @property
    def log_evidence(self) -> dict[str, float]:
        """By law, the log evidence that it holds everywhere.

        Each is relative to the best in its set of `same_data`.
        """
        return ranking.log_evidence(self._results)

    @property
    def same_data(self) -> list[list[str]]:
        """The laws, in sets fitted to the same frames. Evidences compare only within a set."""
        return ranking.groups(self._results)

    @property
    def ranking(self) -> list[str]:
        """The laws, best first: by evidence, and between sets of `same_data` by their verdicts."""
        return ranking.ranked(self._results)

    @property
    def regions(self) -> list[dict[str, Any]]:
        """Each place that some law is violated in.

        A place has its ``centre``, its ``size``, and how the ``laws`` fare there.

        A law has its commonest ``verdict`` there, and the ``log_bayes_factor`` against it, which is
        0 if it needed no help.
        """
        found = self._results
        places = []
        masks: list[np.ndarray] = []
        for result in found.values():
            for number, region in enumerate(result.summary.regions, 1):
                mask = result.cell_data["region"] == number
                is_known = any(_is_same_place(mask, earlier) for earlier in masks)
                if region.verdict == "violated" and mask.any() and not is_known:
                    laws = {name: _standing(other, mask) for name, other in found.items()}
                    places.append({"centre": region.centre, "size": region.size, "laws": laws})
                    masks.append(mask)
        return places

    def as_text(self) -> str:
        """The comparison in plain words."""
        if self._is_by_evidence:
            return display.comparison_text(*self._shown)
        return by_verdict.as_text(self._results)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        if self._is_by_evidence:
            return display.comparison_html(*self._shown)
        return by_verdict.as_html(self._results)

    @property
    def _is_by_evidence(self) -> bool:
        """Whether there are several laws, all fitted to the same frames."""
        return len(self.same_data) == 1 and len(self.posteriors) > 1

    @property
    def _results(self) -> dict[str, Result]:
        return {name: posterior.result for name, posterior in self.posteriors.items()}

    @property
    def _shown(self) -> tuple[dict[str, Result], dict[str, float], list[dict[str, Any]]]:
        return self._results, self.log_evidence, self.regions

    def write(self, folder: str | PathLike[str]) -> None:
        """Write ``comparison.json``, ``comparison.html``, and a folder for each law's result."""
        folder = Path(folder)
        comm = next(iter(self.posteriors.values())).mesh.comm
        folders = {name: folder_name(name) for name in self.posteriors}

        def check() -> None:
            check_destination(folder, list(folders))

        def store() -> None:
            content = {
                "format_version": FORMAT_VERSION,
                "log_evidence": self.log_evidence,
                "regions": self.regions,
            }
            if len(self.same_data) > 1:
                content |= {"ranking": self.ranking, "same_data": self.same_data}
            swap.replace_file(folder / TABLE, (json.dumps(content, indent=2) + "\n").encode())
            if self._is_by_evidence:
                page = display.comparison_page(*self._shown, folders)
            else:
                page = by_verdict.page(self._results, folders)
            swap.replace_file(folder / PAGE, page + _PAGE_MARK)

        on_first_rank(comm, check)
        for name, posterior in self.posteriors.items():
            posterior.write(folder / folders[name])
        on_first_rank(comm, store)


def check_destination(folder: Path, laws: Sequence[str]) -> None:
    """Refuse a folder in which a comparison of these laws would overwrite the user's own files."""
    for path, mark in ((folder / TABLE, b'"log_evidence"'), (folder / PAGE, _PAGE_MARK.strip())):
        if path.exists() and mark not in path.read_bytes():
            cure = "Choose another folder."
            raise InputError(f"{path} is not a comparison, and would be lost. {cure}")
    for name in laws:
        results.check_destination(folder / folder_name(name))


def _is_same_place(mask: np.ndarray, other: np.ndarray) -> bool:
    return (mask & other).sum() > _SAME_PLACE_OVERLAP * max(mask.sum(), other.sum())


def _standing(result: Result, mask: np.ndarray) -> dict[str, Any]:
    """A law's commonest verdict on the cells of `mask`, and the log Bayes factor against it there.

    Each of the law's own regions counts by the share of its cells that lie in the mask.
    """
    labels = result.cell_data["region"]
    against = 0.0
    for number, region in enumerate(result.summary.regions, 1):
        inside = labels == number
        if inside.any():
            against += region.log_bayes_factor * mask[inside].mean()
    return {
        "verdict": VERDICTS[np.bincount(result.cell_data["verdict"][mask]).argmax()],
        "log_bayes_factor": float(against),
    }


def folder_name(name: str) -> str:
    """The name of the folder for a law's result, inside the folder of a comparison."""
    return re.sub(r"[^\w-]", "_", name) or "_"
