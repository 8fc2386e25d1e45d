"""Rubber and soft tissue at finite strain: an energy of the change of shape, and one of volume::

    W = μ/2 · shape(λ̄₁, λ̄₂, λ̄₃) + K/2 (J − 1)²        μ = E / 2(1 + ν)        K = E / 3(1 − 2ν)

The λ̄ are the principal stretches over ``J^⅓``. Every `shape` starts as ``Ī₁ − 3`` does, so
``youngs_modulus`` E and ``poisson`` ν are those at small strain in all of these laws. A thin sheet
takes the thickness at which no stress acts across it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.model.checks import check_poisson, unit_vector
from mevi_fenics.model.law import (
    CURVE_POINTS,
    UPDATE_TOLERANCE,
    Balance,
    Curves,
    Law,
    Parameter,
    Priors,
    State,
    with_priors,
)
from mevi_fenics.model.stretches import Stretches

STIFFEST_POISSON = 0.4995
"""The Poisson ratio that stands for ½ in a thick body. The bulk modulus is then a thousand times
the shear modulus."""
MOST_ITERATIONS = 40
"""The most secant iterations for the thickness of a sheet."""

type Shape = Callable[..., np.ndarray]
"""From the (3, n) logarithms of λ̄ and the parameters, to the derivatives of the energy by them."""


class Term(NamedTuple):
    """A term of an energy, as a function of one invariant.

    Attributes:
        formula: The term as text.
        invariant: 1 for Ī₁, or 2 for Ī₂.
        slope_at_rest: The term's derivative by the invariant, where the invariant is 3.
        slope: The derivative at any value of the invariant.
    """

    formula: str
    invariant: int
    slope_at_rest: float
    slope: Callable[[np.ndarray], np.ndarray]


def _linear_slope(invariant: np.ndarray) -> np.ndarray:
    return 1 + 0 * invariant


def _root_slope(invariant: np.ndarray) -> np.ndarray:
    return np.sqrt(3 / invariant)


def _square_slope(invariant: np.ndarray) -> np.ndarray:
    return 2 * (invariant - 3)


def _cube_slope(invariant: np.ndarray) -> np.ndarray:
    return 3 * (invariant - 3) ** 2


TERMS = {
    "term_i2": Term("(I₂ − 3)", 2, 1.0, _linear_slope),
    "term_root_i1": Term("2√3 (√I₁ − √3)", 1, 1.0, _root_slope),
    "term_root_i2": Term("2√3 (√I₂ − √3)", 2, 1.0, _root_slope),
    "term_i1_squared": Term("(I₁ − 3)²", 1, 0.0, _square_slope),
    "term_i1_cubed": Term("(I₁ − 3)³", 1, 0.0, _cube_slope),
    "term_i2_squared": Term("(I₂ − 3)²", 2, 0.0, _square_slope),
}
"""The library of `hyperelastic`. With incompressibility each term is polyconvex, and so is any sum
with positive weights."""


def mooney_rivlin(
    poisson: float | None = 0.5,
    *,
    thin: bool = False,
    prior: Priors = "uniform",
) -> Law:
    """Rubber at moderate stretch: ``W = C₁₀ (Ī₁ − 3) + C₀₁ (Ī₂ − 3)``, with ``C₁₀ + C₀₁ = μ/2``.

    The further unknown is ``second_share``, ``C₀₁ / (C₁₀ + C₀₁)``. Results hold the curves
    ``uniaxial``, ``planar`` and ``equibiaxial``.

    Args:
        poisson: At small strain, or None if it is unknown.
        thin: In 2D, plane stress if true, and else plane strain.
        prior: Of the modulus; or a table by parameter, with ``"other"`` for the rest.

    Example:
        >>> [parameter.name for parameter in mooney_rivlin(thin=True).parameters]
        ['youngs_modulus', 'second_share']
    """

    def shape(logs: np.ndarray, second_share: np.ndarray) -> np.ndarray:
        return (1 - second_share) * _invariant(logs, 1)[1] + second_share * _invariant(logs, 2)[1]

    return _law("mooney_rivlin", shape, [_signed("second_share", 0.2)], poisson, thin, prior)


def yeoh(poisson: float | None = 0.5, *, thin: bool = False, prior: Priors = "uniform") -> Law:
    """Filled rubber: ``W = μ/2 (x + quadratic · x² + cubic · x³)``, with ``x = Ī₁ − 3``.

    See `mooney_rivlin` for the arguments.

    Example:
        >>> [parameter.name for parameter in yeoh().parameters]
        ['youngs_modulus', 'quadratic', 'cubic']
    """

    def shape(logs: np.ndarray, quadratic: np.ndarray, cubic: np.ndarray) -> np.ndarray:
        first, slopes = _invariant(logs, 1)
        return (1 + 2 * quadratic * (first - 3) + 3 * cubic * (first - 3) ** 2) * slopes

    return _law("yeoh", shape, [_signed("quadratic"), _signed("cubic")], poisson, thin, prior)


def ogden(poisson: float | None = 0.5, *, thin: bool = False, prior: Priors = "uniform") -> Law:
    """One of Ogden's terms: ``W = 2μ/α² (λ̄₁^α + λ̄₂^α + λ̄₃^α − 3)``.

    The further unknown is the ``exponent`` α. See `mooney_rivlin` for the arguments.

    Example:
        >>> [parameter.name for parameter in ogden(None).parameters]
        ['youngs_modulus', 'exponent', 'poisson']
    """

    def shape(logs: np.ndarray, exponent: np.ndarray) -> np.ndarray:
        return 4 * np.expm1(exponent * logs) / exponent

    return _law("ogden", shape, [_signed("exponent", 2.5, spread=5.0)], poisson, thin, prior)


def gent(poisson: float | None = 0.5, *, thin: bool = False, prior: Priors = "uniform") -> Law:
    """Rubber whose chains lock: ``W = −μ/2 Jₘ log(1 − (Ī₁ − 3) / Jₘ)``.

    The further unknown is the ``extensibility`` Jₘ. See `mooney_rivlin` for the arguments.

    Example:
        >>> [parameter.name for parameter in gent().parameters]
        ['youngs_modulus', 'extensibility']
    """

    def shape(logs: np.ndarray, extensibility: np.ndarray) -> np.ndarray:
        first, slopes = _invariant(logs, 1)
        # A trial value may lie past the limit, so the stiffening stops at a hundredfold.
        return slopes / np.maximum(1 - (first - 3) / extensibility, 0.01)

    limit = Parameter("extensibility", initial=50.0, prior="uniform", spread=2.0)
    return _law("gent", shape, [limit], poisson, thin, prior)


def fibre_reinforced(
    direction: Sequence[float],
    poisson: float | None = 0.5,
    *,
    thin: bool = False,
    prior: Priors = "uniform",
) -> Law:
    """Soft tissue: a neo-Hookean matrix, with one family of fibres that bear only tension.

    With I₄ the squared stretch along `direction`, they add ``k₁/2k₂ (exp(k₂ (I₄ − 1)²) − 1)``
    (Holzapfel, Gasser and Ogden, J. Elasticity 61, 2000). The further unknowns are ``fibre_ratio``
    k₁/E and ``fibre_stiffening`` k₂. See `mooney_rivlin` for the other arguments.

    Example:
        >>> [parameter.name for parameter in fibre_reinforced([1, 1], thin=True).parameters]
        ['youngs_modulus', 'fibre_ratio', 'fibre_stiffening']
    """
    if callable(direction):
        raise InputError("The law fibre_reinforced takes one direction, and no field of them.")
    unit_vector(direction)  # refuses what is no direction
    fibres = [
        Parameter("fibre_ratio", initial=0.5, prior="uniform", spread=2.0),
        Parameter("fibre_stiffening", initial=0.5, prior="uniform", spread=2.0),
    ]
    return _law("fibre_reinforced", _neo_hookean, fibres, poisson, thin, prior, list(direction))


def hyperelastic(
    poisson: float | None = 0.5,
    *,
    thin: bool = False,
    prior: Priors = "uniform",
) -> Law:
    """The energy that the data choose: ``Ī₁ − 3``, and the `TERMS` that the evidence asks for.

    No weight is negative, so the energy is stable. ``summary.energy`` has its formula. See
    `mooney_rivlin` for the arguments.

    Example:
        >>> hyperelastic(thin=True).parameters[1].sparse
        True
    """

    def shape(logs: np.ndarray, **weights: np.ndarray) -> np.ndarray:
        invariants = {1: _invariant(logs, 1), 2: _invariant(logs, 2)}
        slopes = {1: _first_weight(weights), 2: 0.0}
        for name, term in TERMS.items():
            value, _ = invariants[term.invariant]
            slopes[term.invariant] = slopes[term.invariant] + weights[name] * term.slope(value)
        return slopes[1] * invariants[1][1] + slopes[2] * invariants[2][1]

    def formula(youngs_modulus: float, poisson: Any = poisson, **weights: float) -> str:
        half_shear = youngs_modulus / (4 * (1 + poisson))
        by_formula = {"(I₁ − 3)": _first_weight(weights)}
        for name, term in TERMS.items():
            by_formula[term.formula] = weights[name]
        summands = []
        for text, weight in by_formula.items():
            if weight:
                summands.append(f"{half_shear * weight:.4g} · {text}")
        return f"W = {' + '.join(summands)}".replace("+ -", "− ")

    def stable(**values: float) -> bool:
        return _first_weight(values) >= 0

    weights = [replace(_signed(name, spread=1.0), sparse=True) for name in TERMS]
    law = _law("hyperelastic", shape, weights, poisson, thin, prior)
    return replace(law, formula=formula, stable=stable)


def thin_neo_hookean(poisson: float | None, prior: Priors) -> Law:
    """`laws.neo_hookean` for a sheet."""
    return _law("neo_hookean", _neo_hookean, [], poisson, True, prior)


def _neo_hookean(logs: np.ndarray, **others: np.ndarray) -> np.ndarray:
    """The `Shape` of ``Ī₁ − 3``."""
    return _invariant(logs, 1)[1]


def _first_weight(weights: dict[str, Any]) -> Any:
    """The weight of ``Ī₁ − 3``, which is what the other terms leave of the stiffness at rest."""
    return 1 - sum(term.slope_at_rest * weights[name] for name, term in TERMS.items())


def _invariant(logs: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """``Ī₁ = Σ λ̄²`` or ``Ī₂ = Σ λ̄⁻²``, and its (3, n) derivatives by the logarithms."""
    power = 2 if order == 1 else -2
    terms = np.exp(power * logs)
    return terms.sum(0), power * terms


def _signed(name: str, initial: float = 0.0, spread: float = 0.5) -> Parameter:
    """A uniform parameter that may have either sign."""
    return Parameter(name, initial=initial, lower=-np.inf, prior="uniform", spread=spread)


def _law(
    name: str,
    shape: Shape,
    further: list[Parameter],
    poisson: float | None,
    thin: bool,
    prior: Priors,
    direction: list[float] | None = None,
) -> Law:
    """The law of a `shape`, which takes the `further` parameters, with any fibres' `direction`."""
    parameters = [Parameter("youngs_modulus", prior="uniform"), *further]
    constants: dict[str, Any] = {"thin": thin}
    fibres = None
    if direction:
        constants["direction"] = direction
        fibres = np.array(unit_vector(direction))
    bulk_ratio = 0.0
    if poisson is None:
        parameters.append(Parameter("poisson", initial=0.45, lower=0, upper=0.5, prior="uniform"))
    else:
        check_poisson(poisson, half_allowed=True)
        constants["poisson"] = poisson
        if not thin:
            poisson = min(poisson, STIFFEST_POISSON)
            bulk_ratio = 2 * poisson / (1 - 2 * poisson)
    rubber = _Rubber(shape, poisson, thin, fibres)
    gdim = len(direction) if direction else None
    law = Law(
        update=rubber.update,
        curves=None if direction else rubber.curves,
        parameters=parameters,
        balance=Balance("deformation_gradient"),
        name=name,
        gdim=2 if thin else gdim,
        bulk_ratio=bulk_ratio,
        constants=constants,
    )
    return with_priors(law, {"youngs_modulus": prior} if isinstance(prior, str) else prior)


