"""The built-in laws. Each is an ordinary `Law`, written as a user would write one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf
from statistics import geometric_mean
from typing import Any

import numpy as np
import ufl

from mevi_fenics.errors import InputError
from mevi_fenics.model.checks import check_number, check_poisson, unit_vector
from mevi_fenics.model.dispersion import dispersive
from mevi_fenics.model.law import Balance, Law, Parameter, Prior
from mevi_fenics.model.plasticity import hill48, von_mises
from mevi_fenics.model.problem import Problem
from mevi_fenics.model.rubber import (
    fibre_reinforced,
    gent,
    hyperelastic,
    mooney_rivlin,
    ogden,
    thin_neo_hookean,
    yeoh,
)

__all__ = [
    "anisotropic",
    "antiplane_shear",
    "fibre_reinforced",
    "gent",
    "hill48",
    "hyperelastic",
    "incompressible",
    "isotropic",
    "mooney_rivlin",
    "neo_hookean",
    "ogden",
    "orthotropic",
    "plane_strain",
    "plane_stress",
    "transversely_isotropic",
    "viscoelastic",
    "von_mises",
    "yeoh",
]

PRESSURE_RATIO = 1e4
"""An incompressible law's pressure is ``−PRESSURE_RATIO · G · div u``. This perturbed constraint
lets each cell's pressure be eliminated. The shear modulus that data imply changes by a share of
about ``1 / PRESSURE_RATIO``."""


type Direction = Sequence[float] | Callable[[Any], Any]
"""A vector, or a function from (gdim, n) coordinates to (gdim, n) vectors."""


@dataclass(frozen=True)
class DirectionField:
    """A direction that varies with the place.

    As one of a law's `constants`, it is passed to the stress under that constant's name.
    """

    function: Callable[[Any], Any]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The unit vectors at (gdim, n) coordinates. A zero vector, for no axis, stays zero."""
        vectors = np.asarray(self.function(x), dtype=float)
        if vectors.shape != x.shape or not np.isfinite(vectors).all():
            subject = f"The directions at {x.shape} coordinates"
            raise InputError(f"{subject} must be finite and alike, not {vectors.shape}.")
        return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)

    def __str__(self) -> str:
        """The text that a result's settings record in place of the function."""
        return "varies with the place"


def plane_strain(poisson: float | None, *, prior: Prior = "adaptive") -> Law:
    """Isotropic linear elasticity of a thick specimen.

    With `poisson` None, the ratio is an unknown field.

    Example:
        >>> plane_strain(0.4).constants
        {'poisson': 0.4}
    """
    return _linear("plane_strain", 2, poisson, prior)


def plane_stress(poisson: float | None, *, prior: Prior = "adaptive") -> Law:
    """Isotropic linear elasticity of a thin specimen.

    With `poisson` None, the ratio is an unknown field.

    Example:
        >>> [parameter.name for parameter in plane_stress(None, prior="uniform").parameters]
        ['youngs_modulus', 'poisson']
    """
    return _linear("plane_stress", 2, poisson, prior)


def isotropic(poisson: float | None, *, prior: Prior = "adaptive") -> Law:
    """Isotropic linear elasticity in 3D. With `poisson` None, the ratio is an unknown field.

    Example:
        >>> [parameter.name for parameter in isotropic(None).parameters]
        ['youngs_modulus', 'poisson']
    """
    return _linear("isotropic", 3, poisson, prior)


def incompressible(*, prior: Prior = "adaptive") -> Law:
    """Isotropic tissue or gel, in 3D or plane strain.

    The law is ``σ = 2 G ε − p I`` with ``div u = 0``, and ``E = 3 G``. The pressure p is an unknown
    that no data need to measure. See `model.slices` for a slice of a 3D wave.

    Example:
        >>> [parameter.name for parameter in incompressible().parameters]
        ['youngs_modulus']
    """

    def stress(strain: Any, youngs_modulus: Any) -> Any:
        return youngs_modulus * _hooke(strain, 0.5, thin=False)

    return Law(
        stress=stress,
        parameters=[Parameter("youngs_modulus", prior=prior)],
        name="incompressible",
        bulk_ratio=PRESSURE_RATIO,
    )


