"""Cards for LS-DYNA, in its fixed format. The material and its curve both have the number 1."""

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

_FIELD_WIDTH = 10  # in columns
_ID = 1  # of the material and of its curve
_GLOBAL_AXES = 2.0  # a value of AOPT
_BY_CURVE = 3.0  # a value of HR
_YEOH = -2  # a value of ITYPE
_HOLZAPFEL = 1  # a value of FTYPE
_LEAST_RUBBER_POISSON = 0.49
"""The manual advises against a smaller Poisson ratio for a rubber."""

type Entry = float | int | str | None


def ls_dyna(card: Card) -> list[str] | None:
    """The lines of a file to include, or None if LS-DYNA has no such law."""
    material = card.material
    if isinstance(material, Gent):
        return None
    if isinstance(material, Polynomial | Ogden | Fibres):
        if material.poisson < 0:
            raise InputError("LS-DYNA has no rubber with a negative Poisson ratio.")
        if material.poisson < _LEAST_RUBBER_POISSON:
            mismatch = "the program's energy of volume is not that of the fit"
            card.notes.append(f"This rubber changes volume, and {mismatch}.")
    if isinstance(material, Hill):
        card.notes.append("This material is for shells.")
    if not card.density:
        card.notes.append("The density is not known. Set RO.")
    comments = wrapped(card.notes, "$ ")
    return ["*KEYWORD", *comments, *_keywords(card), "*END"]


def _keywords(card: Card) -> list[str]:
    first: dict[str, Entry] = {"mid": _ID, "ro": card.density or 0.0}
    m = card.material
    match m:
        case Orthotropic():
            # LS-DYNA takes the minor Poisson ratios.
            minor = {"prba": m.nu12 * m.e2 / m.e1, "prca": m.nu13 * m.e2 / m.e1, "prcb": m.nu23}
            return [
                "*MAT_ORTHOTROPIC_ELASTIC",
                *_row(**first, ea=m.e1, eb=m.e2, ec=m.e2, **minor),
                *_row(gab=m.g12, gbc=m.g23, gca=m.g12, aopt=_GLOBAL_AXES),
                *_axes(m.axes),
            ]
        case Hill():
            return [
                "*MAT_HILL_3R",
                *_row(**first, e=m.modulus, pr=m.poisson, hr=_BY_CURVE),
                *_row(r00=m.lankford[0], r45=m.lankford[1], r90=m.lankford[2], lcid=_ID),
                *_row(aopt=_GLOBAL_AXES),
                *_axes(m.axes),
                *_curve(m.flow),
            ]
        case Mises():
            return [
                "*MAT_PIECEWISE_LINEAR_PLASTICITY",
                *_row(**first, e=m.modulus, pr=m.poisson, sigy=m.flow[0][1]),
                *_row(c=0.0, p=0.0, lcss=_ID),
                *_row(eps1=0.0),
                *_row(es1=0.0),
                *_curve(m.flow),
            ]
        case Polynomial():
            c10, c01, c11, c20, c02, c30 = m.coefficients(10, 1, 11, 20, 2, 30)
            terms = _row(c10=c10, c01=c01, c11=c11, c20=c20, c02=c02, c30=c30)
            return ["*MAT_HYPERELASTIC_RUBBER", *_row(**first, pr=m.poisson, n=0), *terms]
        case Ogden():
            # LS-DYNA's term is μ₁/α (λ̄₁^α + λ̄₂^α + λ̄₃^α − 3).
            term = [*_row(mu1=2 * m.shear / m.exponent), *_row(alpha1=m.exponent)]
            return ["*MAT_OGDEN_RUBBER", *_row(**first, pr=m.poisson, n=0), *term]
        case Fibres():
            return [
                "*MAT_ANISOTROPIC_HYPERELASTIC",
                *_row(**first, aopt=_GLOBAL_AXES),
                *_row(title="ISO", itype=_YEOH, beta=-2.0, nu=m.poisson),
                *_row(c1=m.shear / 2),
                *_row(title="ANISO", atype=-1, intype=0, nf=1),
                *_row(theta=0.0, a=0.0, b=1.0),
                *_row(ftype=_HOLZAPFEL, fcid=0, k1=m.k1, k2=m.k2),
                *_axes(m.axes),
            ]
    return ["*MAT_ELASTIC", *_row(**first, e=m.modulus, pr=m.poisson)]


def _axes(axes: Axes) -> list[str]:
    a, d = axes
    return [
        *_row(xp=None, yp=None, zp=None, a1=a[0], a2=a[1], a3=a[2]),
        *_row(v1=None, v2=None, v3=None, d1=d[0], d2=d[1], d3=d[2]),
    ]


def _curve(flow: list[tuple[float, float]]) -> list[str]:
    points = [_field(strain, 20) + _field(stress, 20) for strain, stress in flow]
    settings = _row(lcid=_ID, sidr=0, sfa=1.0, sfo=1.0)
    return ["*DEFINE_CURVE", *settings, f"$#{'a1':>18}{'o1':>20}", *points]


def _row(**entries: Entry) -> list[str]:
    """A comment that names the fields, and their values."""
    names = values = ""
    for name, value in entries.items():
        names += name.rjust(_FIELD_WIDTH)
        values += _field(value, _FIELD_WIDTH)
    return [f"$#{names[2:]}", values]


def _field(value: Entry, width: int) -> str:
    """A value in a field of this width. A real number keeps as many digits as fit, up to eight."""
    if value is None or isinstance(value, str):
        return (value or "").ljust(width)
    if isinstance(value, int):
        return str(value).rjust(width)
    for digits in range(8, 0, -1):
        text = f"{value + 0.0:#.{digits}g}".replace("e+0", "e").replace("e-0", "e-")
        if len(text) < width:
            break
    return text.rjust(width)
