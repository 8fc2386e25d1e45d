"""Cards in the keyword format that Abaqus and CalculiX share."""

from math import sqrt

from mevi_fenics.cards.comments import wrapped
from mevi_fenics.cards.materials import (
    Axes,
    Card,
    Fibres,
    Gent,
    Hill,
    Mises,
    Ogden,
    Orthotropic,
    Polynomial,
)
from mevi_fenics.errors import InputError

_NUMBERS_PER_LINE = 8
_LEAST_COMPLIANCE = 1e-10
"""CalculiX replaces a compliance Dᵢ below this by a default."""
_OMITTING_COMPLIANCE = 1e30
"""The Dᵢ that leaves out a term ``(J − 1)²ⁱ / Dᵢ`` in CalculiX, where 0 would be replaced."""
_POLYNOMIAL_TERMS = (10, 1, 20, 11, 2, 30, 21, 12, 3)
"""The coefficients Cᵢⱼ in the order of the card, named as for `Polynomial.coefficients`."""


def abaqus(card: Card) -> list[str] | None:
    """The lines for Abaqus, or None if it has no such law."""
    return None if isinstance(card.material, Gent) else _lines(card, is_calculix=False)


def calculix(card: Card) -> list[str] | None:
    """The lines for CalculiX, or None if it has no such law."""
    material = card.material
    if isinstance(material, Polynomial | Ogden | Fibres) and 2 / material.bulk < _LEAST_COMPLIANCE:
        cure = "Use a larger unit, such as MPa."
        raise InputError(f"CalculiX would replace so large a bulk modulus by its own. {cure}")
    return None if isinstance(material, Gent | Hill) else _lines(card, is_calculix=True)


def _lines(card: Card, *, is_calculix: bool) -> list[str]:
    material = card.material
    name = card.law.upper()
    orientation = []
    if isinstance(material, Fibres) and is_calculix:
        name = "ELASTIC_FIBER"  # the name selects the law
    if isinstance(material, Orthotropic | Hill | Fibres):
        card.notes.append(f"Give the section ORIENTATION={name}_AXES.")
        has_fibres = isinstance(material, Fibres) and not is_calculix
        orientation = _orientation(f"{name}_AXES", material.axes, has_fibres=has_fibres)
    density = ["*DENSITY", *_data(card.density)] if card.density else []
    comments = wrapped(card.notes, "** ")
    behaviour = _behaviour(card, is_calculix=is_calculix)
    return [*comments, *orientation, f"*MATERIAL, NAME={name}", *behaviour, *density]


def _orientation(name: str, axes: Axes, *, has_fibres: bool) -> list[str]:
    """Two points that fix the axes, no further turn about axis 3, and any fibres along axis 1."""
    keyword = f"*ORIENTATION, NAME={name}"
    lines = [*_data(*axes[0], *axes[1]), "3, 0.0"]
    if has_fibres:
        return [f"{keyword}, LOCAL DIRECTIONS=1", *lines, *_data(1, 0, 0)]
    return [keyword, *lines]


def _behaviour(card: Card, *, is_calculix: bool) -> list[str]:
    """The keywords and data that give the material's law."""
    m = card.material
    match m:
        case Orthotropic():
            constants = _data(m.e1, m.e2, m.e2, m.nu12, m.nu13, m.nu23, m.g12, m.g12, m.g23)
            return ["*ELASTIC, TYPE=ENGINEERING CONSTANTS", *constants]
        case Mises():
            return _plastic(m)
        case Polynomial():
            return _polynomial(m, is_calculix=is_calculix)
        case Ogden():
            return ["*HYPERELASTIC, OGDEN, N=1", *_data(m.shear, m.exponent, 2 / m.bulk)]
        case Fibres() if is_calculix:
            constants = _data(m.shear / 2, 2 / m.bulk, 1, 0, m.k1, m.k2)
            return ["*USER MATERIAL, CONSTANTS=6", *constants]
        case Fibres():
            keyword = "*ANISOTROPIC HYPERELASTIC, HOLZAPFEL, LOCAL DIRECTIONS=1"
            return [keyword, *_data(m.shear / 2, 2 / m.bulk, m.k1, m.k2, 0)]
    return ["*ELASTIC", *_data(m.modulus, m.poisson)]


def _plastic(metal: Mises) -> list[str]:
    lines = ["*ELASTIC", *_data(metal.modulus, metal.poisson), "*PLASTIC"]
    for strain, stress in metal.flow:
        lines += _data(stress, strain)
    if isinstance(metal, Hill):
        lines += ["*POTENTIAL", *_data(*_stress_ratios(*metal.lankford))]
    return lines


def _polynomial(rubber: Polynomial, *, is_calculix: bool) -> list[str]:
    order = rubber.order
    if rubber.is_reduced:
        form = "REDUCED POLYNOMIAL"
        coefficients = rubber.coefficients(10, 20, 30)[:order]
    else:
        form = "POLYNOMIAL"
        coefficients = rubber.coefficients(*_POLYNOMIAL_TERMS)[: order * (order + 3) // 2]
    omitted = _OMITTING_COMPLIANCE if is_calculix else 0
    compliances = [2 / rubber.bulk] + [omitted] * (order - 1)
    return [f"*HYPERELASTIC, {form}, N={order}", *_data(*coefficients, *compliances)]


def _stress_ratios(r0: float, r45: float, r90: float) -> tuple[float, ...]:
    """Hill's R₁₁, R₂₂, R₃₃, R₁₂, R₁₃ and R₂₃, from Lankford's ratios.

    Each is a yield stress over that of von Mises with the same flow curve.
    """
    across = sqrt(r90 * (1 + r0) / (r0 * (1 + r90)))
    through = sqrt(r90 * (1 + r0) / (r0 + r90))
    return 1, across, through, through * sqrt(3 / (1 + 2 * r45)), 1, 1


def _data(*numbers: float) -> list[str]:
    """Data lines, with eight digits to a number. Adding 0.0 turns −0.0 into 0.0."""
    words = [repr(float(f"{number:.8g}") + 0.0) for number in numbers]
    starts = range(0, len(words), _NUMBERS_PER_LINE)
    return [", ".join(words[start : start + _NUMBERS_PER_LINE]) for start in starts]
