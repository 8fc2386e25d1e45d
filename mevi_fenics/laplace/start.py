"""A first state: smoothed fields, and the uniform modulus that suits them best under a loose law."""

from dataclasses import replace

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.laplace.noise import Noise
from mevi_fenics.laplace.priors import Priors
from mevi_fenics.laplace.restraint import Restraint
from mevi_fenics.laplace.state import State
from mevi_fenics.laplace.system import System

FROZEN = 1e14
"""The damping that holds the parameters still."""
LOOSE = 0.3**2
"""The first floor under loads."""


def start(model: Discretisation) -> System:
    """The system at a first state."""
    ops, cells, modulus = model.operators, model.cells, model.law.parameters[0]
    reference = model.problem.reference
    guess = (reference and reference.modulus) or modulus.initial or float(modulus.bounded(0.0, np.exp))
    initial = [guess, *(p.initial for p in model.law.parameters[1:])]
    centre = np.array([p.unbounded(value, np.log) for p, value in zip(model.law.parameters, initial, strict=True)])
    state = State(
        fields=[np.zeros(ops.size) for _ in model.trials],
        parameters=np.tile(centre, (cells.count, 1)),
        stresses=[np.zeros((len(cells.mine), np.prod(ops.shape[1:]))) for _ in model.trials],
        floor=1.0 if model.driven else 0.1**2,
        excess=np.zeros(cells.count),
        noises=[Noise(trial) for trial in model.trials],
        restraints=[Restraint(model, trial) for trial in model.trials],
        priors=Priors(model, centre),
    )
    system = System(model, state)
    system.factor(damping=FROZEN, loaded=False)
    factor = _stiffening(system) if model.driven else 1.0
    fit(system, loaded=False)
    state.restraints = [Restraint(model, trial, field) for trial, field in zip(model.trials, state.fields, strict=True)]
    if model.driven:
        state.floor = LOOSE
        if incomplete := [i for i in range(len(model.trials)) if _incomplete(model, i)]:
            _scan(system, guess * _shear_wave_factor(system, incomplete[0]))
        else:
            _set_modulus(system, guess * factor)
        free = ~model.reference if reference and reference.modulus else slice(None)
        if modulus.initial is None:
            state.priors.centre[free, 0] = state.parameters[0, 0]
    return system


def fit(system: System, *, loaded: bool) -> np.ndarray:
    """Move the fields to the factorised system's solution."""
    solution = system.solver.solve(system.right_sides(loaded=loaded), checked=not loaded)
    system.advance(solution)
    return solution[:, 0]


def _stiffening(system: System) -> float:
    """The factor on the modulus that best balances the loads, by generalised least squares.

    The loads serve as the instrument, since they hold no derivative of the noise. For complex data, the sign
    convention is the one that leaves the least phase between the loads and the law's forces.
    """
    model = system.model
    products, norms = _projections(system)
    if model.law.complex:
        trials = model.trials
        model.trials = [replace(trial, conjugated=True) for trial in trials]
        mirrored, _ = _projections(system)
        flip = abs(np.angle(mirrored)) < abs(np.angle(products))
        model.trials = [replace(trial, conjugated=bool(f)) for trial, f in zip(trials, flip, strict=True)]
        products = np.where(flip, mirrored, products)
    if products.real.sum() <= 0 and not any(trial.inertia for trial in model.trials):
        raise InputError("The specimen moves against its known loads. Check the signs of tractions and body forces.")
    return float(norms.sum() / abs(products.sum()))


def _projections(system: System) -> tuple[np.ndarray, np.ndarray]:
    model, state, ops = system.model, system.state, system.model.operators
    rest = state.fields
    solution = system.solver.solve(system.right_sides(loaded=False), checked=True)[:, 0]
    state.fields = [field + solution[block.u] for field, block in zip(rest, system.blocks, strict=True)]
    right = np.zeros((system.size, 1))
    for i, block in enumerate(system.blocks):
        right[block.w, 0] = system.load(i)
    state.fields = rest
    answer, loads = system.solver.solve(right, checked=True)[:, 0], model.cells.sum(right)[:, 0]

    def amplitudes(field: np.ndarray) -> np.ndarray:
        return np.einsum("npc,p->nc", field.reshape(len(ops.owners), ops.parts, -1), np.array([1, 1j])[: ops.parts])

    products = [np.vdot(amplitudes(loads[block.w]), amplitudes(solution[block.w])) for block in system.blocks]
    return np.array(products), np.array([-loads[block.w] @ answer[block.w] for block in system.blocks])


def _incomplete(model: Discretisation, i: int) -> bool:
    """Whether wave data leave too much unseen for the smoothed field to be trusted."""
    trial = model.trials[i]
    missing = len(trial.data.columns) < model.operators.width
    return bool(trial.inertia) and (missing or trial.data.survey.wavelength < 7 * trial.data.cloud.spacing)


def _shear_wave_factor(system: System, i: int) -> float:
    """The factor on the modulus that gives the slowest wave the data's wavelength."""
    trial, cells, fluxes = system.model.trials[i], system.model.cells, system.model.operators.shape[3]
    tangent = cells.sum(system.laws[i].response.tangent[:, 0, :fluxes, :fluxes].sum(0)) / cells.count
    stiffness = np.linalg.svd(tangent, compute_uv=False)
    shear = stiffness[-1] if fluxes == cells.gdim else stiffness[1] / 2
    wavelength = min(trial.data.survey.wavelength, 2 * np.ptp(cells.points, axis=0).max())
    return float(trial.inertia * (wavelength / (2 * np.pi)) ** 2 / shear)


def _scan(system: System, guess: float) -> None:
    """Try uniform moduli, and keep the one whose loose fit leaves the smallest objective."""
    _set_modulus(system, guess)
    state, fields, stresses, fits = system.state, system.state.fields, system.state.stresses, {}

    def objective(power: int) -> float:
        if power not in fits:
            _set_modulus(system, guess)
            state.fields, state.stresses = fields, stresses
            _set_modulus(system, guess * 1.4**power)
            system.factor(damping=FROZEN)
            solution = fit(system, loaded=True)[:, None]
            errors = sum((system.scores(i, solution) ** 2).sum() for i in range(len(fields)))
            misfits = sum((system.misfit(i) ** 2).sum() for i in range(len(fields)))
            fits[power] = (
                misfits + state.floor * system.model.cells.comm.allreduce(errors),
                state.fields,
                state.stresses,
            )
        return fits[power][0]

    best = min(range(-3, 4), key=objective)
    while abs(best) < 9 and (better := min((best, best - 1, best + 1), key=objective)) != best:
        best = better
    _set_modulus(system, guess * 1.4**best)
    state.fields, state.stresses = fits[best][1:]


def _set_modulus(system: System, value: float) -> None:
    modulus = system.model.law.parameters[0]
    value = np.clip(value, modulus.lower * 1.01, modulus.upper * 0.99)
    factor = value / modulus.bounded(system.state.parameters[0, 0], np.exp)
    system.state.stresses = [factor * stress for stress in system.state.stresses]
    system.state.parameters[:, 0] = modulus.unbounded(value, np.log)
