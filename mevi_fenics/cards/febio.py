"""Cards for FEBio 4: one element for the ``Material`` section of its file."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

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

_QUADRATIC_PRESSURE = 2
"""The ``pressure_model`` whose energy is ``K/2 (J − 1)²``."""
_MOST_FLOW_POINTS = 30
"""Each point of a flow curve is a family of bonds with a state of its own. The manual advises no
more points than this."""


def febio(card: Card) -> list[str] | None:
    """The lines of the element, or None if FEBio has no such law."""
    if isinstance(card.material, Hill):
        return None
    material = _material(card)
    material.attrib = {"id": "1", "name": card.law} | material.attrib
    if card.density:
        material.insert(0, _numbers("density", card.density))
    indent(material)
    lines = tostring(material, encoding="unicode").splitlines()
    return ["<!--", *wrapped(card.notes), "-->", *lines]


def _material(card: Card) -> Element:
    m = card.material
    if isinstance(m, Orthotropic):
        moduli = {"E1": m.e1, "E2": m.e2, "E3": m.e2, "G12": m.g12, "G23": m.g23, "G31": m.g12}
        ratios = {"v12": m.nu12, "v23": m.nu23, "v31": m.nu13 * m.e2 / m.e1}
        return _with_axes(_typed("material", "orthotropic elastic", moduli | ratios), m.axes)
    volume = {"k": m.bulk, "pressure_model": _QUADRATIC_PRESSURE}
    match m:
        case Mises():
            limit = "It matches the fit only while the load does not turn."
            card.notes.append(f"FEBio's hardening is kinematic. {limit}")
            return _plastic(m)
        case Polynomial():
            return _polynomial(m, volume)
        case Ogden():
            # FEBio's term is c₁/m₁² (λ̄₁^m₁ + λ̄₂^m₁ + λ̄₃^m₁ − 3).
            return _typed("material", "Ogden", {"c1": 2 * m.shear, "m1": m.exponent} | volume)
        case Gent():
            return _typed("material", "Gent", {"G": m.shear, "Jm": m.extensibility} | volume)
        case Fibres():
            # FEBio's law has two families of fibres, at ±gamma, which here coincide.
            constants = {"c": m.shear, "k1": m.k1 / 2, "k2": m.k2, "kappa": 0, "gamma": 0}
            tissue = _typed("material", "Holzapfel-Gasser-Ogden", constants | volume)
            return _with_axes(tissue, m.axes)
    return _typed("material", "isotropic elastic", {"E": m.modulus, "v": m.poisson})


def _plastic(metal: Mises) -> Element:
    """The element of a metal. FEBio's flow curve is a function of the total strain."""
    material = _typed("material", "reactive plasticity", {"isochoric": 1})
    elastic = _typed("elastic", "natural neo-Hookean", {"E": metal.modulus, "v": metal.poisson})
    material.append(elastic)
    SubElement(material, "yield_criterion", type="DC von Mises stress")
    flow_curve = SubElement(material, "flow_curve", type="PFC user")
    response = SubElement(flow_curve, "plastic_response", type="point")
    points = SubElement(response, "points")
    stride = len(metal.flow) // _MOST_FLOW_POINTS + 1
    for strain, stress in [*metal.flow[:-1:stride], metal.flow[-1]]:
        points.append(_numbers("point", strain + stress / metal.modulus, stress))
    return material


def _polynomial(rubber: Polynomial, volume: dict[str, float]) -> Element:
    """The element of a polynomial rubber.

    FEBio's own polynomial stops at squares, and its Yeoh has no Ī₂. A mixture of the two has any
    term.
    """
    c10, c20, c30, c01, c02 = rubber.coefficients(10, 20, 30, 1, 2)
    first = {"c1": c10, "c2": c20, "c3": c30}
    second = {"c01": c01, "c02": c02}
    if rubber.order == 1:
        return _typed("material", "Mooney-Rivlin", {"c1": c10, "c2": c01} | volume)
    if rubber.is_reduced:
        return _typed("material", "Yeoh", first | volume)
    mixture = _typed("material", "uncoupled solid mixture", volume)
    mixture.extend([_typed("solid", "Yeoh", first), _typed("solid", "polynomial", second)])
    return mixture


def _with_axes(material: Element, axes: Axes) -> Element:
    vectors = SubElement(material, "mat_axis", type="vector")
    vectors.extend([_numbers("a", *axes[0]), _numbers("d", *axes[1])])
    return material


def _typed(tag: str, kind: str, constants: dict[str, float]) -> Element:
    """An element with the attribute ``type=kind``, and a child for each constant."""
    element = Element(tag, type=kind)
    for name, value in constants.items():
        element.append(_numbers(name, value))
    return element


def _numbers(tag: str, *numbers: float) -> Element:
    element = Element(tag)
    element.text = ",".join(f"{number + 0.0:.8g}" for number in numbers)
    return element