def orthotropic(
    direction: Direction,
    poisson: float | None = None,
    *,
    prior: Prior = "adaptive",
) -> Law:
    """A composite with its stiffer axis 1 along `direction`.

    In 2D it is a thin sheet, and in 3D it is isotropic about that axis.

    The unknowns are ``youngs_modulus`` E₁, ``transverse_ratio`` E₂/E₁, ``shear_ratio`` G₁₂/E₁,
    ``poisson`` ν₁₂ unless it is given, and in 3D ``transverse_poisson`` ν₂₃. The ratios need no
    force. Results also hold E₂ as ``transverse_modulus`` and G₁₂ as ``shear_modulus``.

    Example:
        >>> [parameter.name for parameter in orthotropic([1, 1], poisson=0.3).parameters]
        ['youngs_modulus', 'transverse_ratio', 'shear_ratio']
    """
    if callable(direction):
        cure = "For a field of them, use transversely_isotropic."
        raise InputError(f"The law orthotropic takes one direction. {cure}")
    axis = ufl.as_vector(unit_vector(direction))
    check_number(poisson)
    if poisson is not None and not -1 < poisson < 1:
        raise InputError(
            f"An orthotropic law's Poisson ratio lies between -1 and 1, and is {poisson}.",
        )

    def stress(
        strain: Any,
        youngs_modulus: Any,
        transverse_ratio: Any,
        shear_ratio: Any,
        poisson: Any = poisson,
        transverse_poisson: Any = None,
    ) -> Any:
        along = ufl.outer(axis, axis)
        across = ufl.Identity(len(axis)) - along
        stretch = ufl.inner(along, strain)
        swelling = ufl.inner(across, strain)
        shear = 4 * shear_ratio * ufl.sym(along * strain * across)
        # The stiffness against swelling across the axis, when there is no stretch along it.
        if transverse_poisson is None:
            stiffness = transverse_ratio / (1 - poisson**2 * transverse_ratio)
            lateral = stiffness * (swelling + poisson * stretch)
            axial = stretch + poisson * lateral
        else:
            divisor = 2 - 2 * transverse_poisson - 4 * poisson**2 * transverse_ratio
            stiffness = transverse_ratio / divisor
            lateral = stiffness * (swelling + 2 * poisson * stretch)
            transverse_deviator = across * strain * across - swelling / 2 * across
            shear += transverse_ratio / (1 + transverse_poisson) * transverse_deviator
            axial = stretch + 2 * poisson * lateral
        return youngs_modulus * (axial * along + lateral * across + shear)

    parameters = [
        Parameter("youngs_modulus", prior=prior),
        Parameter("transverse_ratio", initial=0.3, prior=prior),
        Parameter("shear_ratio", initial=0.15, prior=prior),
    ]
    constants: dict[str, Any] = {"direction": list(direction)}
    unknown_poisson = Parameter("poisson", initial=0.3, lower=-1, upper=1, prior=prior, spread=0.7)
    if poisson is None:
        parameters.append(unknown_poisson)
    else:
        constants["poisson"] = poisson
    if len(axis) == 3:
        parameters.append(replace(unknown_poisson, name="transverse_poisson"))
    return Law(
        stress=stress,
        parameters=parameters,
        name="orthotropic",
        gdim=len(axis),
        constants=constants,
    )


def transversely_isotropic(
    poisson: float, direction: Direction, *, thin: bool = False, prior: Prior = "adaptive"
) -> Law:
    """An isotropic matrix with fibres along `direction`.

    It holds in 3D, and in 2D in plane strain, or in plane stress if `thin`.

    Stiffness along the fibres rises by ``tensile_anisotropy`` times the matrix's Young's modulus,
    and the shear modulus in planes that hold them by the share ``shear_anisotropy``. Both are
    unknown fields. With a `poisson` of 0.5 the matrix is `incompressible`. The direction may be a
    function of the place.

    Example:
        >>> rings = transversely_isotropic(0.3, lambda x: x[::-1] * [[-1], [1]], thin=True)
        >>> [parameter.name for parameter in rings.parameters]
        ['youngs_modulus', 'tensile_anisotropy', 'shear_anisotropy']
    """
    check_poisson(poisson, half_allowed=True)
    fixed = None if callable(direction) else ufl.as_vector(unit_vector(direction))

    def stress(
        strain: Any,
        youngs_modulus: Any,
        tensile_anisotropy: Any,
        shear_anisotropy: Any,
        direction: Any = fixed,
    ) -> Any:
        a = direction
        along = ufl.dot(a, strain * a) * ufl.outer(a, a)
        across = 2 * (ufl.sym(ufl.outer(a, strain * a)) - along)
        extra = tensile_anisotropy * along + shear_anisotropy * across / (1 + poisson)
        return youngs_modulus * (_hooke(strain, poisson, thin) + extra)

    parameters = [
        Parameter("youngs_modulus", prior=prior),
        Parameter("tensile_anisotropy", initial=0, lower=-1, prior=prior),
        Parameter("shear_anisotropy", initial=0, lower=-1, prior=prior),
    ]
    return Law(
        stress=stress,
        parameters=parameters,
        name="transversely_isotropic",
        gdim=None if callable(direction) else len(direction),
        bulk_ratio=_bulk_ratio(poisson, thin),
        constants={
            "poisson": poisson,
            "direction": DirectionField(direction) if callable(direction) else list(direction),
            "thin": thin,
        },
    )


