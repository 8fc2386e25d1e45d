"""A first state: smoothed data, their noise, and the uniform material that balances inertia."""

from dataclasses import replace

import numpy as np

from mevi_fenics.backends.voxel.balance import NEAR, SOLENOIDAL
from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.lens import first_lenses
from mevi_fenics.backends.voxel.model import Model, Scan
from mevi_fenics.backends.voxel.solver import conjugate_gradients
from mevi_fenics.backends.voxel.state import State
from mevi_fenics.data.survey import MAD_TO_DEVIATION
from mevi_fenics.errors import InputError
from mevi_fenics.model.law import parameter_names
from mevi_fenics.terms.field_prior import FIRST_TREND

FIRST_FLOOR, FIRST_FLAT = 0.05**2, 0.02**2
FURTHER_FLAT = 0.15**2
"""The first variance of the jumps of a law's further parameters, such as a fibre's stiffness. The
data see them weakly, so from `FIRST_FLAT` they would still be flat when the excess begins, and it
would take their lesion."""
CUT = 1.3
"""The wavenumber, in radians a voxel, at which the first field is cut off."""
LEAST_NOISE = 1e-3
"""As a share of the strain over a spacing. Single precision and the band's limit leave about this
much."""


def start(model: Model) -> tuple[Model, State]:
    """The model in the sign convention in which its waves lose energy, and the state."""
    fields = [smoothed(model, scan) for scan in model.scans]
    initial = model.material.initial
    waves = {}
    for i, scan in enumerate(model.scans):
        if scan.inertia:
            waves[i] = _shear_modulus(model, scan, fields[i])
    if waves:
        initial = _matched(model, waves)
        # One scanner has one convention, and the sum is surer than its terms.
        if sum(np.angle(modulus) for modulus in waves.values()) < 0 and model.parts == 2:
            model = replace(model, conjugated=tuple(range(len(fields))))
            fields = [model.host.fft(model.host.ifft(field).conj()) for field in fields]
    shape = model.grid.shape
    further = parameter_names(model.problem.law)[1:]
    flat = [FURTHER_FLAT if p.name in further else FIRST_FLAT for p in model.law.parameters]
    return model, State(
        fields=np.array(fields),
        parameters=np.tile(initial.astype(np.float32)[:, None, None, None], (1, *shape)),
        noise=np.array([_noise(model, scan, fields[i]) for i, scan in enumerate(model.scans)]),
        trust=np.ones((len(fields), *shape), np.float32),
        floor=FIRST_FLOOR,
        excess=np.zeros(shape, np.float32),
        flat=np.array(flat),
        trend=FIRST_TREND,
        lenses=first_lenses(model),
    )


def smoothed(model: Model, scan: Scan) -> np.ndarray:
    """The spectrum of a smoothing spline through the data, which continues them over the box."""
    host, weights = model.host, np.minimum(scan.weights, 1)
    across = (host.radians / CUT) ** 8 + 1e-2 * (host.radians / CUT) ** 4
    along = across + (SOLENOIDAL * host.squares if model.pressure else 0)
    inverse = host.scaling(1 / (0.3 + across), 1 / (0.3 + along))
    prior = host.scaling(across, along).plus(1)

    def product(field: np.ndarray) -> np.ndarray:
        return prior(field, host.fft(weights * host.ifft(field), spent=True))

    side = host.fft(weights * scan.values)
    return conjugate_gradients(product, inverse, side, 40, tolerance=1e-3)


def _noise(model: Model, scan: Scan, field: np.ndarray) -> np.ndarray:
    """The noise's deviation by component: as given, or from the misfit of the smoothed `field`."""
    given = scan.experiment.noise
    if given is not None:
        if np.size(given) not in (1, 3):
            advice = "Give one noise level, or one for each of the 3 components"
            raise InputError(f"{advice}, not {np.size(given)}.")
        by_axis = np.broadcast_to(given, 3)[np.argsort(scan.source.components)]
        return by_axis / (scan.unit * model.grid.spacing)
    misfit = np.sqrt(scan.weights) * (scan.values - model.host.ifft(field))
    misfit = misfit[:, scan.weights[0] > 0]
    return np.maximum(MAD_TO_DEVIATION * np.median(abs(misfit.real), axis=1), LEAST_NOISE)


def _shear_modulus(model: Model, scan: Scan, field: np.ndarray) -> complex:
    """From ``G ∇²q + ρω² q = 0`` for the curl q, which holds no compression wave.

    Noise and fluid both read soft. The quotient over all voxels suits waves that fade into noise,
    and the median of local quotients suits a head with its fluid. So the stiffer is taken.
    """
    host, curl = model.host, model.host.curl(field)
    rotation = scan.taper**2 * host.ifft(curl)
    bending = scan.taper**2 * host.ifft(host.squares * curl)
    overlaps, squares = (rotation.conj() * bending).sum(0), (abs(rotation) ** 2).sum(0)
    overall = complex(overlaps.sum() / (squares.sum() + 1e-30))
    if not overall.real > 0:
        cure = "Check the frequency, the mask and the order of the axes."
        raise InputError(f"The data hold no shear wave. {cure}")
    tested = scan.taper > scan.taper.max() / 2
    usual = np.median(abs(blur(overlaps, NEAR))[tested] / (blur(squares, NEAR)[tested] + 1e-30))
    return scan.inertia / overall * max(abs(overall) / usual, 1)


def _matched(model: Model, waves: dict[int, complex]) -> np.ndarray:
    """The law's initial values, with a modulus and a loss factor that give these shear moduli."""
    material, values = model.material, model.material.initial
    names = parameter_names(material.law)
    if "loss_factor" in names:
        loss = material.law.parameters[names.index("loss_factor")]
        wanted = float(np.clip(np.tan(abs(np.mean(np.angle(list(waves.values()))))), 0.02, 1))
        if loss.lower < wanted < loss.upper:
            values[names.index("loss_factor")] = loss.unbounded(wanted, np.log)
    shear = 1e-4 * np.einsum("aij,ij->a", model.basis, [[0, 1, 0], [1, 0, 0], [0, 0, 0]])[:, None]
    known = np.zeros((len(model.known), 1))
    for _ in range(20):
        ratios = []
        for i, wanted_modulus in waves.items():
            frequency = model.scans[i].experiment.frequency
            stress = material.stress(shear, values[:, None], frequency, known)
            shear_modulus = np.vdot(shear, stress) / np.vdot(shear, shear) / 2
            ratios.append(abs(wanted_modulus) / abs(shear_modulus))
        values[0] += np.clip(np.mean(np.log(ratios)), -5, 5)
    return values
