"""A result's law in the terms that finite element programs share, whatever their syntax."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.model.checks import unit_vector
from mevi_fenics.model.plasticity import ANISOTROPY
from mevi_fenics.model.rubber import STIFFEST_POISSON, TERMS
from mevi_fenics.result.records import Summary

ISOTROPIC_LAWS = ("plane_stress", "plane_strain", "isotropic", "incompressible", "antiplane_shear")
_POWERS = {
    "term_i2": (0, 1),
    "term_i1_squared": (2, 0),
    "term_i1_cubed": (3, 0),
    "term_i2_squared": (0, 2),
}
"""The terms of ``hyperelastic`` that a polynomial has, with their powers of Ī₁ − 3 and Ī₂ − 3."""
_LEAST_WEIGHT = 1e-7
"""A fit leaves less than this of the weight of a term that it did not choose."""

type Axes = tuple[list[float], list[float]]
"""The material's axes 1 and 2, as unit vectors in 3D."""


@dataclass(frozen=True)
class Isotropic:
    """Linear elasticity, and the response at small strain of the materials that extend it."""

    modulus: float
    poisson: float

    @property
    def shear(self) -> float:
        """The shear modulus μ."""
        return self.modulus / (2 * (1 + self.poisson))

    @property
    def bulk(self) -> float:
        """The bulk modulus K. A rubber's energy of volume is ``K/2 (J − 1)²``."""
        return self.modulus / (3 * (1 - 2 * self.poisson))


@dataclass(frozen=True)
class Orthotropic:
    """Linear elasticity with E₃ = E₂ and G₁₃ = G₁₂. Under a stress along i, νᵢⱼ is ``−εⱼ / εᵢ``."""

    e1: float
    e2: float
    nu12: float
    nu13: float
    nu23: float
    g12: float
    axes: Axes

    @property
    def g23(self) -> float:
        """The shear modulus of the plane across axis 1, which is isotropic."""
        return self.e2 / (2 * (1 + self.nu23))


@dataclass(frozen=True)
class Mises(Isotropic):
    """A metal. `flow` has rows of the equivalent plastic strain and the true stress."""

    flow: list[tuple[float, float]]


@dataclass(frozen=True)
class Hill(Mises):
    """A rolled metal, with Lankford's ratios at 0°, 45° and 90°. `flow` holds along axis 1."""

    lankford: tuple[float, ...]
    axes: Axes


@dataclass(frozen=True)
class Polynomial(Isotropic):
    """A rubber, ``W = Σ Cᵢⱼ (Ī₁ − 3)ⁱ (Ī₂ − 3)ʲ``. `terms` has each non-zero Cᵢⱼ, by (i, j)."""

    terms: Mapping[tuple[int, int], float]

    def coefficients(self, *names: int) -> list[float]:
        """The coefficients with these usual names, such as 10 for C₁₀ and 1 for C₀₁."""
        return [self.terms.get(divmod(name, 10), 0.0) for name in names]

    @property
    def order(self) -> int:
        """The highest power."""
        return max(i + j for i, j in self.terms)

    @property
    def is_reduced(self) -> bool:
        """Whether the energy is free of Ī₂."""
        return not any(j for _, j in self.terms)


@dataclass(frozen=True)
class Ogden(Isotropic):
    """A rubber, ``W = 2μ/α² (λ̄₁^α + λ̄₂^α + λ̄₃^α − 3)`` with the `exponent` α."""

    exponent: float


@dataclass(frozen=True)
class Gent(Isotropic):
    """A rubber, ``W = −μ/2 Jₘ log(1 − (Ī₁ − 3) / Jₘ)`` with the `extensibility` Jₘ."""

    extensibility: float


@dataclass(frozen=True)
class Fibres(Isotropic):
    """Soft tissue, ``W = μ/2 (Ī₁ − 3) + k₁/2k₂ (exp(k₂ (I₄ − 1)²) − 1)``. Fibres follow axis 1."""

    k1: float
    k2: float
    axes: Axes


