"""A case file's content, and the problem that it describes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from mevi_fenics.errors import InputError
from mevi_fenics.io.case import document, material
from mevi_fenics.io.case.experiments import experiment
from mevi_fenics.io.case.tables import CaseTables, OutputTable
from mevi_fenics.io.readers.options import FILE_OPTIONS, ReadOptions
from mevi_fenics.io.units import Units, size
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Meshing, Problem, Reference

STATIC_POISSON, HARMONIC_POISSON = 0.3, 0.49
"""Poisson's ratio where a case gives none. Time-harmonic data mostly come from soft tissue."""
_MESH_SOURCES = {"vertices", "size", "file"}
_HEADING = "The case as it was run. `mevi infer` on this file repeats the run."


def read_case(path: str | Path) -> Problem:
    """The problem of a case file, with its data read. Its ``[inference]`` keys are not part of a problem."""
    return load(path).problem()


def load(path: str | Path, overrides: Mapping[str, Mapping[str, Any]] | None = None) -> "Case":
    """Read a case file. `overrides` replaces keys, by table; those of ``data`` go to every experiment."""
    tables = document.read(Path(path))
    for name, keys in (overrides or {}).items():
        given = tables.setdefault(name, {})
        for table in given if isinstance(given, list) else [given]:
            if isinstance(table, dict):
                replaced = _MESH_SOURCES if name == "mesh" and _MESH_SOURCES & keys.keys() else set()
                for key in replaced & table.keys():
                    del table[key]
                table.update(keys)
    return Case(document.convert(tables, CaseTables, str(path)), Path(path).parent)


