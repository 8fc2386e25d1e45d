"""A verdict for each frame of a series.

A linear law fits each frame afresh, and any other law starts from the joint fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mevi_fenics.backends.mesh.conclusion import conclude_frame
from mevi_fenics.backends.mesh.estimate import Frame, MeshEstimate
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.fem.series import Series, load
from mevi_fenics.fem.sizing import MOST_JOINT
from mevi_fenics.inference.intervals import lasting_squares, of_causes
from mevi_fenics.inference.loop import MARKED
from mevi_fenics.judge.merging import listed, with_regions
from mevi_fenics.judge.reading import UPPER
from mevi_fenics.judge.secant import with_secant
from mevi_fenics.judge.verdicts import MESH, NONLINEAR, Findings, verdicts
from mevi_fenics.laplace.iteration import Fitted, iterate
from mevi_fenics.laplace.optics import grading_of
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.start import about, start_at
from mevi_fenics.model.law import Prior
from mevi_fenics.model.problem import Problem
from mevi_fenics.result.records import UNDETERMINED
from mevi_fenics.result.statistics import Z95

STEPS = 20
"""For a frame, at the most. One that has not settled by then supports nothing."""
OWN_STEPS = 2
"""For a frame of a joint fit: one finds its factor and its error, and the next fits its field under
those."""


def judge_series(
    problem: Problem,
    fit: Callable[[Discretisation], tuple[Discretisation, MeshEstimate]],
    seed: int,
    progress: Callable[[str, float], None],
) -> tuple[Discretisation, MeshEstimate]:
    """`fit` the material to the frames, and judge each frame against it.

    A linear law is fitted to the pool of the frames that keep in proportion.

    The pool follows its largest frames. If a smaller one in it then seems nonlinear, it is they
    that have yielded, and the material is fitted again to the first half.
    """
    series = Series.of(problem)
    model, estimate = _judge_frames(series, *fit(series.model), seed, progress)
    pooled = [frame for frame in estimate.frames if frame.used]
    pooled.sort(key=lambda frame: abs(frame.load or 0))
    smaller_half = pooled[: len(pooled) // 2]
    if model.material.linear and any(frame.nonlinear for frame in smaller_half):
        series = Series.of(problem, most=len(smaller_half))
        return _judge_frames(series, *fit(series.model), seed, progress)
    return model, estimate


def _judge_frames(
    series: Series,
    model: Discretisation,
    material: MeshEstimate,
    seed: int,
    progress: Callable[[str, float], None],
) -> tuple[Discretisation, MeshEstimate]:
    """Judge each chosen frame against the `material` that `model` gave.

    Returns:
        The last of those frames' model, and the material with that frame's fit and the findings of
        all frames.
    """
    frames = [_unjudged(series, model, f) for f in range(len(series.frames))]
    found = {}
    loaded = _shares_of_peak(frames) if model.law.state else np.ones(len(frames))
    progress("Frames", 0.0)
    fits = _fitted_afresh if model.material.linear else _fitted_within
    for f, fitted in zip(series.chosen, _closing(fits(series, model, material, seed)), strict=True):
        alone = fitted.posterior.model
        rng = np.random.default_rng([seed, 4, f])
        is_last = f == series.chosen[-1]
        own = conclude_frame(fitted, rng, material.findings.resolution, shown=is_last)
        last = _against(material, own, fitted, loaded[f])
        # A frame outside the pool has changed its shape, and its lens may have taken a smooth change.
        if not frames[f].used:
            hidden = UPPER * grading_of(fitted.posterior).trend.std()
            last = replace(last, findings=last.findings.bounded_by(hidden))
        # A frame that the material rests on has its data in order, so it is the fit that ran off.
        if frames[f].used and not last.converged:
            last = replace(last, findings=last.findings.cleared())
        frames[f] = _with_fit(frames[f], alone, last, material)
        found[f] = last.findings
        progress("Frames", len(found) / len(series.chosen))
    if len(model.loadings) > MOST_JOINT:
        material = replace(material, findings=_unrefined(model, material.findings))
        found = {f: _unrefined(model, findings) for f, findings in found.items()}
    weak = series.used if model.material.linear else series.sizes < series.sizes[series.chosen].max()
    found = _confirmed(found, material.findings, weak)
    for f, findings in found.items():
        frames[f] = replace(frames[f], verdict=verdicts(findings), error=findings.error)
    by_strain = sorted(found, key=lambda f: -model.cells.mean(model.strain_sizes(frames[f].field)))
    from_peak_down = [found[f] for f in by_strain]

    shared = np.zeros((1, material.draws.shape[1], 1))
    shared[0, 0] = _shared_doubt(model, frames)
    estimate = replace(
        material,
        draws=material.draws + of_causes(shared, material.draws, np.random.default_rng([seed, 3])),
        fits=last.fits,
        variance=np.maximum(material.variance, last.variance + last.findings.error**2),
        findings=_over_all(model, material.findings, from_peak_down, frames[by_strain[0]].used),
        warnings=[*material.warnings, *_about_frames(series)],
        frames=frames,
    )
    return replace(model, loadings=alone.loadings), estimate


def _closing(fits: Iterator[Fitted]) -> Iterator[Fitted]:
    """Yield the fits, and free each one's factors once the next has shared their pattern."""
    earlier: list[Fitted] = []
    for fitted in fits:
        while earlier:
            earlier.pop().posterior.close()
        yield fitted
        earlier.append(fitted)
    for fitted in earlier:
        fitted.posterior.close()


