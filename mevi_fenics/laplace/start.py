"""A first state: smoothed fields, and the uniform modulus that suits them best under a loose law."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.laplace.convention import gains_energy, mirrored
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.state import State
from mevi_fenics.laplace.virtual_fields import fitted_to_sections, scanned
from mevi_fenics.model.law import Prior
from mevi_fenics.model.laws import has_pressure
from mevi_fenics.terms.crossing import Crossing
from mevi_fenics.terms.field_prior import FieldPrior
from mevi_fenics.terms.noise import Noise
from mevi_fenics.terms.nuisance import nuisance
from mevi_fenics.terms.priors import ARBITRARY, KNOTS, PINNED, Priors
from mevi_fenics.terms.restraint import Restraint
from mevi_fenics.terms.wave_nuisance import polynomials, strained_as_a_whole

FROZEN = 1e14
"""The damping that holds the parameters still."""
FIRST_FLOOR, LOOSE = 0.1**2, 0.3**2
"""The first floor with no loads, and under loads, where the first modulus may be well off."""
FLOW_FLOOR = 2.0**2
"""The floor under which the data of a law with a state are smoothed. Its tangent at rest would spread any flow."""
RESOLVED = 7.0
"""The points a wavelength from which smoothed data are trusted to give the first modulus."""
SCAN_RATIO, SCAN_STEPS = 1.4, 3
"""Otherwise moduli are tried at this ratio, so many to each side of a guess, and on while the fit improves."""


def start(model: Discretisation) -> Laplace:
    """The posterior at a first state. Its model may hold complex data in the other sign convention."""
    first = _start(model, voting=True)
    if not (wrong := gains_energy(first)).any():
        return first
    first.close()
    conjugated = wrong ^ [loading.conjugated for loading in first.model.loadings]
    return _start(first.conjugating(conjugated.tolist()).model, voting=False)


def _start(model: Discretisation, *, voting: bool) -> Laplace:
    """If `voting`, complex data are put in the convention that their patches vote for."""
    modulus, reference = model.law.parameters[0], model.problem.reference
    guess = (reference and reference.modulus) or modulus.initial or float(modulus.bounded(0.0, np.exp))
    initial = [guess, *(p.initial for p in model.law.parameters[1:])]
    centre = np.array([p.unbounded(value, np.log) for p, value in zip(model.law.parameters, initial, strict=True)])
    smoother = smoothing(model, np.tile(centre, (model.cells.count, 1)), Priors.of(model, centre))
    if voting and model.loaded and model.law.complex:
        fields = [field[:, 0] for field in smoother.step.fields]
        smoother = smoother.conjugating(mirrored(model, fields, smoother.state.parameters))
    state = _smoothed_where_quiet(smoother) if model.law.state else smoothed(smoother)
    posterior = smoother.at(_with_own_stresses(model, state))
    if not model.driven:
        if model.has_yield_strain:
            found = np.tile(scanned(model, posterior.state.fields, centre), (model.cells.count, 1))
            posterior = posterior.at(_with_own_stresses(model, replace(posterior.state, parameters=found)))
        return _balanced(posterior)
    state = replace(posterior.state, floor=LOOSE) if model.loaded else posterior.state
    if all(_only_shear(model, loading) for loading in model.loadings):  # long waves mislead a fit, but not a wavelength
        factors = [_shear_wave_factor(smoother, i) for i in posterior.experiments]
        state = _with_modulus(model, state, guess * float(np.median(factors)))
    elif incomplete := [i for i in posterior.experiments if _incomplete(model, i)]:
        state = _scan(posterior.at(state), guess * _shear_wave_factor(smoother, incomplete[0]))
    else:
        state = _with_modulus(model, state, guess * (_stiffening(smoother) if model.loaded else _weighing(posterior)))
    if model.material.memory and any(loading.sections for loading in model.loadings):
        found = fitted_to_sections(model, state.fields, state.parameters[0])
        state = _with_own_stresses(model, replace(state, parameters=np.tile(found, (model.cells.count, 1))))
    if modulus.initial is None:
        prior = state.priors.each[0]
        prior = replace(prior, centre=np.where(prior.anchor < PINNED, state.parameters[:, 0], prior.centre))
        state = replace(state, priors=state.priors.with_modulus(prior))
    return _balanced(posterior.at(state))


def _balanced(posterior: Laplace) -> Laplace:
    """The posterior whose stresses are in balance, if they are a law's with a memory. Else a step would shrink them."""
    if not posterior.model.material.memory:
        return posterior
    held = posterior.at(posterior.state, damping=FROZEN)
    return posterior.at(held.advanced(held.step))


def start_at(model: Discretisation, parameters: np.ndarray, kind: Prior, correlation: float) -> Laplace:
    """The posterior at a material that is known, in which only the modulus may change, under a prior of this `kind`.

    The noise's `correlation` is known too. Left free, it would rise to excuse what the law misses.
    """
    priors = about(model, parameters, kind)
    smoother = smoothing(model, parameters, priors, [Noise(loading, correlation) for loading in model.loadings])
    return smoother.at(smoothed(smoother))


