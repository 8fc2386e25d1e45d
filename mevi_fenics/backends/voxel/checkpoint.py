"""A run's state on disk: a NumPy archive of plain arrays, whose JSON header says whose it is."""

import json
import os
from dataclasses import fields, replace
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from mevi_fenics.backends.voxel.draws import Draw
from mevi_fenics.backends.voxel.lens import first_lenses
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.priors import labels
from mevi_fenics.backends.voxel.state import State
from mevi_fenics.backends.voxel.team import Team
from mevi_fenics.errors import InputError
from mevi_fenics.inference.loop import Course
from mevi_fenics.inference.pace import Pace
from mevi_fenics.terms.field_prior import FIRST_TREND
from mevi_fenics.terms.lens import Lens

FORMAT, FORMAT_VERSION = "volume", 3
"""The draws of version 1 lack their scores. Their seeds are known, so they are solved again. It has
no pace either, so its next step is undamped. Versions 1 and 2 have no lens, so theirs starts at zero."""
OF_A_LENS = ("coefficients", "variances", "least", "most")
"""What a fit changes of a lens."""
INTERVAL, PATIENCE = 5.0, 20
"""The least time between two saves: in seconds, and as a multiple of the time that a save takes."""


class Saved(NamedTuple):
    """A run between two solves: its state, `VoxelFit.simulation`, course and draws so far."""

    state: State
    simulation: np.ndarray | None
    course: Course
    draws: list[Draw]


class Checkpoint:
    """The checkpoint of one problem and seed, which rank 0 reads and writes.

    With no path it does nothing.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        model: Model,
        seed: int,
        team: Team,
    ) -> None:
        self._path = Path(path) if path else None
        self._model, self._team = model, team
        self._due = monotonic() + INTERVAL
        self._header = {"format": FORMAT, "format_version": FORMAT_VERSION, "seed": seed}
        definition = _definition(model) if path else []
        self._problem = np.array([_signature(array) for array in definition])

    def load(self) -> Saved | None:
        """The stored fit and draws, or None if there is no file.

        Raises:
            InputError: If the file is not this run's. It is left as it is.
        """
        found = self._team.gather(self._read() if self._team.rank == 0 else None)[0]
        if isinstance(found, str):
            advice = "It is untouched: delete it to start afresh, or write elsewhere."
            raise InputError(f"The checkpoint {self._path} {found}. {advice}")
        return found

    def offer(self, run: Saved) -> None:
        """Save, if the last save is long enough ago. The file is replaced whole, or not at all."""
        failure = None
        begun = monotonic()
        if self._path and self._team.rank == 0 and begun >= self._due:
            try:
                self._write(self._path, run)
            except OSError as error:
                failure = error.strerror
            self._due = monotonic() + max(INTERVAL, PATIENCE * (monotonic() - begun))
        failure = self._team.gather(failure)[0]
        if failure:
            raise InputError(
                f"The checkpoint {self._path} could not be written ({failure}). "
                "Any earlier one is whole. Make room, or choose another place, and run again."
            )

    def _write(self, path: Path, run: Saved) -> None:
        course = run.course
        header = self._header | {
            "history": course.history,
            "converged": course.converged,
            "updates": course.updates,
            "draws": len(run.draws),
        }
        arrays: dict[str, Any] = vars(run.state) | {
            "simulation": run.simulation,
            "change": course.pace.last,
            "share": course.pace.share,
            "problem": self._problem,
        }
        arrays |= _lens_arrays(arrays.pop("lenses"))
        for i, draw in enumerate(run.draws):
            arrays |= {f"draw_{i}_{name}": array for name, array in draw._asdict().items()}
        partial = path.with_name(f".{path.name}.partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                np.savez(file, header=np.array(json.dumps(header).encode()), **arrays)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _read(self) -> Saved | str | None:
        """A string is the reason why the file cannot be used."""
        if not self._path or not self._path.exists():
            return None
        try:
            with self._path.open("rb") as file:
                arrays: dict[str, Any] = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            header = json.loads(arrays["header"].item())
            if header["format_version"] == 1:
                _migrate_version_1(header, arrays)
            lenses = first_lenses(self._model)
            if header["format_version"] == 2:
                _migrate_version_2(header, arrays, lenses)
            for name, value in self._header.items():
                if header[name] != value:
                    return f"has {name} = {header[name]}, and this run has {value}"
            ours, theirs = self._problem, arrays["problem"]
            if ours.shape != theirs.shape or (abs(ours - theirs) > 1e-9 * ours[:, :1]).any():
                return "belongs to another problem: the data, noise, frequencies or law differ"
            arrays["floor"] = float(arrays["floor"])
            arrays["trend"], arrays["lenses"] = float(arrays["trend"]), {}
            for i, lens in lenses.items():
                arrays["lenses"][i] = replace(lens, **{name: arrays[f"lens_{i}_{name}"] for name in OF_A_LENS})
            state = {field.name: arrays[field.name] for field in fields(State)}
            draws = []
            for i in range(header["draws"]):
                draws.append(Draw(*(arrays[f"draw_{i}_{name}"] for name in Draw._fields)))
            pace = Pace(arrays["change"], arrays["share"])
            history, updates = header["history"], header["updates"]
            course = Course(pace, history, updates, converged=header["converged"])
            return Saved(State(**state), arrays["simulation"], course, draws)
        except (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, BadZipFile):
            return "is damaged, or is not a checkpoint of the volume back end"


def _migrate_version_1(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Bring a header and its arrays to version 2. Version 1 learned priors from the third step."""
    updates = max(len(header["history"]["step"]) - 2, 0)
    header |= {"format_version": 2, "draws": 0, "updates": updates}
    arrays["change"] = arrays["change"].reshape(len(arrays["change"]), -1).T
    arrays["share"] = np.ones(arrays["change"].shape)


def _migrate_version_2(header: dict[str, Any], arrays: dict[str, Any], lenses: dict[int, Lens]) -> None:
    """Bring a header and its arrays to version 3, with the first trend and these first `lenses`."""
    header["format_version"] = 3
    arrays |= {"trend": FIRST_TREND, **_lens_arrays(lenses)}
    arrays["simulation"] = np.pad(arrays["simulation"], (0, sum(lens.size for lens in lenses.values())))


def _lens_arrays(lenses: dict[int, Lens]) -> dict[str, np.ndarray]:
    return {f"lens_{i}_{name}": getattr(lens, name) for i, lens in lenses.items() for name in OF_A_LENS}


def _definition(model: Model) -> list[Any]:
    """Arrays that together define the problem. The law is known by its response to one strain."""
    material, problem = model.material, model.problem
    strain = 0.01 * np.cos(np.arange(len(model.basis)))[:, None]
    arrays: list[Any] = [model.known, problem.density or 0]
    for parameter in model.law.parameters:
        arrays += [parameter.spread, list(parameter.prior.encode()), labels(model, parameter.prior)]
    for experiment, data in zip(problem.experiments, model.data, strict=True):
        given = data.deviations, data.source_zone, experiment.noise
        arrays += [data.points, data.values, data.components, experiment.frequency]
        arrays += [0 if each is None else each for each in given]
        known = np.full((len(model.known), 1), 3**-0.5)
        unbounded = material.initial[:, None] + 0.1
        arrays.append(material.stress(strain, unbounded, experiment.frequency, known))
    return arrays


def _signature(array: Any) -> list[float]:
    """An array's norm and a projection. Unlike a hash, they survive another machine's rounding."""
    values = np.ravel(array).astype(complex).view(float)
    return [float(np.linalg.norm(values)), float(values @ np.cos(np.arange(len(values)) ** 2.0))]