def anisotropic(poisson: float, *, thin: bool = False, prior: Prior = "adaptive") -> Law:
    """Any linear elastic material in 2D: an isotropic one, plus five unknown departures from it.

    Each departure is relative to Young's modulus. ``bulk_excess`` changes the resistance to a
    change of area. ``coupling_cos`` and ``coupling_sin`` tie area to shear, and turn with twice the
    material's angle; ``shear_cos`` and ``shear_sin`` make shear depend on direction, and turn with
    four times that angle.

    Example:
        >>> [parameter.name for parameter in anisotropic(0.3).parameters]
        ['youngs_modulus', 'bulk_excess', 'coupling_cos', 'coupling_sin', 'shear_cos', 'shear_sin']
    """
    check_poisson(poisson, half_allowed=True)
    names = ("bulk_excess", "coupling_cos", "coupling_sin", "shear_cos", "shear_sin")

    def stress(strain: Any, youngs_modulus: Any, **departures: Any) -> Any:
        bulk, c2, s2, c4, s4 = (departures[name] for name in names)
        area = ufl.tr(strain)
        stretch = strain[0, 0] - strain[1, 1]
        shear = 2 * strain[0, 1]
        mean = bulk * area + c2 * stretch + s2 * shear
        normal = c2 * area + c4 * stretch + s4 * shear
        skew = s2 * area + s4 * stretch - c4 * shear
        extra = ufl.as_matrix([[mean + normal, skew], [skew, mean - normal]])
        return youngs_modulus * (_hooke(strain, poisson, thin) + extra)

    extras = [Parameter(name, initial=0, lower=-inf, prior=prior, spread=0.5) for name in names]
    return Law(
        stress=stress,
        parameters=[Parameter("youngs_modulus", prior=prior), *extras],
        name="anisotropic",
        gdim=2,
        bulk_ratio=_bulk_ratio(poisson, thin),
        constants={"poisson": poisson, "thin": thin},
    )


def neo_hookean(poisson: float, *, thin: bool = False, prior: Prior = "adaptive") -> Law:
    """A solid at finite strain, with the energy ``W = μ/2 (Ī₁ − 3) + K/2 (J − 1)²``.

    It holds in 3D, and in 2D in plane strain, or in plane stress if `thin`. Young's modulus and
    `poisson` are those at small strain, and set μ and K.

    Example:
        >>> neo_hookean(0.45).balance.kinematics
        'deformation_gradient'
    """
    if thin:
        return thin_neo_hookean(poisson, prior)
    check_poisson(poisson, half_allowed=False)

    def energy(F: Any, youngs_modulus: Any) -> Any:
        J = ufl.det(F)
        first_invariant = ufl.inner(F, F) + (3 - F.ufl_shape[0])
        shape = (J ** (-2 / 3) * first_invariant - 3) / (4 * (1 + poisson))
        return youngs_modulus * (shape + (J - 1) ** 2 / (6 * (1 - 2 * poisson)))

    return Law(
        energy=energy,
        parameters=[Parameter("youngs_modulus", prior=prior)],
        balance=Balance("deformation_gradient"),
        name="neo_hookean",
        bulk_ratio=_bulk_ratio(poisson, thin=False),
        constants={"poisson": poisson},
    )


