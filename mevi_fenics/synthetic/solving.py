"""From a spec file to the kind of simulation that it describes."""

from pathlib import Path

from mevi_fenics.fem.runtime import require_dolfinx
from mevi_fenics.io.case import document
from mevi_fenics.synthetic import shipped
from mevi_fenics.synthetic.simulation import DATA, Simulation, case_of
from mevi_fenics.synthetic.spec import Spec


def simulate(source: str | Path) -> Simulation:
    """Solve a spec file, or a shipped spec by its name, which is that of a ``mevi demo``.

    Under MPI, each rank that calls it solves the whole specimen.

    Example:
        >>> liver = simulate("liver").observations
        >>> liver.scanned, liver.frequency
        ('mr', 60.0)
    """
    path = shipped.path(str(source)) if source in shipped.NAMES else Path(source)
    spec = document.convert(document.read(path), Spec, str(path))
    case = case_of(spec, path, {"file": DATA})
    require_dolfinx()
    from mevi_fenics.synthetic import regions, specimen

    tagged = None if spec.driver or spec.push else specimen.mesh_of(spec, path.parent)
    gdim = len(specimen.extent(spec)[0]) if tagged is None else tagged.mesh.geometry.dim
    units = case.units(spec.specimen.length_unit, case.law(case.tables.material.law, gdim))
    units.metres("a simulation")
    materials = regions.materials(spec.region, gdim, units, path.parent)
    solutions = [] if tagged is None else specimen.solve(spec, tagged, materials, units)
    solution = solutions[-1] if solutions else None
    if spec.series:
        from mevi_fenics.synthetic.series import Series

        return Series(spec, path, units, materials, solutions[-1], solutions)
    if solution is not None and not (spec.scan or spec.movie):
        return Simulation(spec, path, units, materials, solution)
    from mevi_fenics.synthetic.scanning import recording

    return recording.solved(spec, path, units, materials, solution)