def _unjudged(series: Series, model: Discretisation, f: int) -> Frame:
    experiment = series.frames[f]
    return Frame(
        name=experiment.data.name,
        time=experiment.data.time,
        load=load(experiment),
        used=bool(series.used[f]),
        deformed=bool(series.deformed[f]),
        field=np.zeros(model.operators.size),
        verdict=np.full(model.cells.count, UNDETERMINED, dtype=np.int32),
        error=np.zeros(model.cells.count),
        secant=None,
    )


def _fitted_afresh(
    series: Series,
    model: Discretisation,
    material: MeshEstimate,
    seed: int,
) -> Iterator[Fitted]:
    """Each chosen frame under a linear law, with a map of how its modulus has left the material's.

    Of the pooled frames under half of the pool's peak, the largest shows whether that peak has
    yielded. The others have one factor in place of a map. A frame is only asked for a marked
    change, so its map need not settle as closely as the material's.
    """
    half = series.sizes[series.used].max() / 2
    faint = [f for f in series.chosen if series.used[f] and series.sizes[f] < half]
    faint.sort(key=lambda f: series.sizes[f])
    for f in series.chosen:
        alone = model.of(series.frames[f])
        kind: Prior = "uniform" if f in faint[:-1] else "adaptive"
        first = start_at(alone, material.parameters, kind, material.fits[0].correlation.max())
        rng = np.random.default_rng([seed, 2, f])
        yield iterate(first, rng, STEPS, _unreported, warm=True, slack=MARKED / 4)


def _fitted_within(
    series: Series,
    model: Discretisation,
    material: MeshEstimate,
    seed: int,
) -> Iterator[Fitted]:
    """Each frame of the joint fit, with its own factor on the modulus and its own law's error."""
    state = material.state
    assert state is not None
    for i, alone in enumerate(model.steps(state.fields, state.parameters)):
        parameters = state.parameters[:, : len(alone.law.parameters)]
        priors = about(alone, parameters, "uniform")
        first = replace(state.of_experiment(i), parameters=parameters, priors=priors)
        rng = np.random.default_rng([seed, 2, i])
        fitted = iterate(Laplace(alone, first), rng, OWN_STEPS, _unreported, warm=True)
        yield replace(fitted, converged=material.converged)


def _unreported(share: float) -> None:
    """Ignore the progress within a frame's fit."""


def _shares_of_peak(frames: list[Frame]) -> np.ndarray:
    """By frame, its load over the largest so far, since a state's error scales with that peak."""
    loads = np.abs([frame.load or 0.0 for frame in frames]) + 1e-300
    return loads / np.maximum.accumulate(loads)


