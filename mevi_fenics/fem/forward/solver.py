"""Sets up a forward problem, and solves it for one load or along a path of loads."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from math import tau
from typing import Any

import numpy as np
from dolfinx import fem, mesh

from mevi_fenics.errors import InputError
from mevi_fenics.fem.boundary import Loads
from mevi_fenics.fem.forward.forms import Forms, is_damped
from mevi_fenics.fem.forward.materials import untagged
from mevi_fenics.fem.forward.newton import Newton, part_of
from mevi_fenics.fem.forward.solution import Solution
from mevi_fenics.fem.forward.specimen import Material
from mevi_fenics.fem.forward.supports import prescribed, require_held
from mevi_fenics.model.given import mesh_keywords
from mevi_fenics.model.problem import Boundary


def solve(
    msh: Any,
    materials: Material | Sequence[Material],
    *,
    supports: Sequence[Any] = (),
    boundaries: Sequence[Boundary] = (),
    body_force: Any = None,
    frequency: float = 0.0,
    density: float | None = None,
    degree: int = 2,
    facet_tags: Any = None,
    tag_names: Mapping[str, int] | None = None,
    cell_tags: Any = None,
    cell_tag_names: Mapping[str, int] | None = None,
) -> Solution:
    """Solve a static or time-harmonic problem, in consistent units, on the mesh's communicator.

    Args:
        msh: A DOLFINx mesh in 2D or 3D. The `MeshData` of `dolfinx.io.gmsh`, or what `read_mesh`
            returns, also brings the tags and their names.
        materials: Each cell takes the last one that holds at its centre.
        supports: Prescribed displacements: each a `Support` or a `dolfinx.fem.dirichletbc`.
        boundaries: Tractions, as dead loads. Every other boundary is free.
        body_force: Force per volume, or a source: numbers or a UFL expression.
        frequency: In cycles per unit of time; the motion is the real part of ``u exp(iωt)``.
        density: Needed with a frequency.
        degree: Of the displacement, 1 or 2.
        facet_tags: Tags for supports and boundaries to name.
        tag_names: Names for the facet tags.
        cell_tags: Tags for materials to name.
        cell_tag_names: Names for the cell tags.

    Example:
        A strip 10 long, of modulus 100, stretches by 0.1 under a stress of 1:

        >>> from mpi4py import MPI
        >>> from dolfinx.mesh import create_rectangle
        >>> from mevi_fenics import laws
        >>> from mevi_fenics.fem.forward import Support
        >>> msh = create_rectangle(MPI.COMM_SELF, [[0, 0], [10, 2]], [5, 2])
        >>> rollers = [Support("left", [0, None]), Support("bottom", [None, 0])]
        >>> strip = Material(laws.plane_stress(0.3), 100)
        >>> solution = solve(msh, strip, supports=rollers, boundaries=[Boundary("right", [1, 0])])
        >>> solution.at([[10, 2]]).round(4).tolist()
        [[0.1, -0.006]]
    """
    given_tags = facet_tags, tag_names, cell_tags, cell_tag_names
    msh, materials, tags = _specimen(msh, materials, *given_tags)
    conditions = supports, boundaries, body_force
    with prepared(msh, materials, *conditions, frequency, density, degree, *tags) as newton:
        newton.load()
    return Solution(newton.forms, materials, tags)


def solve_path(
    msh: Any,
    materials: Material | Sequence[Material],
    load_factors: Sequence[float],
    *,
    supports: Sequence[Any] = (),
    boundaries: Sequence[Boundary] = (),
    body_force: Any = None,
    degree: int = 2,
    facet_tags: Any = None,
    tag_names: Mapping[str, int] | None = None,
    cell_tags: Any = None,
    cell_tag_names: Mapping[str, int] | None = None,
) -> list[Solution]:
    """Load and unload a specimen slowly from rest, and solve it at each of the `load_factors`.

    A factor multiplies every prescribed displacement, traction and body force. A law with a state
    carries it from each to the next, in steps of at most an eighth of the largest factor. More
    factors give finer steps. The other arguments are those of `solve`.

    Example:
        A bar that yields at a stress of 1 and hardens by 10 for each unit of plastic strain is
        pulled to a stress of 1.5. Released, it stays 5% longer:

        >>> from mpi4py import MPI
        >>> from dolfinx.mesh import create_unit_square
        >>> from mevi_fenics import laws
        >>> from mevi_fenics.fem.forward import Support
        >>> law = laws.von_mises(0.3, "linear", finite_strain=False)
        >>> metal = Material(law, 100, parameters={"yield_strain": 0.01, "relative_slope": 10})
        >>> rollers = [Support("left", [0, None]), Support("bottom", [None, 0])]
        >>> msh, pull = create_unit_square(MPI.COMM_SELF, 1, 1), [Boundary("right", [1, 0])]
        >>> pulled, released = solve_path(msh, metal, [1.5, 0], supports=rollers, boundaries=pull)
        >>> print(f"{pulled.reaction('left')[0]:.2f} {released.state['plastic_strain'][0]:.3f}")
        -1.50 0.050
    """
    try:
        factors = [float(factor) for factor in load_factors]
    except (TypeError, ValueError):
        factors = []
    if not factors or not np.isfinite(factors).all():
        allowed = "a list of finite numbers, such as [0.5, 1, 0]"
        raise InputError(f"The load factors are {allowed}, not {load_factors!r}.")
    given_tags = facet_tags, tag_names, cell_tags, cell_tag_names
    msh, materials, tags = _specimen(msh, materials, *given_tags)
    conditions = supports, boundaries, body_force
    peak = max(map(abs, factors))
    solutions = []
    with prepared(msh, materials, *conditions, 0.0, None, degree, *tags) as newton:
        for factor in factors:
            newton.advance(factor, peak)
            solutions.append(Solution(newton.forms, materials, tags))
    return solutions


def _specimen(
    msh: Any,
    materials: Material | Sequence[Material],
    facet_tags: Any,
    tag_names: Mapping[str, int] | None,
    cell_tags: Any,
    cell_tag_names: Mapping[str, int] | None,
) -> tuple[Any, list[Material], tuple[Any, Any]]:
    """The bare mesh, the materials with cells in place of tags, and the facet tags and names."""
    given = mesh_keywords(
        msh,
        facet_tags=facet_tags,
        tag_names=tag_names,
        cell_tags=cell_tags,
        cell_tag_names=cell_tag_names,
    )
    msh = given["mesh"]
    if not isinstance(msh, mesh.Mesh):
        raise InputError(f"A forward solve takes a dolfinx.mesh.Mesh, not {type(msh).__name__}.")
    materials = [materials] if isinstance(materials, Material) else list(materials)
    materials = untagged(materials, msh, given["cell_tags"], given["cell_tag_names"] or {})
    return msh, materials, (given["facet_tags"], given["tag_names"])


@contextmanager
def prepared(
    msh: Any,
    materials: list[Material],
    supports: Sequence[Any],
    boundaries: Sequence[Boundary],
    body_force: Any,
    frequency: float,
    density: float | None,
    degree: int,
    facet_tags: Any,
    tag_names: Mapping[str, int] | None,
) -> Iterator[Newton]:
    """A problem's solver, from the arguments of `solve`. It can solve again for new parameters."""
    _check(msh, materials, frequency, density, degree)
    forms = Forms(msh, materials, degree, (density or 0.0) * (tau * frequency) ** 2, frequency)
    if forms.damped and not frequency:
        raise InputError("A loss factor needs a frequency.")
    W = forms.unknowns.function_space
    V, dofs = part_of(W, 0)
    values = prescribed(V, supports, facet_tags, tag_names)
    held = np.isfinite(values)
    if not frequency:
        require_held(V, held)
    loads = Loads(V, boundaries, body_force, facet_tags, tag_names, materials[0].law.balance.sign)
    forces = np.zeros(W.dofmap.index_map.size_local)
    forces[dofs] = loads.forces[slice(*V.dofmap.index_map.local_range)]
    targets = np.full(len(forces), np.nan)
    targets[dofs] = values
    if forms.damped:
        # A support is in phase with the loads, so it holds the imaginary part at zero.
        imaginary, dofs = part_of(W, 1)
        targets[dofs] = 0 * prescribed(imaginary, supports, facet_tags, tag_names)
    # A pressure is held at zero outside the cells that use it.
    msh.topology.create_connectivity(msh.topology.dim, msh.topology.dim)
    for part in range(forms.parts, W.num_sub_spaces):
        used = fem.locate_dofs_topological(W.sub(part), msh.topology.dim, forms.pressure_cells)
        _, dofs = part_of(W, part)
        targets[np.setdiff1d(dofs, used)] = 0
    with ExitStack() as cleanup:
        newton = Newton(forms, forces, targets, cleanup)
        if frequency and not newton.linear:
            raise InputError("A time-harmonic solve needs laws that are linear in the strain.")
        yield newton


def _check(
    msh: Any,
    materials: list[Material],
    frequency: float,
    density: float | None,
    degree: int,
) -> None:
    laws = [material.law for material in materials]
    balances = {(law.balance.kinematics, law.balance.sign) for law in laws}
    if len(balances) != 1:
        kinds = "all small strain, all finite strain, or all scalar"
        raise InputError(f"A specimen needs materials of one kind: {kinds}.")
    gdim = msh.geometry.dim
    for law in laws:
        if law.gdim not in (None, gdim):
            raise InputError(f"The law {law.name} holds in {law.gdim}D, but the mesh is {gdim}D.")
        if law.update and (frequency or any(map(is_damped, materials))):
            cause = f"The law {law.name} is static"
            raise InputError(f"{cause}, so the solve takes no frequency and no loss factor.")
    if frequency and not (frequency > 0 and density and density > 0):
        raise InputError("A time-harmonic solve needs a positive frequency and a positive density.")
    if degree not in (1, 2):
        raise InputError(f"The degree is 1 or 2, not {degree}.")
