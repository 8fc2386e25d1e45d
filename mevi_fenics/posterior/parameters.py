"""Each parameter's mean, interval and draws, and the constants among them."""

from dataclasses import replace

import numpy as np

from mevi_fenics.inference.estimate import Estimate
from mevi_fenics.model.law import Law
from mevi_fenics.posterior import obliquity
from mevi_fenics.posterior.scale import mean_value
from mevi_fenics.posterior.specimen import Fields, Scale, Specimen
from mevi_fenics.result.records import OBLIQUE_SHIFTS, Result
from mevi_fenics.result.statistics import Z95, quantities

DIGITS = 7
"""The decimals of a sparse weight. One that was dropped has none."""


def parameter_fields(specimen: Specimen, estimate: Estimate, scale: Scale) -> tuple[Fields, Fields]:
    """Each parameter's mean and 95% interval, and its draws as (draws, cells)."""
    fields, arrays = {}, {}
    count = estimate.draws.shape[2]
    for i, parameter in enumerate(specimen.law.parameters):
        name = parameter.name
        centre, draws = estimate.parameters[:, i], estimate.draws[:, i]
        is_oblique = i == 0 and obliquity.may_be_oblique(specimen)
        if i == 0:
            centre, draws = centre + scale.shift, draws + scale.draws
        if is_oblique:
            draws = draws + obliquity.contrast_draws(centre, count)
        deviation = np.sqrt(np.einsum("cs,cs->c", draws, draws, dtype=float) / count)
        below = obliquity.lower_reach(deviation) if is_oblique else Z95 * deviation
        fields[name] = mean_value(parameter, centre, deviation, estimate.doubts if i == 0 else 0.0)
        fields[f"{name}_lower"] = parameter.bounded(centre - below, np.exp)
        fields[f"{name}_upper"] = parameter.bounded(centre + Z95 * deviation, np.exp)
        if estimate.variational is not None:
            ends = centre + [[-Z95], [Z95]] * estimate.variational[:, i]
            fields[f"{name}_variational_width"] = np.ptp(parameter.bounded(ends, np.exp), axis=0)
        if is_oblique:
            arrays[OBLIQUE_SHIFTS] = obliquity.oblique_draws(count)
            draws = draws + arrays[OBLIQUE_SHIFTS]
        arrays[f"{name}_draws"] = parameter.bounded(centre + draws.T, np.exp).astype(np.float32)
    return fields, arrays


def with_constants(law: Law, result: Result) -> Result:
    """The result with the `constants` of the specimen and their `correlations` in its summary."""
    names = [parameter.name for parameter in law.parameters]
    uniform = [parameter.name for parameter in law.parameters if parameter.prior == "uniform"]
    derived = [name for name in quantities(result) if name not in names] if uniform == names else []
    constants = {}
    for name in uniform + derived:
        constants[name] = {
            "mean": float(result.cell_data[name][0]),
            "lower": float(result.cell_data[f"{name}_lower"][0]),
            "upper": float(result.cell_data[f"{name}_upper"][0]),
        }
    for parameter in law.parameters:
        if parameter.sparse:  # a weight that was dropped is zero but for rounding
            entry = constants[parameter.name]
            entry["mean"] = round(entry["mean"], DIGITS) + 0.0

    varying = {}
    for name in uniform:
        draws = result.arrays[f"{name}_draws"][:, 0]
        if np.ptp(draws):
            varying[name] = draws
    correlations = {}
    if len(varying) > 1:
        table = np.corrcoef(list(varying.values()))
        for name, row in zip(varying, table.tolist(), strict=True):
            correlations[name] = dict(zip(varying, row, strict=True))
    summary = replace(result.summary, constants=constants, correlations=correlations)
    return replace(result, summary=summary)