def _against(
    material: MeshEstimate,
    estimate: MeshEstimate,
    fitted: Fitted,
    loaded: float,
) -> MeshEstimate:
    """A frame's estimate, in which a change of modulus from the material's is one more error.

    The change counts by the share of its peak to which the frame is `loaded`.
    """
    model = fitted.posterior.model
    change, draws, by_lens = _secant_change(model, estimate, material)
    # The frames together test the law's form, and this one only has to show that it keeps to the
    # material.
    findings = replace(estimate.findings, bounds=material.findings.bounds)
    findings = findings.bounded_by(loaded * abs(by_lens))
    change, draws = loaded * change, loaded * draws
    findings = with_secant(model.cells, findings, change, draws, 3 * model.resolution)
    return replace(estimate, findings=findings.doubting(not fitted.converged))


def _with_fit(
    frame: Frame,
    alone: Discretisation,
    own: MeshEstimate,
    material: MeshEstimate,
) -> Frame:
    """A frame with what its `own` estimate says.

    With σ the stress in balance and s the material's at the frame's strain, the secant is
    ``∫ σ·σ/E ÷ ∫ σ·s/E``: the energy that the material would store under this stress, over the work
    that was done.
    """
    fit, loading, cells = own.fits[0], alone.loadings[0], alone.cells
    by_law = alone.stress(loading, fit.field, material.parameters[:, : len(alone.law.parameters)])
    means = cells.gather(alone.operators.cell_mean(by_law.reshape(alone.operators.shape)))
    weights = cells.volumes / np.exp(material.parameters[:, 0])
    stored = weights @ (fit.stress * fit.stress).sum((1, 2))
    work = weights @ (fit.stress * means).sum((1, 2))
    has_secant = alone.driven and own.converged and work > 0
    predicted = None
    if loading.sections and frame.load:
        carried = cells.sum(loading.sections.resultants @ by_law.ravel())
        readings = loading.sections.readings
        predicted = float(frame.load * (carried @ readings) / (readings @ readings))
    return replace(
        frame,
        field=fit.field,
        stress=fit.stress[:, 0],
        secant=float(np.log(stored / work)) if has_secant else None,
        predicted_load=predicted,
        nonlinear=any(region.cause == NONLINEAR for region in own.findings.violations().regions),
    )


def _unrefined(model: Discretisation, findings: Findings) -> Findings:
    """The findings of an unrefined fit, which blame the mesh for regions mostly on the boundary."""
    on_boundary = []
    for n, (_, mask) in enumerate(listed(findings), 1):
        if model.cells.on_boundary[mask].mean() > 1 / 2:
            on_boundary.append(n)
    return findings.excused(MESH, on_boundary)


def _confirmed(
    found: dict[int, Findings],
    material: Findings,
    weak: np.ndarray,
) -> dict[int, Findings]:
    """The findings by frame, less the violations that only `weak` frames witness.

    A local violation in a weak frame stands only if the material or another frame has it.

    Frames that keep in proportion are weak witnesses: any error of theirs is in their pool, whose
    test is sharper and is made once, while each frame is one more chance of a false alarm. So are
    all frames of a joint fit but the most deformed. Near yield a few of their points stick by
    chance, and after unloading their small stress holds all the error of the peak's.
    """
    elsewhere = material.violations().labels > 0
    for f, findings in found.items():
        if not weak[f]:
            elsewhere |= findings.violations().labels > 0
    confirmed = {}
    for f, findings in found.items():
        regions = []
        for region, mask in listed(findings):
            is_of_the_load = region.cause == NONLINEAR and mask.mean() > 1 / 2
            stands = not weak[f] or is_of_the_load or (mask & elsewhere).any()
            regions.append(region if stands else replace(region, verdict="undetermined"))
        confirmed[f] = replace(findings, regions=regions)
    return confirmed


def _about_frames(series: Series) -> Iterator[str]:
    if len(series.chosen) < series.deformed.sum():
        yield (
            f"Of the {series.deformed.sum()} deformed frames, {len(series.chosen)} were chosen "
            "along the path of the load, and only they have a verdict."
        )
    if series.zero:
        peak = max(abs((load(frame) or 0) + series.zero) for frame in series.frames)
        yield (
            f"The displacements are zero at {series.zero / peak:.1%} of the peak load, as under "
            "a preload or an offset of the load cell. Loads and stresses are counted from there."
        )