@dataclass(frozen=True)
class Case:
    """The tables of a case file, and the folder that their paths start from."""

    tables: CaseTables
    folder: Path

    def problem(self, observations: Sequence[Observations] | None = None, *, rivals: Sequence[str] = ()) -> Problem:
        """The problem in consistent numbers.

        Args:
            observations: These stand in for the data files, one for each.
            rivals: Other laws that will be run on it, and may use keys that its own does not.
        """
        tables, given = self.tables, self.tables.material
        warnings = self._settings(given.law, rivals)[1]
        observed = list(observations or (self._read(table) for table in tables.data))
        law = self.law(given.law, observed[0].points.shape[1])
        if given.law.strip().lower() == material.VISCOELASTIC and not all(np.iscomplexobj(o.values) for o in observed):
            raise InputError(
                "A viscoelastic law needs complex data, as in columns ux_real and ux_imag. These are real."
            )
        if given.density is not None and all(table.frequency is None for table in tables.data):
            warnings.append("The case gives a density but no frequency, so the data were taken for a static test.")
        observed[0] = replace(observed[0], warnings=(*observed[0].warnings, *warnings))
        units = self.units(observed[0].length_unit, law)
        experiments = [experiment(t, o, tables.boundary, units) for t, o in zip(tables.data, observed, strict=True)]

        def number(key: Any, kind: Any, needed: bool) -> float | None:
            if (value := getattr(given, key)) is None:
                return None
            converted = (units if needed else replace(units, length="m")).number(value, kind, key)
            return converted if needed else None

        if given.density is None and any(e.frequency for e in experiments):
            raise InputError('Data with a frequency need the density, as in density = "1000 kg/m^3" under [material].')
        reference = None
        if tables.reference is not None:
            box, known = tables.reference.box, tables.reference.modulus
            reference = Reference(
                box, None if known is None else units.number(known, "stress", "the reference modulus")
            )
        return Problem(
            law,
            experiments,
            degree=tables.mesh.degree,
            density=number("density", "density", any(e.frequency for e in experiments)),
            thickness=number("thickness", "length", any(e.load_cell for e in experiments)),
            reference=reference,
            modulus_unit=units.stress,
            **self._mesh(units),
        )

    def law(self, name: str, gdim: int) -> Law:
        """The law of this name for data of dimension `gdim`, with those keys of ``[material]`` that it takes."""
        return material.make(name, self._find(name, gdim), self._settings(name)[0])

    def units(self, length_unit: str | None, law: Law) -> Units:
        """The case's system of units. A law for another field than displacement takes bare numbers."""
        given = self.tables.output.modulus_unit
        if law.balance.field != "displacement":
            return Units(length_unit, given or Problem.modulus_unit, bare=True)
        size(given or "kPa", "stress", "modulus_unit")
        return Units(length_unit, (given or "kPa").strip())

    def options(self) -> dict[str, Any]:
        """The keyword arguments for `infer`."""
        keys = {key: value for key, value in structs.asdict(self.tables.inference).items() if value is not None}
        return keys if keys["engine"] == "svi" else {k: v for k, v in keys.items() if k in ("engine", "seed", "steps")}

    def as_toml(self, folder: str | Path | None = None, *, heading: str = _HEADING) -> str:
        """The case with its defaults filled in. Paths are absolute, but for those inside its future `folder`."""

        def moved(file: str) -> str:
            path = self._path(file).resolve()
            inside = folder is not None and path.is_relative_to(Path(folder).resolve())
            return (path.relative_to(Path(folder or "").resolve()) if inside else path).as_posix()

        def with_paths(table: Any, keys: Sequence[str]) -> Any:
            return structs.replace(table, **{key: moved(getattr(table, key)) for key in keys if getattr(table, key)})

        name = self.tables.material.law
        own = material.split_own(name)
        resolved = structs.replace(
            self.tables,
            data=[with_paths(table, ("file", *FILE_OPTIONS)) for table in self.tables.data],
            material=structs.replace(
                self.tables.material,
                law=f"{moved(own[0])}:{own[1]}" if own else name,
                poisson=self._settings(name)[0].get("poisson"),
            ),
            mesh=with_paths(self.tables.mesh, ["file"]),
            output=OutputTable(modulus_unit=self.units(None, self.law(name, 2)).stress),
        )
        return document.dumps(resolved, heading=heading)

    def _path(self, file: str) -> Path:
        path = self.folder / Path(file).expanduser()
        return path if path.exists() else self.folder / Path(file.strip().replace("\\", "/")).expanduser()

    def _read(self, table: Any) -> Observations:
        from mevi_fenics.io.readers import read

        options = {f.name: value for f in fields(ReadOptions) if (value := getattr(table, f.name)) is not None}
        paths = {key: str(self._path(options[key])) for key in FILE_OPTIONS if key in options}
        return read(self._path(table.file), **(options | paths))

    def _find(self, name: str, gdim: int) -> Law | Callable[..., Law]:
        return material.find(name, gdim=gdim, thin=bool(self.tables.material.thin), folder=self.folder)

    def _settings(self, name: str, rivals: Sequence[str] = ()) -> tuple[dict[str, Any], list[str]]:
        """The keys for the law of this name, and what the user should know about them."""
        given, takes = self.tables.material, material.keywords(self._find(name, 2))
        settings = {k: v for k in ("poisson", "direction", "thin", "prior") if (v := getattr(given, k)) is not None}
        used = {key for each in (name, *rivals) for key in material.keywords(self._find(each, 2))}
        if name.strip().lower() == material.VISCOELASTIC:
            used.add("thin")
        warnings = [f"The key {key} has no effect on the law {name}." for key in settings if key not in used]
        if given.law == "plane_stress":
            settings.setdefault("thin", True)
        if takes.get("poisson") and given.poisson is None:
            settings["poisson"] = HARMONIC_POISSON if any(t.frequency for t in self.tables.data) else STATIC_POISSON
            warnings.append(
                f"No Poisson ratio was given, so {settings['poisson']} was assumed. A wrong ratio biases the modulus "
                'and can read as a violation. Set poisson to the right value, or to "unknown".'
            )
        return settings, warnings

    def _mesh(self, units: Units) -> dict[str, Any]:
        table = self.tables.mesh
        if (table.vertices, table.size, table.cell) == (None, None, None):
            if table.file is None:
                return {}
            from mevi_fenics.fem.runtime import require_dolfinx

            require_dolfinx()
            from mevi_fenics.io.meshes import read_mesh

            return read_mesh(self._path(table.file))._asdict()
        if table.file is not None:
            raise InputError("A mesh from a file takes no vertices, size or cell. Remove those keys, or the file.")
        cell_size = None if table.size is None else replace(units, bare=True).number(table.size, "length", "size")
        return {"mesh": Meshing(vertices=table.vertices, size=cell_size, cell=table.cell)}
