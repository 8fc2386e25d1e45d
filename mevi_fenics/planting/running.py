"""The two inferences of a planting, without the change and with it, and their files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from mevi_fenics.api import Posterior, infer
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import on_first_rank, require_dolfinx
from mevi_fenics.inference.progress import part_of
from mevi_fenics.io import results
from mevi_fenics.io.results import swap
from mevi_fenics.model.problem import Problem
from mevi_fenics.planting import words
from mevi_fenics.planting.change import Change
from mevi_fenics.planting.recovery import Recovery, recovery
from mevi_fenics.result.plain import plain
from mevi_fenics.synthetic.files import csv

FORMAT_VERSION = 1
FIGURES, ORIGINAL, PLANTED = "planting.json", "original", "planted"


@dataclass(frozen=True, eq=False, repr=False)
class Planting:
    """The outcome of `plant`.

    Attributes:
        change: What was planted.
        problem: The given problem, with the change added to its data.
        original: The posterior of the data as they were.
        planted: The posterior of the data with the change.
        recovery: Whether and how well the change was found.
        warnings: Why the figures of `recovery` may be off.
    """

    change: Change
    problem: Problem
    original: Posterior
    planted: Posterior
    recovery: Recovery
    warnings: list[str]

    def as_text(self) -> str:
        """The outcome in plain words."""
        lines = words.paragraphs(self.change, self.recovery, self.planted.result)
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    def __repr__(self) -> str:
        return self.as_text()

    def write(self, folder: str | PathLike[str]) -> None:
        """Write ``planting.json``, and the results ``original`` and ``planted``.

        The second result also holds the data with the change.
        """
        folder, comm = Path(folder), self.planted.mesh.comm
        content = {
            "format_version": FORMAT_VERSION,
            "change": plain(self.change),
            "length_unit": self.planted.summary.length_unit,
            **plain(self.recovery),
            "warnings": self.warnings,
        }
        figures = msgspec.json.format(msgspec.json.encode(content)) + b"\n"

        def clear() -> None:  # so that no earlier figures stay beside newer results
            check_destination(folder)
            (folder / FIGURES).unlink(missing_ok=True)

        on_first_rank(comm, clear)
        self.original.write(folder / ORIGINAL)
        self.planted.write(folder / PLANTED, extra=dict(_tables(self.problem)))
        on_first_rank(comm, lambda: swap.replace_file(folder / FIGURES, figures))


def plant(
    problem: Problem,
    change: Change,
    *,
    progress: Callable[[str, float], None] | None = None,
    **options: Any,
) -> Planting:
    """Would this test have shown such a change? Infer, add the change to the data, and infer again.

    What is added is the displacement that the change would cause under the same tractions, in the
    specimen that the first run found. Under MPI, every rank calls it.

    Args:
        problem: Static or time-harmonic data, and a law that is linear in the strain. Not a series.
        change: What to plant, in the data's length unit.
        progress: As for `infer`.
        **options: As for `infer`. Both runs get them.

    Example:
        A disc of twice the modulus, in a stretched strip:

        >>> import numpy as np, mevi_fenics as mevi
        >>> points = np.indices((16, 12)).reshape(2, -1).T
        >>> values = np.random.default_rng(0).normal(points * [1e-2, -3e-3], 1e-4)
        >>> data = mevi.Observations(points, values)
        >>> problem = mevi.Problem(mevi.laws.plane_stress(0.3), mevi.Experiment(data))
        >>> recovery = mevi.plant(problem, mevi.Change(centre=[7, 6], size=7, factor=2)).recovery
        >>> recovery.found, round(recovery.contrast["mean"])
        (True, 2)
    """
    require_dolfinx()
    from mevi_fenics.planting import adding

    adding.check(problem, change)
    if "checkpoint" in options:
        raise InputError("The two runs of a planting cannot share a checkpoint. Leave it out.")
    if options.get("quick"):
        fault = "A change is planted in a fitted map, and this run has quick = true."
        raise InputError(f"{fault} Remove that.")
    original = infer(problem, progress=part_of(progress, 0, 0.5, "Original: "), **options)
    if progress:
        progress("Planting", 0.5)
    added = adding.add(problem, change, original)
    planted = infer(added.problem, progress=part_of(progress, 0.5, 1, "Planted: "), **options)

    warnings = list(added.warnings)
    for name, run in ((ORIGINAL, original), (PLANTED, planted)):
        if not run.summary.converged:
            warnings.append(f"The {name} run did not converge, so these figures are provisional.")
    if original.summary.fails_everywhere:
        cause = "The law fails throughout the original data"
        warnings.append(f"{cause}, so the change was planted in a doubtful map.")
    found = recovery(change, added.truth, original.result, planted.result)
    return Planting(change, added.problem, original, planted, found, warnings)


def check_destination(folder: Path) -> None:
    """Refuse a folder in which a planting would overwrite the user's own files."""
    figures = folder / FIGURES
    if figures.exists() and b'"true_contrast"' not in figures.read_bytes():
        fault = f"{figures} is not a planting's, and would be lost."
        raise InputError(f"{fault} Choose another folder.")
    for name in (ORIGINAL, PLANTED):
        results.check_destination(folder / name)


def _tables(problem: Problem) -> Iterator[tuple[str, str]]:
    """The name and text of each experiment's data, in a form that `mevi infer` reads."""
    is_displacement = problem.law.balance.field == "displacement"
    for number, experiment in enumerate(problem.experiments, 1):
        data = experiment.data
        axes = dict(zip("xyz", data.points.T, strict=False))
        names = ["u" + "xyz"[axis] for axis in data.components] if is_displacement else ["value"]
        columns = axes | dict(zip(names, data.values.T, strict=True))
        if data.deviations is not None:
            for name, deviations in zip(names, data.deviations.T, strict=True):
                columns[f"{name}_std"] = deviations
        lengths = columns if is_displacement else axes
        units = dict.fromkeys(lengths, data.length_unit) if data.length_unit else None
        yield "data.csv" if number == 1 else f"data_{number}.csv", csv(columns, units)