def _secant_change(
    model: Discretisation,
    frame: MeshEstimate,
    material: MeshEstimate,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The log of the frame's modulus over the material's.

    The quarter of the specimen with the least strain is the least likely to have changed. A lens
    biases the material's faint frames more than a large one, so as much of that quarter's change as
    it could cause is put down to it.

    If no load sets the scale, that quarter is taken not to have changed at all. Most of it may
    have, and its least strained cells then seem to have moved the other way. So a change within it
    is its own error.

    Returns:
        The change by cell, its (cells, draws) error, and a bound on what was put down to the lens.
    """
    change = frame.parameters[:, 0] - material.parameters[:, 0]
    draws = frame.draws[:, 0]
    strain = model.cells.pool(model.strain_sizes(frame.fits[0].field))
    quiet = strain <= np.quantile(strain, 0.25)
    if model.driven:
        reach = Z95 * np.hypot(material.lens_bias, frame.lens_bias)
        by_lens = float(np.clip(np.median(change[quiet]), -reach, reach))
        if abs(by_lens) == reach:
            return change - by_lens, draws, by_lens
        common = draws[quiet].mean(0)
        return change - by_lens, draws - common, abs(by_lens) + UPPER * float(common.std())
    change, draws = change - np.median(change[quiet]), draws - draws[quiet].mean(0)
    as_error = (quiet * change)[:, None, None]
    draws = draws + of_causes(as_error, draws[:, None], np.random.default_rng(0))[:, 0]
    return change, draws, 0.0


def _shared_doubt(model: Discretisation, frames: list[Frame]) -> float:
    """The deviation of the log modulus that no number of frames averages out.

    One part is the scatter of the secants of the frames that were used, each weighed by its load. A
    curve rests on a frame or two at each strain, and so keeps all of it. The other is the error of
    the load cell and the section, which a joint fit takes to differ from frame to frame.
    """
    used = [frame for frame in frames if frame.used and frame.load and frame.secant is not None]
    variance = 0.0
    if len(used) > 1:
        secants, loads = np.array([(frame.secant, frame.load) for frame in used]).T
        # An offset of the load, or slack, adds a multiple of 1/load to the secant. The pool allows
        # for that.
        has_offset = len(used) > 3 and model.material.linear
        trends = np.column_stack([loads, np.ones(len(loads))])[:, : 1 + has_offset]
        left = secants * loads - trends @ np.linalg.lstsq(trends, secants * loads)[0]
        squares = lasting_squares(left[np.argsort(loads)]) if model.material.linear else left @ left
        variance = squares / (loads @ loads)
    cuts = [loading.sections for loading in model.loadings if loading.sections]
    if cuts:
        largest = max(cuts, key=lambda sections: sections.readings @ sections.readings)
        variance += largest.scale_variance * (1 - 1 / len(cuts))
    return float(np.sqrt(variance))


def _over_all(
    model: Discretisation,
    material: Findings,
    found: list[Findings],
    peak_used: bool,
) -> Findings:
    """The findings of the whole series.

    The law is violated where any frame says so, and supported only if it holds at the largest
    deformation too.

    Args:
        model: The problem on its mesh.
        material: The findings of the frames that gave the material.
        found: Each frame's, from the most deformed down.
        peak_used: Whether the material rests on the first of those.
    """
    peak, regions = found[0], listed(material)
    findings = replace(material, error=np.maximum(material.error, peak.error))
    if not (peak_used and model.material.linear):
        regions = listed(peak) + regions
        findings = findings.bounded_by(peak.bound).doubting(peak.doubted | bool(peak.widespread))
    for frame in found:
        regions += listed(frame.violations())
    # A doubt gives way to a violation, even to one so large that it would otherwise take only what
    # is left.
    violated = np.zeros(model.cells.count, dtype=bool)
    for region, mask in regions:
        if region.verdict == "violated":
            violated |= mask
    kept = []
    for region, mask in regions:
        left = mask if region.verdict == "violated" else mask & ~violated
        if left.any():
            kept.append((region, left))
    return with_regions(model.cells, findings, kept)
