"""Metals that yield: isotropic elasticity, a quadratic yield surface, and isotropic hardening.

With the plastic strain εₚ, its equivalent p, and the matrix P of the yield surface::

    σ = C (ε − εₚ)        σ̄² = σ · P σ        σ̄ ≤ E · yield_strain · h(p)        dεₚ = dp P σ / σ̄

A step is taken by backward Euler. In the eigenvectors of ``C^½ P C^½``, with the eigenvalues m and
the components a of ``C^½ (ε − εₚ)`` before it, the step has the one unknown ``γ = Δp / σ̄``::

    σ̄(γ)² = Σ mᵢ aᵢ² / (1 + γ mᵢ)²

At finite strain, ε is Hencky's strain (Miehe, Apel and Lambrecht, CMAME 191, 2002). All stresses
below are for E = 1, so the state holds strains alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.model.checks import check_poisson, unit_vector
from mevi_fenics.model.hardening import RULES, Curve, Hardening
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

ANISOTROPY = ("r0", "r45", "r90")
"""The names of Lankford's ratios at 0°, 45° and 90° from the rolling direction."""
MOST_ITERATIONS = 50
"""The most Newton iterations for the plastic multiplier γ of one step."""


def von_mises(
    poisson: float | None,
    hardening: Hardening = "free",
    *,
    finite_strain: bool = True,
    prior: Priors = "uniform",
) -> Law:
    """An isotropic metal: a thin sheet in 2D, or a solid in 3D.

    The unknowns are ``youngs_modulus``, ``yield_strain``, and those of the hardening. Results also
    hold their product ``yield_stress``, the curve ``flow_stress``, and each frame's plastic strain.

    Args:
        poisson: The elastic Poisson ratio, or None if it is unknown.
        hardening: ``"linear"``, ``"swift"``, ``"voce"``, or ``"free"``: any curve that does not
            fall.
        finite_strain: Whether the change of shape counts, as it does in any measurement.
        prior: Of the modulus and the yield stress; or a table by parameter, with ``"other"`` for
            the rest. A map of the yield stress scales the whole flow curve.

    Example:
        >>> [parameter.name for parameter in von_mises(0.3, "voce").parameters]
        ['youngs_modulus', 'yield_strain', 'voce_gain', 'voce_rate']
    """
    return _law("von_mises", poisson, hardening, None, finite_strain, prior)


def hill48(
    poisson: float | None,
    direction: Sequence[float],
    hardening: Hardening = "free",
    *,
    finite_strain: bool = True,
    prior: Priors = "uniform",
) -> Law:
    """A rolled metal, with Hill's yield surface about the rolling `direction`. See `von_mises`.

    The further unknowns are Lankford's ratios ``r0``, ``r45`` and ``r90``. The flow stress is that
    along the direction. In 3D the sheet's normal is z, and shear across it yields as in von Mises.

    Example:
        >>> [parameter.name for parameter in hill48(0.3, [1, 0], "linear").parameters][2:]
        ['relative_slope', 'r0', 'r45', 'r90']
    """
    if callable(direction):
        raise InputError("The law hill48 takes one rolling direction, and no field of them.")
    axis = unit_vector(direction)
    if any(axis[2:]):
        rule = "The rolling direction lies in the plane of x and y"
        raise InputError(f"{rule}, and {list(direction)} does not.")
    return _law("hill48", poisson, hardening, list(direction), finite_strain, prior)


def _law(
    name: str,
    poisson: float | None,
    hardening: str,
    direction: list[float] | None,
    finite: bool,
    prior: Priors,
) -> Law:
    if hardening not in RULES:
        raise InputError(f"Unknown hardening {hardening!r}. Use one of {', '.join(RULES)}.")
    parameters = [
        Parameter("youngs_modulus", prior="uniform"),
        Parameter("yield_strain", initial=2e-3, prior="uniform", spread=1.0),
        *RULES[hardening].parameters,
    ]
    constants: dict[str, Any] = {"hardening": hardening, "finite_strain": finite}
    if poisson is None:
        ratio = Parameter("poisson", initial=0.3, lower=-1, upper=0.5, prior="uniform", spread=0.7)
        parameters.append(ratio)
    else:
        check_poisson(poisson, half_allowed=False)
        constants["poisson"] = poisson
    angle = 0.0
    if direction is not None:
        for lankford in ANISOTROPY:
            parameters.append(Parameter(lankford, initial=1.0, prior="uniform", spread=0.6))
        constants["direction"] = direction
        angle = float(np.arctan2(direction[1], direction[0]))
    metal = _Metal(hardening, poisson, angle, finite)
    law = Law(
        update=metal.update,
        state={"plastic_strain": (), "plastic_components": (6,)},
        curves=metal.curves,
        parameters=parameters,
        balance=Balance("deformation_gradient" if finite else "strain"),
        name=name,
        constants=constants,
    )
    if isinstance(prior, str):
        return with_priors(law, {"youngs_modulus": prior, "yield_strain": prior})
    return with_priors(law, prior)


