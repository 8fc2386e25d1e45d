"""From an estimate to the result that users see, for every engine and back end."""

import platform
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from mevi_fenics import __version__
from mevi_fenics.inference.estimate import Estimate
from mevi_fenics.posterior.parameters import parameter_fields, with_constants
from mevi_fenics.posterior.scale import find_scale
from mevi_fenics.posterior.specimen import Measured, Scale, Specimen
from mevi_fenics.posterior.validity import validity_fields, validity_summary
from mevi_fenics.posterior.warnings import warnings
from mevi_fenics.result import names
from mevi_fenics.result.blind_spots import with_blind_spots
from mevi_fenics.result.means import with_means
from mevi_fenics.result.next_law import laws_to_try
from mevi_fenics.result.plain import plain
from mevi_fenics.result.records import Result, Summary
from mevi_fenics.result.statistics import region_statistics
from mevi_fenics.result.waves import add_wave_quantities


class Run(NamedTuple):
    """What a result records of the run: the engine's name, the seed, and seconds by stage."""

    engine: str
    seed: int
    timings: dict[str, float]


def assemble(
    specimen: Specimen,
    estimate: Estimate,
    run: Run,
    complete: Callable[[Result], Result] | None = None,
) -> Result:
    """Name the fields, give the verdicts and write the summary.

    Args:
        specimen: The cells, the experiments and the fields, from the back end.
        estimate: The parameters and the findings.
        run: How they were found.
        complete: Adds what only this back end has, before the result's figures are derived.
    """
    scale = find_scale(specimen, estimate)
    parameters, draws = parameter_fields(specimen, estimate, scale)
    stresses, point_data, nodal = specimen.fields(scale)
    result = Result(
        points=specimen.points,
        cells=specimen.cells,
        cell_type=specimen.cell_type,
        cell_data=parameters | validity_fields(estimate.findings, estimate.variance) | stresses,
        point_data=point_data,
        arrays=draws | nodal,
        misfits=[measured.misfit for measured in specimen.experiments],
        summary=_summary(specimen, estimate, scale, run),
        grid=specimen.experiments[0].source.grid,
    )
    result = add_wave_quantities(complete(result) if complete else result)
    result = with_constants(specimen.law, result)
    rois = {name: region_statistics(result, name, inside) for name, inside in specimen.rois.items()}
    summary = replace(result.summary, rois=rois)
    result = replace(result, summary=replace(summary, laws_to_try=laws_to_try(summary)))
    return with_blind_spots(with_means(result, specimen.rois))


def _summary(specimen: Specimen, estimate: Estimate, scale: Scale, run: Run) -> Summary:
    law = specimen.law
    notes: list[str] = []
    for measured in specimen.experiments:
        notes += measured.source.instrument
    summary = Summary(
        engine=run.engine,
        converged=estimate.converged,
        parameters=[parameter.name for parameter in law.parameters],
        field_name=law.balance.field,
        flux_name=law.balance.flux,
        modulus_unit=specimen.problem.modulus_unit if scale.absolute else "relative",
        length_unit=specimen.experiments[0].source.length_unit,
        **validity_summary(estimate.findings, specimen.volumes),
        log_evidence=estimate.log_evidence,
        experiments=[_experiment(specimen, measured) for measured in specimen.experiments],
        history=estimate.history,
        settings=plain(_settings(specimen)) | estimate.settings,
        warnings=list(warnings(specimen, estimate, scale)),
        timings=run.timings,
        versions={
            "mevi_fenics": __version__,
            "python": platform.python_version(),
            **specimen.versions,
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        seed=run.seed,
        unidentified=estimate.unidentified,
        instrument=list(dict.fromkeys([*notes, *estimate.instrument])),
        blind_spots=estimate.blind_spots | specimen.blind_spots,
    )
    if names.is_static_ultrasound(summary):
        notes = summary.instrument
        summary.instrument = [note.replace("A lens", "The probe's tracking") for note in notes]
    return summary


def _experiment(specimen: Specimen, measured: Measured) -> dict[str, Any]:
    is_vector = specimen.law.balance.components(specimen.points.shape[1]) > 1
    outside = {"outside the mesh": measured.outside} if measured.outside else {}
    return {
        "name": measured.source.name,
        "points": len(measured.misfit.points),
        "components": plain(measured.source.components) if is_vector else None,
        "dropped": dict(measured.source.dropped) | outside,
        "outliers": int(measured.misfit.outlier.sum()),
        "noise": measured.noise.tolist(),
        "noise_correlation": measured.correlation.tolist(),
        "noise_learned": measured.experiment.noise is None,
    }


def _settings(specimen: Specimen) -> dict[str, Any]:
    problem = specimen.problem
    load_cells, boundaries = [], []
    for n, measured in enumerate(specimen.experiments, 1):
        experiment = measured.experiment
        if experiment.load_cell:
            load_cells.append(asdict(experiment.load_cell) | {"experiment": n})
        for boundary in experiment.boundaries:
            where = _place(boundary.where)
            boundaries.append({"where": where, "traction": boundary.traction, "experiment": n})
    return {
        "law": specimen.law.name,
        **specimen.law.constants,
        "priors": {parameter.name: parameter.prior for parameter in specimen.law.parameters},
        "density": problem.density,
        "thickness": problem.thickness,
        "frequencies": [measured.experiment.frequency for measured in specimen.experiments],
        "load_cells": load_cells,
        "boundaries": boundaries,
        "dispersion": problem.dispersion,
        "scanned": specimen.experiments[0].source.scanned,
        "reference": problem.reference and asdict(problem.reference),
        "cell": specimen.cell_type,
        "cells": len(specimen.cells),
        **specimen.settings,
    }


def _place(where: Any) -> Any:
    """A boundary's place in a form that can be stored."""
    if isinstance(where, list | tuple):
        return [_place(each) for each in where]
    return "marked by a function" if callable(where) else where