def about(model: Discretisation, parameters: np.ndarray, kind: Prior) -> Priors:
    """Priors that hold a known material, but for a change of its modulus under a prior of this `kind`."""
    spread, known = model.law.parameters[0].spread, (model.cells.count * PINNED) ** -0.5
    modulus = FieldPrior.of(
        model.cells, kind, model.groups, parameters[:, 0], spread if model.driven else ARBITRARY, KNOTS
    )
    others = (FieldPrior.of(model.cells, "uniform", model.groups, held, known, 0) for held in parameters.T[1:])
    return Priors((replace(modulus, offset=parameters[:, 0]), *others))


def smoothing(
    model: Discretisation, parameters: np.ndarray, priors: Priors, noises: list[Noise] | None = None
) -> Laplace:
    """The posterior at rest, with these parameters held and no loads. Its step smooths the data."""
    ops, cells = model.operators, model.cells
    state = State(
        fields=[np.zeros(ops.size) for _ in model.loadings],
        parameters=parameters,
        stresses=[np.zeros((len(cells.mine), np.prod(ops.shape[1:]))) for _ in model.loadings],
        floor=FLOW_FLOOR if model.law.state else 1.0 if model.loaded else FIRST_FLOOR,
        excess=np.zeros(cells.count),
        noises=noises or [Noise(loading) for loading in model.loadings],
        nuisances=[nuisance(model, loading) for loading in model.loadings],
        crossings=[Crossing.of(model, loading) for loading in model.loadings],
        restraints=[Restraint(model, loading) for loading in model.loadings],
        priors=priors,
    )
    return Laplace(model, state, damping=FROZEN, loaded=False)


def smoothed(smoother: Laplace) -> State:
    """The state after that step, with the boundary's strain restrained about it."""
    model, state = smoother.model, smoother.advanced(smoother.step)
    before: list[Any] = [None] * len(model.loadings)
    if model.law.state:
        before = [0 * state.fields[0], *(field * model.problem.series for field in state.fields[:-1])]
    each = zip(model.loadings, state.fields, before, strict=True)
    return replace(state, restraints=[Restraint(model, *experiment) for experiment in each])


def _smoothed_where_quiet(smoother: Laplace) -> State:
    """The state after a second smoothing, whose floor follows the local strain of the first.

    The flow may be a hundred times the strain elsewhere. A floor that lets it through would leave the
    noise in the quiet parts, and they would yield to it.
    """
    model, fields = smoother.model, smoother.step.fields
    squares = model.cells.pool(np.sum([model.strain_sizes(field[:, 0]) ** 2 for field in fields], axis=0))
    excess = FLOW_FLOOR * np.minimum(squares / model.cells.mean(squares), 1)
    local = replace(smoother.state, floor=FIRST_FLOOR, excess=excess)
    return replace(smoothed(smoother.at(local, damping=FROZEN, loaded=False)), excess=0 * excess)


def _with_own_stresses(model: Discretisation, state: State) -> State:
    """The state with the stresses of a law with a memory, which its tangent at rest may miss a hundredfold."""
    if not model.material.memory:
        return state
    return replace(state, stresses=model.stresses(state.fields, state.parameters), floor=LOOSE)


def _stiffening(smoother: Laplace) -> float:
    """The factor on the modulus that best balances the loads, by generalised least squares.

    The loads serve as the instrument, since they hold no derivative of the noise.
    """
    products, norms = _projections(smoother)
    if products.real.sum() <= 0 and not any(loading.inertia for loading in smoother.model.loadings):
        raise InputError("The specimen moves against its known loads. Check the signs of tractions and body forces.")
    return float(norms.sum() / abs(products.sum()))


def _projections(smoother: Laplace) -> tuple[np.ndarray, np.ndarray]:
    """For each experiment, the loads' weighted products with the law's forces, and with themselves."""
    ops, step = smoother.model.operators, smoother.step
    shares = [smoother.load(i, step.fields[i][:, 0])[: ops.size, None] for i in smoother.experiments]
    shares = _without_bulk_motion(smoother, shares)
    answers = smoother.response(shares).multipliers
    loads = [smoother.model.cells.sum(share)[:, 0] for share in shares]

    def amplitudes(field: np.ndarray) -> np.ndarray:
        by_part = field[: ops.size].reshape(len(ops.owners), ops.parts, -1)
        return np.einsum("npc,p->nc", by_part, np.array([1, 1j])[: ops.parts])

    products = [np.vdot(amplitudes(f), amplitudes(w[:, 0])) for f, w in zip(loads, step.multipliers, strict=True)]
    return np.array(products), np.array([-f @ w[: ops.size, 0] for f, w in zip(loads, answers, strict=True)])