type Material = Isotropic | Orthotropic


@dataclass
class Card:
    """What a program's writer is given.

    Attributes:
        law: The built-in law's name.
        material: The law's constants.
        density: In consistent units, if it is known.
        notes: What a user of the card should know. The writer may add to them.
    """

    law: str
    material: Material
    density: float | None
    notes: list[str] = field(default_factory=list)


def card_of(summary: Summary, factor: float) -> Card:
    """The posterior means of a result's constants, with stresses multiplied by `factor`."""
    reader = _Reader(summary, factor)
    material = reader.material()
    density = summary.settings.get("density")
    return Card(reader.law, material, density and density * factor, reader.notes)


class _Reader:
    """Takes a material from a summary, and notes what it had to assume."""

    def __init__(self, summary: Summary, factor: float) -> None:
        self.summary = summary
        self.factor = factor
        self.law = str(summary.settings.get("law"))
        self.notes: list[str] = []

    def material(self) -> Material:
        """The material of the result's law."""
        makers = dict.fromkeys(ISOTROPIC_LAWS, self._isotropic) | {
            "orthotropic": self._orthotropic,
            "transversely_isotropic": self._transversely_isotropic,
            "von_mises": self._metal,
            "hill48": self._metal,
            "neo_hookean": self._neo_hookean,
            "mooney_rivlin": self._mooney_rivlin,
            "yeoh": self._yeoh,
            "hyperelastic": self._chosen_energy,
            "ogden": self._ogden,
            "gent": self._gent,
            "fibre_reinforced": self._fibres,
        }
        if self.law not in makers:
            cure = f"There is one for {', '.join(makers)}."
            raise InputError(f"There is no card for the law {self.law!r}. {cure}")
        if "loss_factor" in self.summary.parameters:
            meaning = "The modulus is the storage modulus at the test's frequency."
            self.notes.append(f"{meaning} Damping is left out.")
        return makers[self.law]()

    def _isotropic(self) -> Material:
        return Isotropic(*self._elastic())

    def _orthotropic(self) -> Material:
        e1 = self._modulus()
        nu12 = self._value("poisson")
        e2 = e1 * self._value("transverse_ratio")
        g12 = e1 * self._value("shear_ratio")
        if "transverse_poisson" in self.summary.parameters:
            nu23 = self._value("transverse_poisson")
            return Orthotropic(e1, e2, nu12, nu12, nu23, g12, self._axes())
        reason = "The constants through the thickness were not measured."
        self.notes.append(f"Use it in plane stress only. {reason}")
        return Orthotropic(e1, e2, nu12, 0.0, 0.0, g12, self._axes())

    def _transversely_isotropic(self) -> Material:
        """The engineering constants of a matrix with fibres.

        Fibres add ``tensile_anisotropy · E`` to one entry of the matrix's stiffness, so the
        compliance follows by the formula of Sherman and Morrison.
        """
        matrix = Isotropic(*self._elastic())
        gain = self._value("tensile_anisotropy")
        relief = gain * matrix.poisson**2 / (1 + gain)
        return Orthotropic(
            e1=matrix.modulus * (1 + gain),
            e2=matrix.modulus / (1 - relief),
            nu12=matrix.poisson,
            nu13=matrix.poisson,
            nu23=(matrix.poisson + relief) / (1 - relief),
            g12=matrix.shear * (1 + self._value("shear_anisotropy")),
            axes=self._axes(),
        )

    def _metal(self) -> Material:
        elastic = self._elastic()
        self._value("yield_strain")  # refuses a map
        curve = self.summary.curves.get("flow_stress")
        if not curve:
            self.notes.append("The specimen did not yield, so the card is elastic.")
            return Isotropic(*elastic)
        stresses = [stress * self.factor for stress in curve["mean"]]
        flow = list(zip(curve["at"], stresses, strict=True))
        end = f"a plastic strain of {flow[-1][0]:.3g}"
        self.notes.append(f"The flow curve ends at {end}, the most in the test.")
        if self.law == "von_mises":
            return Mises(*elastic, flow)
        lankford = tuple(self._value(ratio) for ratio in ANISOTROPY)
        return Hill(*elastic, flow, lankford, self._axes())

    def _neo_hookean(self) -> Material:
        return self._polynomial({})

    def _mooney_rivlin(self) -> Material:
        return self._polynomial({(0, 1): self._value("second_share")})

    def _yeoh(self) -> Material:
        return self._polynomial({(2, 0): self._value("quadratic"), (3, 0): self._value("cubic")})

    def _polynomial(self, weights: dict[tuple[int, int], float]) -> Material:
        """The rubber with ``Cᵢⱼ = μ/2 · weights[i, j]``, and ``C₁₀ = μ/2 − C₀₁``."""
        elastic = self._elastic()
        weights = {(1, 0): 1 - weights.get((0, 1), 0.0)} | weights
        half_shear = Isotropic(*elastic).shear / 2
        terms = {powers: half_shear * weight for powers, weight in weights.items() if weight}
        return Polynomial(*elastic, terms)

    def _chosen_energy(self) -> Material:
        """The polynomial of the terms that the law ``hyperelastic`` chose."""
        weights = {name: self._value(name) for name in TERMS}
        chosen = {}
        for name, weight in weights.items():
            if abs(weight) > _LEAST_WEIGHT:
                if name not in _POWERS:
                    raise InputError(
                        f"The chosen energy has the term {TERMS[name].formula}, and no program's "
                        "polynomial has it. Fit mooney_rivlin, yeoh or ogden for a card, or give "
                        "the program the result's curves as test data."
                    )
                chosen[_POWERS[name]] = weight
        return self._polynomial(chosen)

    def _ogden(self) -> Material:
        return Ogden(*self._elastic(), self._value("exponent"))

    def _gent(self) -> Material:
        return Gent(*self._elastic(), self._value("extensibility"))

    def _fibres(self) -> Material:
        modulus, poisson = self._elastic()
        note = "Where the volume changes, the program's fibres differ from those of the fit."
        self.notes.append(note)
        stiffness = modulus * self._value("fibre_ratio")
        return Fibres(modulus, poisson, stiffness, self._value("fibre_stiffening"), self._axes())

    def _elastic(self) -> tuple[float, float]:
        """Young's modulus, and a Poisson ratio that leaves the bulk modulus finite."""
        poisson = 0.5 if self.law == "incompressible" else self._value("poisson")
        if poisson > STIFFEST_POISSON:
            advice = "Use elements that do not lock."
            self.notes.append(f"A Poisson ratio of {STIFFEST_POISSON} stands for 0.5. {advice}")
        return self._modulus(), min(poisson, STIFFEST_POISSON)

    def _modulus(self) -> float:
        return self.factor * self._value("youngs_modulus")

    def _value(self, name: str) -> float:
        """A constant that was inferred, or else given."""
        if name in self.summary.constants:
            return self.summary.constants[name]["mean"]
        if name in self.summary.parameters:
            cure = 'Infer again with prior = "uniform".'
            raise InputError(f"A card takes one value of {name}, and this result has a map. {cure}")
        return self._setting(name, int | float)

    def _axes(self) -> Axes:
        """Axis 1 follows the law's direction. Axis 2 is normal to it, in the plane of x and y."""
        if isinstance(self.summary.settings.get("direction"), str):
            raise InputError("A card takes one direction, and this result's varies with the place.")
        direction = unit_vector(self._setting("direction", list))
        first = np.array([*direction, 0.0][:3])
        second = np.cross([0, 0, 1], first) if first[:2].any() else np.array([1.0, 0, 0])
        return first.tolist(), (second / np.linalg.norm(second)).tolist()

    def _setting(self, name: str, kind: Any) -> Any:
        value = self.summary.settings.get(name)
        if not isinstance(value, kind):
            consequence = f"its law is not the built-in {self.law}, and has no card"
            raise InputError(f"The result has no {name}, so {consequence}.")
        return value
