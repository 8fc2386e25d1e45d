"""A solved spec: its data, its truth, and the inverse problem that they pose."""

import textwrap
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec import structs

from mevi_fenics.errors import InputError
from mevi_fenics.io.case import Case, document
from mevi_fenics.io.case.tables import CaseTables
from mevi_fenics.io.units import Units
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Problem
from mevi_fenics.synthetic import files, truth
from mevi_fenics.synthetic.spec import Noise, Sampling, Spec

if TYPE_CHECKING:
    from mevi_fenics.fem.forward import Material, Solution

DATA = "displacements.csv"


@dataclass(frozen=True, eq=False)
class Simulation:
    """A spec and its forward solution.

    Attributes:
        spec: The file's content.
        path: The file.
        units: Those of every number here.
        materials: One for each region.
        solution: The exact fields. After a ``[[driver]]`` or a ``[push]`` they are on a lattice, and have only `at`.
    """

    spec: Spec
    path: Path
    units: Units
    materials: "list[Material]"
    solution: "Solution"

    def measured(self, *, noise: Noise | None = None, sampling: Sampling | None = None) -> "Simulation":
        """The same solution under another noise or sampling."""
        spec = structs.replace(self.spec, noise=noise or self.spec.noise, sampling=sampling or self.spec.sampling)
        return replace(self, spec=spec)

    @property
    def observations(self) -> Observations:
        """The sampled field, with its noise. That of a series is its last frame."""
        return self._measurement[0][-1]

    def problem(self) -> Problem:
        """The inverse problem of the case file that `write` would give."""
        return self._case(Path()).problem([self.observations])

    def truth(self) -> dict[str, np.ndarray]:
        """Columns by sampled cell: its centre, ``modulus``, ``invalid``, and ``loss_factor`` for damped data.

        A metal adds ``plastic_strain``. The modulus is NaN where the law under test is invalid. It is
        relative if the case's result is.
        """
        declared = [region.invalid for region in self.spec.region]
        return truth.moduli(self.solution, self.materials, declared, self.problem())

    def stresses(self) -> dict[str, np.ndarray]:
        """Columns by sampled cell: its centre, and ``stress_xx``, ``stress_xy``, ... on the scale of `truth`."""
        return truth.stresses(self.solution, self.problem())

    def write(self, folder: str | Path) -> list[str]:
        """Write the data, the truth, the stresses and a case file. Returns the names of edited files that were kept."""
        texts = self._data_files() | {
            "truth.csv": files.csv(self.truth()),
            "stresses.csv": files.csv(self.stresses()),
            "case.toml": self._case(Path(folder).resolve()).as_toml(folder, heading=self._heading),
        }
        return files.write(Path(folder), texts)

    def _solutions(self) -> "list[Solution]":
        return [self.solution]

    def _data_files(self) -> dict[str, str]:
        return {DATA: self._table(self.observations)}

    def _table(self, data: Observations) -> str:
        axes = dict(zip("xyz", data.points.T, strict=False))
        names = ["value"] if self.units.bare else ["u" + "xyz"[axis] for axis in data.components]
        columns = axes | dict(zip(names, data.values.T, strict=True))
        return files.csv(columns, dict.fromkeys(axes if self.units.bare else columns, self.units.length or ""))

    @property
    def _heading(self) -> str:
        return f"{textwrap.fill(self.spec.description, 116)}\nRun it with: mevi infer case.toml -o DIR".strip()

    @cached_property
    def _measurement(self) -> tuple[list[Observations], np.ndarray]:
        from mevi_fenics.synthetic.measuring import measure

        sampling = structs.replace(self.spec.sampling, grid=self.spec.sampling.grid or self.spec.mesh.vertices)
        scalar = self.materials[0].law.balance.kinematics == "gradient"
        axes = ("x" if self.units.bare else "z") if scalar else "xyz"[: self.solution.centres.shape[1]]
        return measure(self._solutions(), sampling, self.spec.noise, self.units, axes)

    def _case(self, folder: Path) -> Case:
        """The case whose data lie in `folder`."""
        return case_of(self.spec, self.path, {"file": str(folder / DATA)} | self._data_keys())

    def _data_keys(self) -> dict[str, Any]:
        data: dict[str, Any] = {"columns": {"value": "value"} if self.units.bare else None}
        deviations = [float(f"{deviation:.4g}") for deviation in self._measurement[1]]
        if self.spec.noise.known and all(deviations):
            noise = [each if self.units.bare else f"{each} {self.units.length}" for each in deviations]
            data["noise"] = noise[0] if len(set(noise)) == 1 else noise
        return data


def case_of(spec: Spec, path: Path, data: dict[str, Any], material: dict[str, Any] | None = None) -> Case:
    """The spec's ``[case]`` tables, over `data`, `material` and what the specimen and its first region imply."""
    first, given = spec.region[0], spec.case or {}
    implied: dict[str, dict[str, Any]] = {
        "data": {
            "frequency": spec.specimen.frequency,
        }
        | data,
        "material": first.law_keys() | {"density": spec.specimen.density} | (material or {}),
    }
    tables, source = dict(given), {key: data[key] for key in ("file", "series") if key in data}
    for name, keys in implied.items():
        own = given.get(name, {})
        if not isinstance(own, dict):
            raise InputError(f"{path}: [case.{name}] is one table, not a list.")
        keys = {key: value for key, value in keys.items() if value is not None} | own
        tables[name] = keys | source if name == "data" else keys
    return Case(document.convert(tables, CaseTables, f"{path}, in [case]"), path.parent)