@dataclass(frozen=True, eq=False)
class _Rubber:
    """The settings of a rubber's law.

    `poisson` is None if it is unknown, and `fibres` is the fibres' unit direction, or None.
    """

    shape: Shape
    poisson: Any
    thin: bool
    fibres: Any

    def update(
        self,
        gradient: np.ndarray,
        state: State,
        **values: np.ndarray,
    ) -> tuple[np.ndarray, State]:
        """The first Piola–Kirchhoff stress, and the state unchanged. See `Law.update`."""
        stretches = Stretches.of(gradient)
        gdim = gradient.shape[1]
        logs = np.zeros((3, len(gradient)))
        logs[:gdim] = stretches.logs
        principal = self._relaxed(logs, [2], values) if self.thin else self._kirchhoff(logs, values)
        stress = stretches.nominal_of_principal(principal[:gdim])
        if self.fibres is not None:
            stretched = gradient @ self.fibres
            tension = np.maximum((stretched**2).sum(1) - 1, 0)
            # Past a factor of a million no data remain, and a trial value would overflow.
            stiffening = np.exp(np.minimum(values["fibre_stiffening"] * tension**2, np.log(1e6)))
            pull = 2 * values["youngs_modulus"] * values["fibre_ratio"] * tension * stiffening
            stress += (pull[:, None] * stretched)[:, :, None] * self.fibres
        return stress, state

    def curves(self, gradient: np.ndarray, state: State, **values: np.ndarray) -> Curves:
        """The nominal stress against the stretch in three standard tests. See `Law.curves`.

        The uniaxial and planar curves end at the test's most extreme stretch. The equibiaxial curve
        ends at the Ī₁ of the uniaxial one's end.
        """
        logs = Stretches.of(gradient).logs
        reach = logs.flat[abs(logs).argmax()]
        uniaxial_invariant = np.exp(2 * reach) + 2 * np.exp(-reach)
        candidates = np.linspace(0, abs(reach))
        biaxial_invariants = 2 * np.exp(2 * candidates) + np.exp(-4 * candidates)
        biaxial_reach = np.interp(uniaxial_invariant, biaxial_invariants, candidates)
        return {
            "uniaxial": self._curve(reach, values, driven=[1, 0, 0], free=[1, 2]),
            "planar": self._curve(reach, values, driven=[1, 0, 0], free=[2]),
            "equibiaxial": self._curve(biaxial_reach, values, driven=[1, 1, 0], free=[2]),
        }

    def _curve(
        self, end: float, values: dict[str, np.ndarray], *, driven: list[int], free: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Stretches λ, and the (stretches, draws) nominal stresses along the first axis.

        Args:
            end: The ``log λ`` that the curve reaches.
            values: Each parameter's draws.
            driven: For each axis, 1 if it takes the stretch λ, and else 0.
            free: The indices of the axes that bear no stress.
        """
        draws = len(values["youngs_modulus"])
        steps = np.sort(np.linspace(0, end, CURVE_POINTS))
        stresses = []
        for step in steps:
            logs = np.outer(driven, np.full(draws, step))
            stresses.append(self._relaxed(logs, free, values)[0])
        stretches = np.exp(steps)
        return stretches, np.array(stresses) / stretches[:, None]

    def _kirchhoff(
        self,
        logs: np.ndarray,
        values: dict[str, np.ndarray],
        *,
        swelling: bool = True,
    ) -> np.ndarray:
        """The (3, n) principal stresses ``∂W/∂log λ``, with no pressure unless `swelling`."""
        further = dict(values)
        modulus = further.pop("youngs_modulus")
        poisson = further.pop("poisson", self.poisson)
        slopes = self.shape(logs - logs.mean(0), **further)
        stress = modulus / (4 * (1 + poisson)) * (slopes - slopes.mean(0))
        if not swelling:
            return stress
        growth = np.expm1(logs.sum(0))
        return stress + modulus / (3 * (1 - 2 * poisson)) * growth * (1 + growth)

    def _relaxed(
        self,
        logs: np.ndarray,
        free: list[int],
        values: dict[str, np.ndarray],
    ) -> np.ndarray:
        """The principal stresses, once the `free` stretches take the one value that unloads them.

        In an incompressible rubber, that value keeps the volume. In any other, the secant method
        starts from there.
        """
        logs = logs.copy()
        logs[free] = -np.delete(logs, free, axis=0).sum(0) / len(free)
        stress = self._kirchhoff(logs, values, swelling=False)
        if self.poisson == 0.5:
            return stress - stress[free[0]]
        modulus = values["youngs_modulus"]
        poisson = values.get("poisson", self.poisson)
        slope = modulus * (len(free) / (3 * (1 - 2 * poisson)) + 1 / (2 * (1 + poisson)))
        for _ in range(MOST_ITERATIONS):
            before = stress[free[0]]
            step = np.clip(-before / slope, -0.5, 0.5)
            if not abs(step).max() > UPDATE_TOLERANCE:
                break
            logs[free] += step
            stress = self._kirchhoff(logs, values)
            moved = abs(step) > UPDATE_TOLERANCE
            secant = abs(stress[free[0]] - before) / np.where(moved, abs(step), 1)
            slope = np.where(moved, secant, slope)
        return stress - stress[free[0]]