@dataclass(frozen=True)
class _Metal:
    """The settings of a metal's law. `angle` runs from x to the rolling direction, in radians."""

    hardening: str
    poisson: float | None
    angle: float
    finite: bool

    def update(
        self,
        kinematic: np.ndarray,
        state: State,
        **values: np.ndarray,
    ) -> tuple[np.ndarray, State]:
        """The stress and the state after one step of backward Euler. See `Law.update`."""
        gdim = kinematic.shape[1]
        basis = _basis(gdim, self.angle)
        stretches = Stretches.of(kinematic) if self.finite else None
        strain = (stretches.log_strain if stretches else kinematic).reshape(-1, gdim**2) @ basis.T
        plastic = state["plastic_components"][:, : len(basis)]

        poisson = _collapsed(values.get("poisson", np.atleast_1d(self.poisson or 0.0)))
        roots = np.sqrt(_elasticity(gdim, poisson))
        lankford = [_collapsed(values.get(ratio, np.ones(1))) for ratio in ANISOTROPY]
        surface = _surface(gdim, *lankford)
        moduli, modes = np.linalg.eigh(roots[:, :, None] * surface * roots[:, None])
        moduli = moduli.clip(0)
        trial = _rotated(roots * (strain - plastic), modes)

        multiplier, step = self._flow(trial, moduli, state["plastic_strain"], values)
        elastic = _rotated(trial / (1 + multiplier[:, None] * moduli), modes.mT) / roots
        stress = values["youngs_modulus"][:, None] * roots**2 * elastic
        stress = (stress @ basis).reshape(kinematic.shape)

        components = np.zeros_like(state["plastic_components"])
        components[:, : len(basis)] = strain - elastic
        after = {"plastic_strain": state["plastic_strain"] + step, "plastic_components": components}
        return stretches.nominal(stress) if stretches else stress, after

    def curves(self, kinematic: np.ndarray, state: State, **values: np.ndarray) -> Curves:
        """The flow curve, up to the largest plastic strain in the test. See `Law.curves`."""
        reached = state["plastic_strain"].max()
        if not reached:
            return {}
        strains = reached * np.linspace(0, 1, CURVE_POINTS) ** 2
        curve = self._curve(values, slice(None))
        draws = len(values["yield_strain"])
        heights = np.array([curve(np.full(draws, strain))[0] for strain in strains])
        stresses = values["youngs_modulus"] * values["yield_strain"] * heights
        return {"flow_stress": (strains, stresses)}

    def _curve(self, values: Mapping[str, np.ndarray], points: Any) -> Curve:
        """The hardening curve at the `points`, which index each parameter's values."""
        rule = RULES[self.hardening]
        constants = [_collapsed(values[parameter.name][points]) for parameter in rule.parameters]
        return rule.curve(*constants)

    def _flow(
        self,
        trial: np.ndarray,
        moduli: np.ndarray,
        before: np.ndarray,
        values: Mapping[str, np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """By point, γ and Δp. Both are zero where the step is elastic."""
        weights = moduli * trial**2
        height, _ = self._curve(values, slice(None))(before)
        flow_strain = values["yield_strain"] * height
        flows = np.flatnonzero(weights.sum(1) > flow_strain**2)
        multiplier, step = np.zeros((2, len(trial)))
        if len(flows):
            curve = self._curve(values, flows)
            yield_strain = values["yield_strain"][flows]
            if len(moduli) > 1:
                moduli = moduli[flows]
            found = _return_map(weights[flows].T, moduli.T, before[flows], yield_strain, curve)
            multiplier[flows], step[flows] = found
        return multiplier, step


def _return_map(
    weights: np.ndarray,
    moduli: np.ndarray,
    before: np.ndarray,
    yield_strain: np.ndarray,
    curve: Curve,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``flow stress / σ̄ = 1`` for γ, by Newton's method within a bracket.

    The ratio on the left is nearly linear in γ.

    Args:
        weights: (modes, points), ``m a²``.
        moduli: (modes, points), m.
        before: By point, p before the step.
        yield_strain: By point.
        curve: The hardening.

    Returns:
        γ and Δp.
    """
    weights = np.ascontiguousarray(weights)
    multiplier = np.zeros(len(before))
    low = np.zeros(len(before))
    high = np.full(len(before), np.inf)
    for _ in range(MOST_ITERATIONS):
        relief = 1 / (1 + multiplier * moduli)
        squares = weights * relief**2
        equivalent = np.sqrt(squares.sum(0))
        fall = (squares * relief * moduli).sum(0) / equivalent  # −dσ̄/dγ
        height, slope = curve(before + multiplier * equivalent)
        ratio = yield_strain * height / equivalent
        if not abs(ratio - 1).max() > UPDATE_TOLERANCE:
            break
        flow_growth = yield_strain * slope * (equivalent - multiplier * fall)
        ratio_growth = (flow_growth + ratio * fall) / equivalent
        low = np.where(ratio < 1, multiplier, low)
        high = np.where(ratio > 1, multiplier, high)
        guess = multiplier - (ratio - 1) / ratio_growth
        multiplier = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
    return multiplier, multiplier * equivalent


def _collapsed(values: np.ndarray) -> np.ndarray:
    """The first value alone if all are the same, so that what follows from it is found once."""
    return values[:1] if (values == values[0]).all() else values


def _rotated(vectors: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """The components of (n, k) vectors along the columns of one matrix, or of one for each."""
    return vectors @ modes[0] if len(modes) == 1 else (vectors[:, None] @ modes)[:, 0]


def _normal_modes(gdim: int) -> np.ndarray:
    """Orthonormal rows of normal strains: the change of volume or area, and then those of shape."""
    modes = np.array([[1.0, 1, 1], [1, -1, 0], [1, 1, -2]])[:gdim, :gdim]
    return modes / np.linalg.norm(modes, axis=1, keepdims=True)


@cache
def _basis(gdim: int, angle: float) -> np.ndarray:
    """(modes, gdim²), orthonormal strains in which C is diagonal: normal modes, then shears."""
    axes = np.eye(gdim)
    axes[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    normal = np.einsum("ma,ai,aj->mij", _normal_modes(gdim), axes, axes)
    shears = [(np.outer(a, b) + np.outer(b, a)) / 2**0.5 for a, b in combinations(axes, 2)]
    return np.concatenate([normal, shears]).reshape(-1, gdim**2)


def _elasticity(gdim: int, poisson: np.ndarray) -> np.ndarray:
    """(points, modes), the diagonal of C in plane stress or in 3D."""
    diagonal = np.tile(1 / (1 + poisson[:, None]), gdim * (gdim + 1) // 2)
    diagonal[:, 0] = 1 / (1 - (gdim - 1) * poisson)
    return diagonal


def _surface(gdim: int, r0: np.ndarray, r45: np.ndarray, r90: np.ndarray) -> np.ndarray:
    """(points, modes, modes), the matrix P of Hill's yield surface, from Lankford's ratios.

    In the axes of rolling, with ``G + H = 1``::

        σ̄² = F (σ₂−σ₃)² + G (σ₃−σ₁)² + H (σ₁−σ₂)² + 2N σ₁₂² + 3σ₁₃² + 3σ₂₃²
    """
    r0, r45, r90 = np.broadcast_arrays(r0, r45, r90)
    g = 1 / (1 + r0)
    h = r0 * g
    f = h / r90
    differences = np.array([[0.0, 1, -1], [-1, 0, 1], [1, -1, 0]])[:, :gdim] @ _normal_modes(gdim).T
    normal = np.einsum("kn,ki,kj->nij", np.array([f, g, h]), differences, differences)
    surface = np.tile(1.5 * np.eye(gdim * (gdim + 1) // 2), (len(g), 1, 1))
    surface[:, :gdim, :gdim] = normal
    surface[:, gdim, gdim] = (f + g) * (r45 + 0.5)
    return surface