def antiplane_shear(poisson: float = 0.5, *, prior: Prior = "adaptive") -> Law:
    """A slice that moves only across its plane.

    `poisson` only turns the shear modulus into Young's.

    Example:
        >>> antiplane_shear().constants
        {'poisson': 0.5}
    """
    check_poisson(poisson, half_allowed=True)

    def stress(gradient: Any, youngs_modulus: Any) -> Any:
        return youngs_modulus / (2 + 2 * poisson) * gradient

    return Law(
        stress=stress,
        parameters=[Parameter("youngs_modulus", prior=prior)],
        balance=Balance("gradient"),
        name="antiplane_shear",
        gdim=2,
        constants={"poisson": poisson},
    )


def viscoelastic(elastic: Law) -> Law:
    """A linear law with a complex modulus: its stress times ``1 + i · loss_factor``.

    The loss factor is unknown. Any law that is fitted to complex data gains one by itself.

    Example:
        >>> [parameter.name for parameter in viscoelastic(plane_strain(0.45)).parameters]
        ['youngs_modulus', 'loss_factor']
    """
    if elastic.complex or elastic.update or elastic.balance.kinematics == "deformation_gradient":
        raise InputError(
            f"Complex amplitudes need a linear elastic law, and {elastic.name} is not one.",
        )

    def stress(strains: Any, loss_factor: Any, **values: Any) -> Any:
        real, imaginary = (elastic(strain, **values) for strain in strains)
        return real - loss_factor * imaginary, imaginary + loss_factor * real

    prior = elastic.parameters[0].prior
    loss = Parameter("loss_factor", initial=0.1, lower=-inf, prior=prior, spread=0.5)
    parameters = [*elastic.parameters, loss]
    return replace(elastic, stress=stress, energy=None, parameters=parameters, complex=True)


def for_problem(problem: Problem, complex_data: bool) -> Law:
    """The law to fit: the problem's, with a loss factor for complex data, and then its dispersion.

    With no reference frequency given, the maps are at the geometric mean of the experiments'
    frequencies.
    """
    law = viscoelastic(problem.law) if complex_data and not problem.law.complex else problem.law
    if problem.dispersion is None or "dispersion" in law.constants:
        return law
    if not complex_data:
        reason = "Dispersion comes with damping"
        raise InputError(f"{reason}, so it needs complex amplitudes, and these data are real.")
    middle = geometric_mean(experiment.frequency for experiment in problem.experiments)
    rounded = float(f"{middle:.12g}")
    return dispersive(law, problem.dispersion, problem.reference_frequency or rounded)


def has_pressure(law: Law) -> bool:
    """Whether the law is incompressible, so that its mean stress says nothing of the material."""
    return law.bulk_ratio >= PRESSURE_RATIO and law.balance.kinematics == "strain"


def direction_fields(law: Law) -> dict[str, DirectionField]:
    """The known vector fields that a law's stress takes besides its parameters, by keyword."""
    constants = law.constants.items()
    return {name: value for name, value in constants if isinstance(value, DirectionField)}


def _linear(name: str, gdim: int, fixed: float | None, prior: Prior) -> Law:
    """Isotropic linear elasticity, with a `fixed` Poisson ratio or else an unknown one."""
    thin = name == "plane_stress"
    parameters = [Parameter("youngs_modulus", prior=prior)]
    if fixed is None:
        parameters.append(Parameter("poisson", initial=0.3, lower=-1, upper=0.5, prior=prior))
    else:
        check_poisson(fixed, half_allowed=thin)

    def stress(strain: Any, youngs_modulus: Any, poisson: Any = fixed) -> Any:
        return youngs_modulus * _hooke(strain, poisson, thin)

    return Law(
        stress=stress,
        parameters=parameters,
        name=name,
        gdim=gdim,
        bulk_ratio=0.0 if fixed is None else _bulk_ratio(fixed, thin),
        constants={} if fixed is None else {"poisson": fixed},
    )


def _hooke(strain: Any, poisson: Any, thin: bool) -> Any:
    """Isotropic stress for a Young's modulus of 1: ``(ε + λ/2μ · tr ε · I) / (1 + ν)``."""
    trace = _bulk_ratio(poisson, thin) / 2 * ufl.tr(strain)
    return (strain + trace * ufl.Identity(strain.ufl_shape[0])) / (1 + poisson)


def _bulk_ratio(poisson: Any, thin: bool) -> Any:
    """Lamé's ratio ``λ/μ = 2ν / (1 − 2ν)``, or ``2ν / (1 − ν)`` in plane stress."""
    if isinstance(poisson, float) and poisson == 0.5 and not thin:
        return PRESSURE_RATIO
    return 2 * poisson / (1 - (1 if thin else 2) * poisson)