def _without_bulk_motion(smoother: Laplace, shares: list[np.ndarray]) -> list[np.ndarray]:
    """This rank's share of each experiment's load, made orthogonal to the inertia of any affine motion.

    The product is the posterior's own, so a modulus that is fitted to these loads does not depend on such motion.
    """
    model, ops = smoother.model, smoother.model.operators
    if not any(loading.inertia and not strained_as_a_whole(model, loading) for loading in model.loadings):
        return shares
    bulk = ops.mass @ np.kron(polynomials(ops.coordinates, ops.coordinates, 1)[0], np.eye(ops.width))
    answers, whole, cleared = smoother.response([bulk] * len(shares)).multipliers, model.cells.sum(bulk.copy()), []
    for loading, share, answer in zip(model.loadings, shares, answers, strict=True):
        weighted = answer[: ops.size].T
        sizes = np.linalg.lstsq(weighted @ whole, model.cells.sum(weighted @ share))[0]
        cleared.append(share - bulk @ sizes if loading.inertia else share)
    return cleared


def _weighing(posterior: Laplace) -> float:
    """The factor on the modulus at which the usual section carries what the load cells read."""
    ratios, weights = [], []
    for loading, law in zip(posterior.model.loadings, posterior.laws, strict=True):
        if (cuts := loading.sections) is not None:
            carried = posterior.model.cells.sum(cuts.resultants @ law.stress.ravel())
            read = cuts.readings != 0
            ratios += list(carried[read] / cuts.readings[read])
            weights += list(abs(cuts.readings / posterior.model.cells.sum(abs(cuts.resultants).sum(1)))[read])
    ratio = np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf")
    if ratio <= 0:
        reading = next(t.experiment.load_cell for t in posterior.model.loadings if t.experiment.load_cell)
        if reading.readings.keys() != {"force"}:
            raise InputError("The specimen deforms against its shear force or moment. Check their signs and the axis.")
        kind = "compression, so the force must be negative"
        kind = kind if reading.readings["force"] > 0 else "tension, so the force must be positive"
        raise InputError(f"Along the force's axis the data show {kind}. Check its sign and axis.")
    return float(1 / ratio)


def _only_shear(model: Discretisation, loading: Loading) -> bool:
    """Whether every short wave in these data is a shear wave, and all components of it are known."""
    whole = len(loading.data.columns) == model.operators.width
    return loading.is_slice or bool(loading.inertia and whole and has_pressure(model.law))


def _incomplete(model: Discretisation, i: int) -> bool:
    """Whether wave data leave too much unseen for the smoothed field to be trusted."""
    loading = model.loadings[i]
    missing = len(loading.data.columns) < model.operators.width
    return bool(loading.inertia) and (missing or loading.data.wavelength < RESOLVED * loading.data.cloud.spacing)


def _shear_wave_factor(posterior: Laplace, i: int) -> float:
    """The factor on the modulus that gives the slowest wave the data's wavelength."""
    loading, cells, fluxes = posterior.model.loadings[i], posterior.model.cells, posterior.model.operators.shape[3]
    tangent = cells.sum(posterior.laws[i].response.tangent[:, 0, :fluxes, :fluxes].sum(0)) / cells.count
    stiffness = np.linalg.svd(tangent, compute_uv=False)
    shear = stiffness[-1] if fluxes == cells.gdim else stiffness[1] / 2
    return float(loading.inertia * (loading.data.wavelength / (2 * np.pi)) ** 2 / shear)


def _scan(posterior: Laplace, guess: float) -> State:
    """Try uniform moduli, and keep the one whose loose fit leaves the smallest objective."""

    @cache
    def fit(power: int) -> tuple[float, State]:
        held = posterior.at(_with_modulus(posterior.model, posterior.state, guess * SCAN_RATIO**power), damping=FROZEN)
        errors = sum((held.scores(i, held.step) ** 2).sum() for i in held.experiments)
        misfits = sum(((held.misfit(i) - held.data_changes(i, held.step)[:, 0]) ** 2).sum() for i in held.experiments)
        state = held.advanced(held.step)
        nuisances = -sum(b.coefficients.ravel() @ b.pull() for b in state.nuisances)
        return misfits + nuisances + state.floor * held.model.cells.comm.allreduce(errors), state

    def objective(power: int) -> float:
        return fit(power)[0]

    best = min(range(-SCAN_STEPS, SCAN_STEPS + 1), key=objective)
    while abs(best) < 3 * SCAN_STEPS and (better := min((best, best - 1, best + 1), key=objective)) != best:
        best = better
    return fit(best)[1]


def _with_modulus(model: Discretisation, state: State, value: float) -> State:
    """The state with another uniform modulus, and its stresses scaled to that."""
    modulus, parameters = model.law.parameters[0], state.parameters.copy()
    value = np.clip(value, modulus.lower * 1.01, modulus.upper * 0.99)
    factor = value / modulus.bounded(parameters[0, 0], np.exp)
    parameters[:, 0] = modulus.unbounded(value, np.log)
    return replace(state, parameters=parameters, stresses=[factor * stress for stress in state.stresses])
