"""The false displacement that lenses and motion out of focus add.

It is a polynomial, with a learned size for each degree.

A distortion that is itself in balance cannot be told from the specimen's own deformation. If it
were allowed, the fit could invent a stress and cancel its displacement. So each polynomial is taken
less its nearest balanced one.

What a rotation leaves behind is added. Its size is known, and is too small to invent much.
"""

from itertools import combinations, product

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.polynomial.legendre import legder, legval

from mevi_fenics.data.rigid import unsettled_angle
from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.fem.measurement import observations
from mevi_fenics.inference.loop import NEGLIGIBLE
from mevi_fenics.terms.parameters import further_initials
from mevi_fenics.terms.smooth import CAUTION, Smooth

HIGHEST_DEGREE = {2: 6, 3: 3}
"""By dimension. A lens's distortion has odd degrees, and shows as even ones when the specimen
moves."""
WORST_OPTICS = 1e-3
"""The deviation of the false strain from any one degree, at the most. Beyond it, an error is the
law's."""
FIRST_SHARE = 1e-2
"""A distortion's first variance, as a share of its largest."""
CONFOUNDING = 0.25
"""The false strain, over the usual strain, from which a smooth change of the material cannot be
told from what is left of the optics."""
DEPENDENT = 1e-6
"""The relative singular value that counts as zero. On n rows of points, polynomials of degree n
repeat lower ones."""


def distortion(model: Discretisation, loading: Loading) -> Smooth:
    """One field over all columns of the data. A degree's variance is that of its false strain."""
    gdim = model.cells.gdim
    places, reach = _scaled(loading.data.points)
    powers = _powers(gdim)
    axes = np.eye(gdim, dtype=int)
    samples = places[loading.data.cloud.sample(400)]
    slopes = np.vstack([_legendre(samples, powers, a) for a in axes])
    bends = np.empty((gdim, gdim, len(samples), len(powers)))
    for i, j in np.ndindex(gdim, gdim):
        bends[i, j] = _legendre(samples, powers, axes[i] + axes[j])

    gradients = np.kron(np.eye(gdim), slopes)
    forces = np.einsum("ijkl,jlpf->ipkf", _stiffness(model), bends).reshape(-1, gradients.shape[1])
    balanced = la.null_space(np.linalg.qr(forces, mode="r"), rcond=1e-9)
    degrees = np.tile(powers.sum(1), gdim)
    rest = np.eye(len(degrees)) - balanced @ la.lstsq(gradients @ balanced, gradients)[0]
    rest, degrees = rest[:, degrees > 1], degrees[degrees > 1]

    squares = ((gradients @ rest) ** 2).mean(0)
    by_degree = degrees == np.unique(degrees)[:, None]
    kernels = np.array([np.diag(mask / squares[mask].sum()) for mask in by_degree])
    polynomials = _legendre(places, powers, 0 * axes[0])
    basis = np.kron(np.eye(gdim)[loading.data.columns], reach * polynomials) @ rest
    optics = Smooth.of(sp.csr_array(basis), kernels, FIRST_SHARE * WORST_OPTICS**2, WORST_OPTICS**2)
    if len(loading.data.columns) < gdim:
        return optics
    if model.law.balance.kinematics != "strain":
        is_incompressible = model.law.constants.get("poisson") == 0.5 and model.law.bulk_ratio
        if is_incompressible:
            return optics.with_known(_swelling(loading, model.law.bulk_ratio))
        return optics
    return optics.with_known(_turns(loading, polynomials))


def _turns(loading: Loading, polynomials: np.ndarray) -> np.ndarray:
    """(rows, functions), a deviation of each false displacement that an unknown rotation leaves.

    With W the rotation's skew matrix, ``R (X + u) − X = W X + u + W u + W² X / 2``. The first term
    has no strain. The last is taken as a dilation. The data's smooth part stands for u.
    """
    data = loading.data
    places, values = data.points - data.points.mean(0), data.values[:, np.argsort(data.columns)]
    polynomials = polynomials - polynomials.mean(0)
    smooth = polynomials @ la.lstsq(polynomials, values - values.mean(0), cond=DEPENDENT)[0]
    unsettled = unsettled_angle(observations(loading.experiment.data), data.source)
    angle = min(unsettled, (2 * WORST_OPTICS) ** 0.5)
    fields = [angle**2 / 2 * places]
    for a, b in combinations(np.eye(places.shape[1]), 2):
        skew = np.outer(a, b) - np.outer(b, a)
        fields.append(angle * smooth @ skew)
    return np.column_stack([field[:, data.columns].ravel("F") for field in fields])


def _swelling(loading: Loading, bulk_ratio: float) -> np.ndarray:
    """(rows, 1), a deviation of the false swelling that a finite bulk modulus gives a solid.

    Exact data would otherwise hold the pressure at zero.
    """
    places = loading.data.points - loading.data.points.mean(0)
    dilation = places[:, loading.data.columns].reshape(-1, 1, order="F")
    return CAUTION * loading.data.strain / bulk_ratio * dilation


def about_distortion(share: float) -> list[str]:
    """What the user should know of a lens whose false strain is this share of the usual strain."""
    text = (
        f"A smooth distortion was removed, whose false strain is {share:.0%} of the usual strain. "
        "A lens can cause that. So can an error of the law that is as smooth, or a gradual change "
        "of the modulus several times as large, which the map then lacks."
    )
    return [text] if share >= NEGLIGIBLE else []


def slopes_of(points: np.ndarray, field: np.ndarray) -> np.ndarray:
    """The (axes, points, columns) derivatives of a distortion."""
    places, reach = _scaled(points)
    powers = _powers(points.shape[1])
    axes = np.eye(points.shape[1], dtype=int)
    values = field.reshape(len(points), -1, order="F")
    polynomials = _legendre(places, powers, 0 * axes[0])
    centred = polynomials - polynomials.mean(0)
    coefficients = la.lstsq(centred, values - values.mean(0), cond=DEPENDENT)[0]
    return np.array([_legendre(places, powers, axis) @ coefficients for axis in axes]) / reach


def _scaled(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The points about their middle in units of half their largest extent, and that length."""
    reach = np.ptp(points, axis=0).max() / 2
    return (points - points.mean(0)) / reach, reach


def _powers(gdim: int) -> np.ndarray:
    """(products, axes), the powers of the monomials from the first degree to the highest."""
    highest = HIGHEST_DEGREE[gdim]
    powers = np.array(list(product(range(highest + 1), repeat=gdim)))
    degrees = powers.sum(1)
    return powers[(degrees > 0) & (degrees <= highest)]


def _legendre(places: np.ndarray, powers: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """(places, products), a derivative of Legendre polynomials' products with these powers."""
    unit = np.eye(powers.max() + 1)
    factors = []
    for x, order, power in zip(places.T, orders, powers.T, strict=True):
        factors.append(legval(x, legder(unit, order))[power])
    return np.prod(factors, axis=0).T


def _stiffness(model: Discretisation) -> np.ndarray:
    """The law's mean tangent at rest, as a tensor of the fourth order."""
    ops, cells, fluxes = model.operators, model.cells, model.operators.shape[3]
    initial = [0.0, *further_initials(model.law)]
    tangent = model.material(np.zeros(ops.shape), np.tile(initial, (len(cells.mine), 1))).tangent
    mean = cells.sum(np.nan_to_num(tangent[:, 0, :fluxes, :fluxes]).sum(0)) / cells.count
    return np.einsum("aij,ab,bkl->ijkl", ops.basis, mean, ops.basis)
